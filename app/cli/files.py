"""The table that a command is given, and the flags that say how to read it."""

import sys
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from app.cli.remote import flag

_PANEL = "Reading the file (detected unless given)"

FORMATS = "CSV, TSV, Parquet, xlsx, ARFF, JSON or JSON Lines; - is standard input."

TableFile = Annotated[str, typer.Argument(help=FORMATS)]
Delimiter = Annotated[str | None, flag("What separates the cells.", panel=_PANEL)]
DecimalMark = Annotated[str | None, flag("The decimal mark, . or ,", panel=_PANEL)]
Charset = Annotated[str | None, flag("Such as cp1252.", panel=_PANEL)]
DateFormat = Annotated[str | None, flag("Such as %d/%m/%Y.", panel=_PANEL)]
Sheet = Annotated[str | None, flag("The sheet of a workbook.", panel=_PANEL)]
Header = Annotated[bool | None, flag("Whether the first row holds names.", panel=_PANEL)]
MissingValues = Annotated[
    list[str] | None,
    flag("More markers of a missing value; [] guesses none.", panel=_PANEL, metavar="-999,.."),
]
EarliestYear = Annotated[int | None, flag("Where years of two digits start.", panel=_PANEL)]


def one_target(targets: list[str] | None) -> str | None:
    """Return the one `--target`. The flag is repeatable only so that this can refuse several."""
    if targets and len(set(targets)) > 1:
        raise typer.BadParameter(
            "There is one target for each model: train a model for each.", param_hint="--target"
        )
    return targets[0] if targets else None


def source(file: str) -> str | bytes:
    return sys.stdin.buffer.read() if file == "-" else file


def request_fields(context: typer.Context, schema: Any) -> Any:
    """Return the flags that were given and that name fields of the request's `schema`."""
    flags: Mapping[str, Any] = context.params
    given = {name: flags.get(name) for name in schema.__optional_keys__}
    return {
        name: _items(value) if isinstance(value, list | tuple) else value
        for name, value in given.items()
        if value not in (None, (), [])
    }


def _items(values: list[str] | tuple[str, ...]) -> list[str]:
    """Return a list flag's items. A single flag is split at commas, and repeated flags are not."""
    if list(values) == ["[]"]:
        return []
    return list(values) if len(values) > 1 else [item.strip() for item in values[0].split(",")]
