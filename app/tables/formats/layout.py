"""Where the header and the data are among the first rows of a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.tables.dates import looks_like_date, looks_like_time
from app.tables.errors import no_rows
from app.tables.formats.expectation import Expectation
from app.tables.messages import counted, listed_names
from app.tables.numbers import match_number
from app.tables.options import TableLimits
from app.tables.spelling import MISSING_MEASUREMENT, PADDING, fold
from app.tables.table import Cells, Table, name_columns, positional_name
from core.numerics.arrays import Indices

Row = Sequence[str]

SAMPLED_ROWS = 200
_JUDGED_ROWS = 10
_LONGEST_DETAILS = 20
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^0-9]*[$€£¥%°µ²³/][^0-9]*|[kcmn]?[mgslvwa]|k?pa|k?wh?|h|min|k|hz|usd|eur|m[23]"
)


@dataclass(frozen=True)
class Layout:
    header: list[str] | None
    first_row: int
    width: int
    warnings: tuple[str, ...] = ()

    def table(
        self, columns: Sequence[Cells], lines: Indices, delimiter: str | None, limits: TableLimits
    ) -> Table:
        """Name the columns, less those that have neither a name nor a value."""
        header = [*(self.header or []), *[""] * len(columns)]
        kept = [j for j, cells in enumerate(columns) if header[j] or not _is_empty(cells)]
        if not len(lines) or not kept:
            raise no_rows()
        if self.header is None and delimiter:
            kept = list(range(kept[-1] + 1))  # an empty column still takes up its position
        limits.check_columns(len(kept))
        names, indexes = name_columns(
            [header[j] if self.header else positional_name(i) for i, j in enumerate(kept)]
        )
        return Table(
            names,
            [columns[j] for j in kept],
            named=self.header is not None,
            indexes=indexes,
            delimiter=delimiter,
            lines=lines,
            warnings=self.warnings,
        )


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, as column names seldom are."""
    key = fold(cell)
    written = match_number(key) or looks_like_date(key) or looks_like_time(key)
    return bool(written) or key in ("true", "false")


def usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of fields. A tie goes to the later rows, as titles come first."""
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    return max(widths, key=lambda width: widths[width], default=0)


def find_layout(raw: Sequence[Row], has_header: bool | None, expected: Expectation) -> Layout:
    rows = [[cell.strip(PADDING) for cell in row] for row in raw]
    if not any(map(any, rows)):
        raise no_rows()
    sample = _Sample(rows)
    start = sample.start(expected)
    if has_header is None:
        has_header = expected.is_header(rows[start]) or sample.is_header(rows[start])
    if not has_header:
        start = next((i for i in range(start) if sample.is_data(rows[i])), start)

    warnings = []
    if above := sum(map(any, rows[:start])):
        warnings.append(f"Skipped {counted(above, 'line')} above the table.")
    if not has_header:
        return Layout(None, start, len(rows[start]), tuple(warnings))
    first_row = start + 1
    if first_row < len(rows) - 1 and sample.is_units(rows[first_row]):
        units = listed_names([cell for cell in rows[first_row] if cell], 5)
        warnings.append(f"Skipped the row of units below the header: {units}.")
        first_row += 1
    return Layout(rows[start], first_row, len(rows[start]), tuple(warnings))


class _Sample:
    """The first rows. The last of them are taken to be data, and the others judged by those."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._rows = rows
        self._width = usual_width(rows)
        filled = [row for row in rows if any(row)]
        body = [row for row in filled[1:] if len(row) == self._width][-_JUDGED_ROWS:]
        self._used = max(_filled(row) for row in body or filled)
        self._value_columns = [
            j
            for j, cells in enumerate(zip(*body, strict=True))
            if any(values := [is_value(cell) for cell in cells if not _is_gap(cell)])
            and 2 * sum(values) >= len(values)
        ]

    def start(self, expected: Expectation) -> int:
        """The header's row, or the first row of data if there is no header."""
        filled = [i for i, row in enumerate(self._rows) if any(row)]
        first = next((i for i in filled if not self._is_preamble(i)), filled[0])
        # Expected names outrank appearance, but not so far as to skip rows of data.
        for i in [first, *filled[: filled.index(first) + _LONGEST_DETAILS]]:
            if expected.is_header(self._rows[i]):
                return i
            if i > first and self.is_data(self._rows[i]) and self.is_data(self._rows[i - 1]):
                break
        return first

    def is_header(self, row: Row) -> bool:
        if not any(map(is_value, row)):
            return not all(map(_is_gap, row))
        counts_up = [cell for cell in row if cell] == [str(j) for j in range(_filled(row))]
        # pandas calls its columns 0, 1, 2 when they have no names.
        pandas_default = counts_up and (len(row) > 2 or not row[0]) and not self._whole_numbers
        return pandas_default or bool(self._labels(row))

    def is_data(self, row: Row) -> bool:
        fits = len(row) == self._width and not self._labels(row)
        return fits and any(is_value(row[j]) for j in self._value_columns)

    def is_units(self, row: Row) -> bool:
        labels = self._labels(row)
        words = [cell for cell in row if not _is_gap(cell)]
        if not labels or any(map(is_value, words)):
            return False
        known = [bool(_UNIT.fullmatch(fold(cell))) for cell in words]
        return all(known) or (2 * sum(known) >= len(known) and len(labels) > 1)

    @property
    def _whole_numbers(self) -> bool:
        """Whether a row of 0, 1, 2 would be at home among the data."""
        return all(cell.isdigit() for row in self._rows for cell in row)

    def _labels(self, row: Row) -> list[str]:
        """The row's words, in the columns where data has values."""
        cells = (row[j] for j in self._value_columns if j < len(row))
        return [cell for cell in cells if not _is_gap(cell) and not is_value(cell)]

    def _is_names(self, row: Row) -> bool:
        wide = _filled(row) >= self._used - 1 and not self._is_sparse(row)
        return wide and 2 * len(self._labels(row)) > len(self._value_columns) > 0

    def _is_sparse(self, row: Row) -> bool:
        unnamed_index = len(row) > 1 and not row[0] and _filled(row) == self._used - 1
        return 2 * _filled(row) <= self._used and not unnamed_index

    def _is_preamble(self, i: int) -> bool:
        """Whether a row is a title, a comment, a detail of the export, or names groups."""
        row, below = self._rows[i], self._rows[i + 1 : i + _LONGEST_DETAILS]
        if self._is_sparse(row):
            return True
        if not below:
            return False
        if self._is_names(below[0]) and not self.is_units(below[0]):
            distinct = len(set(filter(None, row))) < len(set(filter(None, below[0])))
            if distinct or row[0].startswith("#") or row[0].endswith(":"):
                return True
        if self._is_names(row) and len(row) == self._width and any(map(self.is_data, below[:2])):
            return False
        if row[0].startswith("#") and len(row) != self._width:
            return True
        # Details end at an empty row, and the names come after it.
        after_gap = (below[k] for k in range(1, len(below)) if not any(below[k - 1]))
        following = next((later for later in after_gap if any(later)), None)
        return following is not None and self._is_names(following) and following != row


def _filled(row: Row) -> int:
    return sum(map(bool, row))


def _is_gap(cell: str) -> bool:
    return cell.lower() in MISSING_MEASUREMENT


def _is_empty(cells: Cells) -> bool:
    blank = cells.text is None or not cells.text.str.strip_chars(PADDING).str.len_bytes().sum()
    return blank and bool(np.isnan(cells.numbers).all())
