"""Turning the plain numbers of a block of text into floats at once, whatever its width."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from app.tables.cells.kinds import kind_of
from app.tables.spelling import CODE, PADDING, level_value, measurements
from app.tables.table import LARGEST_EXACT_INTEGER, Cells
from core.numerics.arrays import Mask

_MAYBE_THOUSANDS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_COMMA_IN_NUMBER = "[0-9],[0-9]"
_LONGEST_THOUSANDS = len("-123.456")


def split_cells(
    frame: pl.DataFrame, *, decimal: str | None, point_is_usual: bool, categories: Sequence[int]
) -> list[Cells]:
    """Convert the columns that can only be numbers to floats, and keep the others as text.

    With `point_is_usual`, 1.234 is a decimal number unless some cell has a comma among digits. The
    columns in `categories` stay text, since 1.1 and 1.10 may be different levels.
    """
    # One word in the block would send all its cells the slow way.
    wordy = [
        j
        for j, cell in enumerate(frame.row(0))
        if j in categories or (cell and kind_of(cell) == "word" and level_value(cell) is None)
    ]
    if point_is_usual and wordy:
        texts = pl.concat([frame.to_series(j).alias("") for j in wordy])
        point_is_usual = not texts.str.contains(_COMMA_IN_NUMBER).any()
    rest = sorted(set(range(frame.width)).difference(wordy))
    numbers = _split(frame[:, rest], decimal, point_is_usual) if rest else []
    found = dict(zip(rest, numbers, strict=True))
    return [found[j] if j in found else Cells.of_text(text) for j, text in enumerate(frame)]


def _split(frame: pl.DataFrame, decimal: str | None, point_is_usual: bool) -> list[Cells]:
    cells = pl.concat([column.alias("") for column in frame], rechunk=True)
    value = cells.cast(pl.Float64, strict=False)
    comma = np.zeros(len(cells), dtype=bool)
    if value.null_count() > cells.null_count():
        cells = cells.str.strip_chars(PADDING)
        comma = _flags(cells.str.contains(",", literal=True))
        value = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    values = value.to_numpy()
    number = ~np.isnan(values)
    point = _flags(cells.str.contains(".", literal=True))
    marked = number & (point | comma)

    def among(suspects: Mask, test: Callable[[pl.Series], pl.Series]) -> Mask:
        """Run a slow test on only the cells that could pass it."""
        passed = suspects.copy()
        if suspects.any():
            passed[suspects] = _flags(test(cells.filter(suspects)))
        return passed

    def by_column(flags: Mask) -> Mask:
        return np.asarray(flags.reshape(frame.width, frame.height).any(axis=1))

    odd = _flags(cells.str.starts_with("0")) | (np.abs(values) >= LARGEST_EXACT_INTEGER)
    code = among(odd & ~marked, lambda text: text.str.contains(CODE))
    word = among(~number & _flags(cells.is_not_null()), lambda t: measurements(t).is_not_null())
    short = _flags(cells.str.len_bytes() <= _LONGEST_THOUSANDS)
    ambiguous = among(marked & short, lambda text: text.str.contains(_MAYBE_THOUSANDS))

    numeric = ~by_column(word | code)
    has = {".": by_column(point & number), ",": by_column(comma & number)}
    certain = by_column(marked & ~ambiguous)
    if point_is_usual and not among(comma, lambda text: text.str.contains(_COMMA_IN_NUMBER)).any():
        decimal = decimal or "."

    def column(j: int, text: pl.Series) -> Cells:
        numbers = values[j * frame.height : (j + 1) * frame.height]
        marks = [mark for mark, columns in has.items() if columns[j]]
        if numeric[j] and not marks:
            return Cells(numbers)
        if numeric[j] and (marks == [decimal] or (not decimal and len(marks) == 1 and certain[j])):
            return Cells(numbers, decimal=marks[0])
        return Cells.of_text(text)

    return [column(j, text) for j, text in enumerate(frame)]


def _flags(flags: pl.Series) -> Mask:
    return (flags.fill_null(False) if flags.has_nulls() else flags).to_numpy()
