"""Which type a training column has."""

import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from app.tables.dates import (
    DateReader,
    Moments,
    looks_like_date,
    looks_like_time,
    read_formatted,
    read_times,
)
from app.tables.levels import Levels, is_boolean, read_levels, truth_values
from app.tables.messages import quoted
from app.tables.numbers import NumberReader, Numbers, match_number
from app.tables.options import ReadOptions
from app.tables.spelling import MISSING_MEASUREMENT, fold
from app.tables.table import NESTED, Cells, Table
from core.numerics.arrays import Array

FEW_LEVELS = 12
_SAMPLED_CELLS = 500
_MEND = "Correct or empty those cells, or list the column in `categorical` or `ignore`."
_PADDED_CODE = r"^\s*0[0-9]{2,}\s*$"
_GLUED_UNIT = re.compile(r"[0-9][a-z]")


@dataclass(frozen=True)
class Booleans:
    values: Array


@dataclass(frozen=True)
class Times:
    values: Array


@dataclass(frozen=True)
class Unusable:
    reason: str


Typed = Numbers | Booleans | Moments | Times | Levels | Unusable


class TypeFinder:
    """Types the columns of one table, and gathers warnings about the close calls."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._options = options
        self._date_reader = DateReader(table, options)
        self.numbers = NumberReader(table, options)
        self.warnings: list[str] = []

    def read(self, name: str, *, categorical: bool = False) -> Typed:
        cells = self._table.columns[name]
        if cells.nested:
            nested = cells.text_or_nulls().is_in(NESTED).fill_null(False).to_numpy()
            if 0 < 2 * nested.sum() <= len(cells) - cells.as_text().null_count():
                mend = "Give one value a cell, or list the column in `ignore`."
                raise self._table.unreadable(name, cells, nested, "single values", mend)
            return Unusable("holds lists or objects")
        typed = read_levels(cells) if categorical else self._infer(name, cells)
        if isinstance(typed, Unusable):
            return typed
        if isinstance(typed, Levels):
            states = len(typed.keys) + (typed.counts.sum() < len(cells))
            empty, constant = not typed.keys, states == 1
        else:
            empty = bool(np.isnan(typed.values).all())
            constant = is_constant(typed.values)
        return Unusable("empty") if empty else Unusable("constant") if constant else typed

    def _infer(self, name: str, cells: Cells) -> Typed:
        if self._follows_date_format(cells):
            return self._dates(name, cells) or self._words(cells, [])
        if cells.text is None:
            return self._numbers(name, cells, []) or Unusable("empty")
        sample = _sample(cells)
        counts = Counter(sample)

        def mostly(test: Callable[[str], object], share: float = 0.5) -> bool:
            return sum(n for cell, n in counts.items() if test(cell)) >= share * len(sample)

        typed: Typed | None = None
        if sample and mostly(lambda cell: looks_like_date(cell) and not cell.isdigit()):
            typed = self._dates(name, cells)
        elif sample and mostly(looks_like_time):
            times = self._checked(name, cells, read_times(cells), "times")
            typed = times and Times(times.values)
        elif mostly(match_number, 0.3):
            typed = self._numbers(name, cells, sample)
        return typed or self._words(cells, sample)

    def _follows_date_format(self, cells: Cells) -> bool:
        date_format = self._options.date_format
        if not date_format:
            return False
        # Only a whole date, such as 20250403, is taken from plain numbers.
        if cells.text is None and not (np.fmin.reduce(cells.numbers) >= 10_000):
            return False
        sample = _spread(cells)
        return 2 * int(np.isfinite(read_formatted(sample, date_format)).sum()) > len(sample)

    def _dates(self, name: str, cells: Cells) -> Moments | None:
        return self._checked(name, cells, self._date_reader.read(name, cells), "dates")

    def _checked(self, name: str, cells: Cells, moments: Moments, kind: str) -> Moments | None:
        unreadable, read = int(moments.unreadable.sum()), int(np.isfinite(moments.values).sum())
        if unreadable and _are_few(unreadable, read):
            mend = f"{_MEND} `date_format` sets how dates are read."
            raise self._table.unreadable(name, cells, moments.unreadable, kind, mend)
        if unreadable:
            self._warn_mixed(name, cells, moments, kind)
        return None if unreadable else moments

    def _numbers(self, name: str, cells: Cells, sample: list[str]) -> Numbers | None:
        numbers = self.numbers.read(name, cells)
        read = numbers.values[~np.isnan(numbers.values)]
        unreadable, foreign = int(numbers.unreadable.sum()), int(numbers.foreign.sum())
        if cells.text is not None:
            whole = bool((read == np.round(read)).all())
            repeats = len(set(sample)) <= min(FEW_LEVELS, len(sample) / 2)
            # Such as 2WD and 4WD, or "1 room" and "2 rooms".
            if numbers.has_word_unit and repeats and (unreadable or _GLUED_UNIT.search(sample[0])):
                return None
            serial = not unreadable and len(np.unique(read)) == len(read)
            if whole and not serial and cells.text.str.contains(_PADDED_CODE).any():
                self.warnings.append(
                    f"Column {quoted(name)} has codes with leading zeros, so it is read as "
                    "categories. Remove the zeros if they are amounts."
                )
                return None
            amounts = (not whole or foreign) and len(read) + foreign >= unreadable - foreign
            if unreadable and not amounts and not _are_few(unreadable, len(read)):
                self._warn_mixed(name, cells, numbers, "numbers")
                return None
        if unreadable:
            mend = _MEND + " One column takes one unit and one `decimal` mark." * bool(foreign)
            raise self._table.unreadable(name, cells, numbers.unreadable, "finite numbers", mend)
        return numbers

    def _warn_mixed(self, name: str, cells: Cells, typed: Numbers | Moments, kind: str) -> None:
        if np.isfinite(typed.values).any():
            self.warnings.append(
                f"Column {quoted(name)} mixes {kind} with text such as "
                f"{self._table.cite(cells, typed.unreadable)}, so it is read as text."
            )

    def _words(self, cells: Cells, sample: list[str]) -> Typed:
        wordy = sum(cell.count(" ") for cell in sample) >= 4 * len(sample) > 0
        # Counted before any folding, which would take a Python call for each of a million ids.
        if len(cells) > 10_000 and (text := cells.as_text()).n_unique() > 0.95 * len(text):
            return Unusable("free text" if wordy else "an identifier")
        levels = read_levels(cells)
        if is_boolean(levels):
            return Booleans(truth_values(levels))
        if levels.counts.sum() == 1 and len(cells) > FEW_LEVELS:
            return Unusable("empty but for one cell")
        alone = (levels.counts == 1).sum() / levels.counts.sum()
        many = len(levels.keys) > FEW_LEVELS
        if wordy and many and alone > 0.5:
            return Unusable("free text")
        if (many and alone > 0.9) or (alone == 1 and len(levels.keys) > 2):
            return Unusable("free text" if wordy else "an identifier")
        return levels


def is_constant(values: Array) -> bool:
    """Whether the values differ by no more than rounding. A gap counts as a difference."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 2 * sys.float_info.epsilon * max(abs(low), abs(high))


def _are_few(unreadable: int, read: int) -> bool:
    return 4 * unreadable <= read or unreadable <= min(2, read - 1)


def _spread(cells: Cells) -> Cells:
    """Some cells that are not empty, from all over the column."""
    filled = ~np.isnan(cells.numbers)
    if cells.text is not None:
        filled |= cells.text.is_not_null().to_numpy()
    rows = np.flatnonzero(filled)
    if len(rows) > _SAMPLED_CELLS:
        rows = np.random.default_rng(0).choice(rows, _SAMPLED_CELLS, replace=False)
    return cells.take(rows)


def _sample(cells: Cells) -> list[str]:
    """Folded cells from all over the column, without its gaps."""
    folded = map(cache(fold), cells.as_list() if cells.are_few else _spread(cells).as_list())
    return [cell for cell in folded if cell not in MISSING_MEASUREMENT]
