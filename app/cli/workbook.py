"""Writes results as a workbook, whose typed cells keep 007 and =1 as text."""

import io
from collections.abc import Mapping
from typing import Any

from xlsxwriter import Workbook

from app.cli.remote import Exit, fail

_SHEET_ROWS, _SHEET_COLUMNS, _CELL_CHARACTERS = 1_048_576, 16_384, 32_767
_SHOWN_DIGITS = 15  # a spreadsheet turns the rest of a longer id into zeros


def as_workbook(columns: Mapping[str, list[Any]]) -> bytes:
    if len(columns) > _SHEET_COLUMNS or any(len(c) >= _SHEET_ROWS for c in columns.values()):
        fail("These results are too many for a sheet. Write them to a .csv file.", Exit.USAGE)
    file = io.BytesIO()
    with Workbook(file) as book:
        sheet, text_format = book.add_worksheet(), book.add_format({"num_format": "@"})
        for column, (name, cells) in enumerate(columns.items()):
            for row, cell in enumerate([name, *cells]):
                if isinstance(cell, str) or (type(cell) is int and abs(cell) >= 10**_SHOWN_DIGITS):
                    _write_text(sheet, (row, column), str(cell), text_format)
                else:
                    sheet.write(row, column, cell)
    return file.getvalue()


def _write_text(sheet: Any, place: tuple[int, int], text: str, text_format: Any) -> None:
    if len(text) > _CELL_CHARACTERS:
        fail("A kept cell is too long for a sheet. Write to a .csv file.", Exit.USAGE)
    if text.startswith("<r>") and text.endswith("</r>"):  # whole, xlsxwriter takes this for XML
        sheet.write_rich_string(*place, text[0], text[1], text[2:], text_format)
    else:
        sheet.write_string(*place, text, text_format)
