"""Finds coded missing values: marks such as `..` among numbers, and sentinels such as -999."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from app.tables.cells.kinds import is_value, kind_of
from app.tables.cells.samples import sample_of
from app.tables.spelling import PADDING, fold, level_value, measurements, number_text
from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Mask

Marks = Mapping[str, Sequence[str]]  # by column

_FEW_VALUES = 12
_MOST_CODES = 4  # at each end of a column
_MOST_MARKS = 6
_SIGNS = r"[^\w<>≤≥+$€£¥%∞]+|_+"
_KNOWN_MARK = re.compile(
    rf"{_SIGNS}|n[./ ]?[dvrsmc]\.?|n\.a|k\.?a\.?|s[./][od]\.?|mm?|x{{2,}}|[(\[](?:[a-z]|na)[)\]]"
    r"|no ?data|not (?:measured|reported|applicable|recorded)|err(?:or)?|tbd|miss"
    r"|supp(?:ressed)?\.?|0000-00-00.*|9999-(?:12-31|99-99).*|00/00/0000"
)
_LONE_MARK = re.compile(r"(?!tr?$)[a-z]{1,2}")  # but not a trace of rain, which is an amount
# Such as 99, -9.99, 9998 and 8888; then the limits of integer types.
_CODE = re.compile(r"-9|-?(?:9{2,}\d?|9[6-8]|([6-8])\1{2,}|3276[78]|6553[45]|214748364[78])")
_HUGE = 1e19  # as the fill values of NetCDF, GRIB and GIS are


def find_marks(cells: Cells) -> list[str]:
    """Return the words or signs that mean a missing value in a column of numbers or dates."""
    if cells.text is None:
        return []
    sample = sample_of(cells)
    values = [cell for cell in sample if is_value(cell)]
    others = [cell for cell in sample if not is_value(cell) and not _is_mark(cell)]
    if len(values) <= len(others):
        return []
    text = measurements(cells.text).drop_nulls()
    wordy = text.filter(text.str.contains(r"^[^0-9]{1,16}$|^(?:0000|9999|00/00)")).unique()
    words = sorted(set(map(fold, wordy.head(100).to_list())))
    marks = [word for word in words if _KNOWN_MARK.fullmatch(word)]
    # A few levels and a sign may all be categories, as may X and Y among chromosomes.
    is_varied = len(set(values)) > min(_FEW_VALUES, len(values) / 2)
    is_pure = len(set(map(kind_of, values))) == 1 and not others
    if is_varied and is_pure and len(rest := [word for word in words if word not in marks]) == 1:
        marks += filter(_LONE_MARK.fullmatch, rest)
    is_rare = 5 * (len(sample) - len(values)) <= len(sample)
    is_dated = bool(values) and kind_of(values[0]) == "date"
    return marks if (is_varied or is_rare or is_dated) and len(marks) <= _MOST_MARKS else []


def _is_mark(cell: str) -> bool:
    return bool(_KNOWN_MARK.fullmatch(cell) or _LONE_MARK.fullmatch(cell))


def sentinel_values(values: Array) -> tuple[list[float], list[float]]:
    """Return a column's outliers that look like sentinels, and its other repeated outliers."""
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    repeated = [end for end in (low, high) if end and np.count_nonzero(values == end) > 2]
    if not (repeated or _is_code(low) or _is_code(high)):
        return [], []
    levels = np.unique(values[np.isfinite(values)])
    most = min(_MOST_CODES, len(levels) // 2)
    lows = next((i for i in range(most) if not _is_code(levels[i])), most)
    highs = next((i for i in range(most) if not _is_code(levels[-1 - i])), most)
    rest = levels[lows : len(levels) - highs]
    if len(rest) < 2:
        return [], []
    ends = [*levels[:lows].tolist(), *levels[len(levels) - highs :].tolist()]
    near = [end for end in ends if not is_far(end, rest[0], rest[-1], len(rest))]
    rest = np.sort(np.append(rest, near))
    # Among prices of 199 and 499, 999 is one more.
    is_price_pattern = (
        np.mean([number_text(value).endswith("9") for value in rest[-20:].tolist()]) > 0.5
    )
    codes = [
        end for end in ends if is_far(end, rest[0], rest[-1], len(rest)) and not is_price_pattern
    ]
    return codes, [end for end in repeated if end not in codes and _stands_apart(end, levels)]


def is_far(code: float, low: float, high: float, distinct: int = _FEW_VALUES) -> bool:
    """Return whether a sentinel lies too far from the range `low` to `high` to be a real value."""
    if code < 0 <= low and (code <= -99 or distinct >= _FEW_VALUES):
        return code <= -99 or low - code > 10 * (high - low) / distinct or code == -9
    spans = 8 if distinct < 5 else 0.5 if code < 0 else 1.5
    return max(code - high, low - code) > spans * (high - low)


def _is_code(value: float) -> bool:
    digits = number_text(float(value)).replace(".", "")
    return abs(value) >= _HUGE or (abs(value) >= 9 and bool(_CODE.fullmatch(digits)))


def _stands_apart(end: float, levels: Array) -> bool:
    rest = levels[levels != end]
    if len(rest) < _FEW_VALUES:
        return False
    distance, span = max(end - rest[-1], rest[0] - end), rest[-1] - rest[0]
    is_only_negative = end < 0 <= rest[0] and end % 1 == 0 and distance > 5 * span / len(rest)
    return bool(is_only_negative or distance > 5 * span)


def marked(cells: Cells, marks: Iterable[str]) -> Mask:
    """Return a mask of the cells that equal a mark. A numeric mark matches in any spelling."""
    keys = [fold(mark) for mark in marks]
    codes = [value for key in keys if (value := level_value(key)) is not None]
    numbers, found = cells.numbers, np.zeros(len(cells), dtype=bool)
    if cells.text is not None and cells.are_few:
        texts = [fold(cell) for cell in cells.as_list()]
        return np.array([text in keys or level_value(text) in codes for text in texts], dtype=bool)
    if cells.text is not None:
        text = cells.text.str.strip_chars(PADDING).str.normalize("NFKC").str.to_lowercase()
        found = text.is_in(keys).fill_null(False).to_numpy()
        written = text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        numbers = np.where(np.isnan(numbers), written.to_numpy(), numbers)
    return found | np.isin(numbers, codes)


def emptied(cells: Cells, where: Mask) -> Cells:
    text = None if cells.text is None else cells.text.clone().scatter(np.flatnonzero(where), None)
    return replace(cells, numbers=np.where(where, np.nan, cells.numbers), text=text)


def without_marks(table: Table, marks: Marks) -> tuple[Table, list[str]]:
    """Empty the marked cells. Return the table and their places, as "'-9' in row 3 of 'x'"."""
    columns, places = dict(table.all_columns), []
    for name, column_marks in marks.items():
        if (
            column_marks
            and not columns[name].nested
            and (where := marked(columns[name], column_marks)).any()
        ):
            places.append(f"{table.cite(columns[name], where)} of {table.label(name)}")
            columns[name] = emptied(columns[name], where)
    return (table.with_columns(columns) if places else table), places
