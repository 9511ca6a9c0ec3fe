"""Writes a command's table of results: as CSV, as a workbook, or as JSON."""

import csv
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

# Where a spreadsheet splits lines at semicolons, a formula could also start inside a text.
_FORMULA_START = re.compile(r"(^|;)(?=[\s\"]*[=+\-@])(?!-[0-9]+(?:\.[0-9]+)?$)")
_SHEET_ROWS, _SHEET_COLUMNS = 1_048_575, 16_384


def write(columns: Mapping[str, Any], document: object, output: Path | None, as_json: bool) -> None:
    cells = [c if isinstance(c, list) else c.tolist() for c in columns.values()]
    try:
        if output and output.suffix.lower() == ".xlsx" and not as_json:
            _write_workbook(list(columns), cells, output)
            return
        with _opened(output) as stream:
            if as_json:
                stream.write(display.as_json(document))
            else:
                rows = zip(*(map(_inert, column) for column in cells), strict=True)
                writer = csv.writer(stream, lineterminator="\n")
                writer.writerow(map(_inert, columns))
                writer.writerows(rows)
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


def _inert(cell: object) -> object:
    if isinstance(cell, str):
        return _FORMULA_START.sub(r"\1'", printable(cell))
    return json.dumps(cell) if isinstance(cell, bool) else cell


def _write_workbook(names: list[str], columns: list[list[Any]], output: Path) -> None:
    """Its cells have types, so text stays text: 007 is no number, and =1 no formula."""
    from xlsxwriter import Workbook

    if len(columns[0]) > _SHEET_ROWS or len(columns) > _SHEET_COLUMNS:
        fail("These results are too many for a sheet. Write them to a .csv file.", Exit.USAGE)
    with output.open("wb") as file, Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.add_write_handler(str, lambda _, *cell: sheet.write_string(*cell))
        for j, (name, cells) in enumerate(zip(names, columns, strict=True)):
            sheet.write_column(0, j, [name, *cells])
