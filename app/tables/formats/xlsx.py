"""Reads Excel workbooks."""

from collections.abc import Iterator
from itertools import islice

import fastexcel
import numpy as np
import polars as pl

from app.tables.errors import TableError, damaged, no_rows
from app.tables.formats.expectation import Expectation
from app.tables.formats.layout import find_layout
from app.tables.formats.survey import survey
from app.tables.formats.xlsx_merges import fill_merged, merged_ranges
from app.tables.formats.xlsx_sizes import check_workbook
from app.tables.messages import listed_names, quoted
from app.tables.options import ReadOptions, TableLimits
from app.tables.spelling import PADDING, fold
from app.tables.table import Cells, Table

# A time of day comes as a moment on the day that the workbook counts from.
_DAY_ZERO = r"^(?:1899-12-3[01]|1904-01-01) "
_SEARCHED_ROWS = 1000


def read_xlsx(
    data: bytes, options: ReadOptions, limits: TableLimits, expected: Expectation
) -> Table:
    check_workbook(data, limits)
    try:
        workbook = fastexcel.read_excel(data)
        name = _named_sheet(workbook, options.sheet) or _data_sheet(workbook, expected)
        sheets = [
            workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=dtype)
            for dtype in ("string", "float", "boolean")
        ]
        text, numbers, truths = (sheet.to_polars() for sheet in sheets)
    except TableError:
        raise
    except BaseException as error:
        # A panic in the reader's Rust comes as a BaseException of no importable class.
        if isinstance(error, fastexcel.FastExcelError) or type(error).__name__ == "PanicException":
            raise damaged("xlsx") from None
        raise
    if text.is_empty():
        raise no_rows()

    columns = [_cells(*column) for column in zip(text, numbers, truths, strict=True)]
    margin = sheets[0].available_columns()[0].absolute_index
    columns = fill_merged(columns, merged_ranges(data, name), margin)
    return _find_table(columns, options, limits, expected)


def _find_table(
    columns: list[Cells], options: ReadOptions, limits: TableLimits, expected: Expectation
) -> Table:
    is_filled = np.any([cells.filled() for cells in columns], axis=0)
    if not len(rows := np.flatnonzero(is_filled)):
        raise no_rows()
    text = pl.DataFrame({str(j): cells.as_text() for j, cells in enumerate(columns)})
    seen, body = survey(map("\t".join, _rows(text)), expected)
    head = list(islice(_rows(text), len(seen)))
    layout = find_layout(head, range(1, len(head) + 1), body, options.header, expected)

    rows = rows[rows >= layout.first_row]
    rows = rows[layout.sift(text[rows], rows + 1, np.full(len(rows), text.width))]
    if not len(rows):
        raise no_rows()
    columns = [cells.take(rows) for cells in columns]
    is_set_off = np.diff(rows, prepend=rows[0]) > 1
    none = np.zeros(len(rows), dtype=bool)
    count = layout.row_count(columns, is_set_off, ragged=none, bare=none)
    empty = np.flatnonzero(~is_filled[rows[0] : rows[count - 1]]) + rows[0] + 1
    layout.skip_blanks(empty, "empty row")
    return layout.table(columns, rows + 1, count, None, limits)


def _named_sheet(workbook: fastexcel.ExcelReader, sheet: str | None) -> str | None:
    if sheet is None:
        return None
    names = workbook.sheet_names
    spellings = {str(number): name for number, name in enumerate(names, start=1)}
    spellings |= {fold(name): name for name in names}
    if fold(sheet) not in spellings:
        raise TableError(
            "unknown_sheet",
            f"`sheet` is {quoted(sheet)}, but the workbook has {listed_names(names)}. "
            "Give a sheet's name, or its number from 1.",
        )
    return spellings[fold(sheet)]


def _data_sheet(workbook: fastexcel.ExcelReader, expected: Expectation) -> str:
    """Return the only visible sheet that has the expected columns, or else looks like a table."""
    names = workbook.sheet_names
    if len(names) == 1:
        return names[0]
    starts = {}
    for name in names:
        try:
            sheet = workbook.load_sheet(name, header_row=None, dtypes="string")
        except fastexcel.CalamineError:
            continue  # a chart
        if sheet.visible == "visible" and sheet.height:
            starts[name] = list(islice(_rows(sheet.to_polars()), _SEARCHED_ROWS))
    tables = [name for name, rows in starts.items() if len(rows) > 1 and len(rows[0]) > 1]
    matching = [name for name, rows in starts.items() if any(map(expected.is_header, rows))]
    candidates = [name for name in matching if name in tables] or matching or tables or list(starts)
    if not candidates:
        raise no_rows()
    if len(candidates) > 1:
        raise TableError(
            "ambiguous_sheet",
            f"The table could be on any of the sheets {listed_names(candidates)}. "
            "Set `sheet` to one of them.",
        )
    return candidates[0]


def _rows(text: pl.DataFrame) -> Iterator[list[str]]:
    return ([(cell or "").strip(PADDING) for cell in row] for row in text.iter_rows())


def _cells(text: pl.Series, numbers: pl.Series, truths: pl.Series) -> Cells:
    """Join the readings of a column, since the reader gives no cell's own type.

    As text, numbers lose digits. As numbers, text such as 1.234 or 007 is converted too. As
    booleans, text stays null, which tells the two apart.
    """
    is_number = truths.is_not_null() & ~text.is_in(["true", "false"]).fill_null(False)
    values = np.where(is_number.to_numpy(), numbers.to_numpy(), np.nan)
    return Cells(values, text.set(is_number, None).str.replace(_DAY_ZERO, ""))
