"""Writes a command's table of results: as CSV, as a workbook, or as JSON."""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, TextIO

from app.cli import display
from app.cli.remote import Exit, fail, flag
from spgp_client._terminal import printable

Output = Annotated[
    Path | None, flag("Write to this file: a workbook if it ends in .xlsx.", "--output", "-o")
]

_is_one_word = re.compile(r"[\w.]*").fullmatch
_needs_quotes = re.compile(r'[,"\r\n]').search


def protect(output: Path | None, *inputs: str | Path | None) -> None:
    """Refuse to write over a file that the command reads."""
    for path in map(Path, filter(None, inputs)):
        if output and output.exists() and path.exists() and output.samefile(path):
            fail(
                f"--output is {str(path)!r} itself, which would be lost. Name another.", Exit.USAGE
            )


def write(columns: Mapping[str, Any], document: object, output: Path | None, as_json: bool) -> None:
    lists = {name: c if isinstance(c, list) else c.tolist() for name, c in columns.items()}
    try:
        if as_json:
            with _opened(output) as stream:
                stream.write(display.as_json(document))
        elif output and output.suffix.lower() == ".xlsx":
            from app.cli.workbook import as_workbook

            output.write_bytes(as_workbook(lists))
        else:
            with _opened(output) as stream:
                _write_csv(lists, stream)
    except OSError as error:
        if output is None:
            raise
        fail(f"Cannot write {str(output)!r}: {error.strerror}.", Exit.USAGE)


@contextmanager
def _opened(output: Path | None) -> Iterator[TextIO]:
    if output is None or str(output) == "-":
        yield sys.stdout
        return
    with output.open("w", encoding="utf-8", newline="") as file:
        yield file


def _write_csv(columns: Mapping[str, list[Any]], stream: TextIO) -> None:
    """Write columns as CSV.

    Control characters in cells are escaped only on a terminal, so that ids in a file are unchanged.
    """
    stream.write(",".join(_csv_cell(printable(name)) for name in columns) + "\n")
    lines = (",".join(map(_csv_cell, row)) for row in zip(*columns.values(), strict=True))
    stream.writelines(f"{line}\n" for line in (map(printable, lines) if stream.isatty() else lines))


def _csv_cell(cell: object) -> str:
    if type(cell) is float:
        return repr(cell)
    if not isinstance(cell, str):
        return "" if cell is None else json.dumps(cell)
    if _is_one_word(cell):  # which spares most commands a slow import
        return cell
    from app.tables.formats.csv_reply import inert

    text = inert(cell)
    return '"{}"'.format(text.replace('"', '""')) if _needs_quotes(text) else text
