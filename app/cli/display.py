"""Prints the commands' output. No text is ever read as markup or as a terminal's escape."""

import dataclasses
import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

import typer

from spgp_client._terminal import printable


def say(line: str = "", *, style: str | None = None, err: bool = False) -> None:
    """Print a line, wrapped between words on a terminal and unwrapped in a pipe."""
    text = printable(line)
    if (sys.stderr if err else sys.stdout).isatty():
        width = shutil.get_terminal_size().columns
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    typer.secho(text, fg=style, err=err)


def suggest(purpose: str, command: str, *, err: bool = False) -> None:
    """Print a command to run next. It is never wrapped, so that it can be pasted."""
    typer.echo(printable(f"To {purpose}: {command}"), err=err)


def warn(warnings: Iterable[str], *, err: bool = False) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", style="yellow", err=err)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns at full width, since an id that was cut short would be useless."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(as_text(cell))) for cell in row))
    Console(width=10_000).print(table)


def as_text(value: object) -> str:
    match value:
        case None:
            return "-"
        case float():
            return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
        case datetime():
            return f"{value.astimezone():%Y-%m-%d %H:%M}"
    return str(value)


def show_json(document: object) -> None:
    sys.stdout.write(as_json(document))


def as_json(document: object) -> str:
    """Format JSON in ASCII, which leaves no control character for a terminal to act on."""
    return json.dumps(document, default=_plain) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    return vars(value) if dataclasses.is_dataclass(value) else value.tolist()
