"""Infers the type of each training column, or the reason why it cannot be an input."""

import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from app.tables.cells.dates import (
    DateReader,
    Dates,
    dotted_month_format,
    looks_like_date,
    read_formatted,
)
from app.tables.cells.durations import Times, are_times, read_times
from app.tables.cells.kinds import LIMIT_SIGNS, kind_of
from app.tables.cells.levels import Levels, is_boolean, read_levels, truth_values
from app.tables.cells.numbers import NumberReader, Numbers, match_number
from app.tables.cells.samples import sample_of, spread
from app.tables.messages import quoted
from app.tables.options import ReadOptions
from app.tables.table import NESTED, Cells, Table
from core.numerics.arrays import Array

FEW_LEVELS = 12
_MEND = (
    "Correct or empty those cells, list them in `missing_values` if they mean a missing value, "
    "or list the column in `categorical` or `ignore`."
)
_PADDED_CODE = r"^\s*0[0-9]{2,}\s*$"
_DATE_LIKE = re.compile(r"(?<![0-9])(?:19|20)[0-9]{2}[^0-9]|[^0-9](?:19|20)[0-9]{2}(?![0-9])")
_GLUED_UNIT = re.compile(r"[0-9][a-z]")


@dataclass(frozen=True)
class Booleans:
    """A column read as 1 for true, 0 for false and NaN for a missing value."""

    values: Array


@dataclass(frozen=True)
class Unusable:
    """A column that is left out, with the reason that the user is given."""

    reason: str


Timed = TypeVar("Timed", Dates, Times)
Typed = Numbers | Booleans | Dates | Times | Levels | Unusable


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
        categorical = categorical or name in self._table.categories
        earlier_warnings = len(self.warnings)
        typed = read_levels(cells) if categorical else self._infer(name, cells)
        if isinstance(typed, Numbers | Dates | Times) and typed.guess:
            self.warnings.append(f"Column {quoted(name)}: {typed.guess}")
        if isinstance(typed, Unusable):
            del self.warnings[earlier_warnings:]  # it is not read in any way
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
        if not self._options.date_format and (dotted := dotted_month_format(cells)):
            guess = (
                f"Numbers such as {quoted(cells.shown(int(cells.filled().argmax())))} were read "
                "as months. If they are amounts, set `date_format` to `ymd`."
            )
            return replace(self._date_reader.read(name, cells, None, dotted), guess=guess)
        if cells.text is None:
            return self._numbers(name, cells, []) or Unusable("empty")
        sample = sample_of(cells)
        counts = Counter(sample)

        def mostly(test: Callable[[str], object], share: float = 0.5) -> bool:
            return sum(n for cell, n in counts.items() if test(cell)) >= share * len(sample)

        typed: Typed | None = None
        if are_times(sample):
            times = read_times(cells, self._options.clock_format)
            typed = self._checked(name, cells, times, "times")
        elif sample and mostly(lambda cell: looks_like_date(cell) and not cell.isdigit()):
            typed = self._dates(name, cells)
        elif mostly(match_number, 0.3) or _are_measurements(counts):
            typed = self._numbers(name, cells, sample)
        return typed or self._words(cells, sample)

    def _follows_date_format(self, cells: Cells) -> bool:
        date_format = self._options.date_format
        if not date_format or self._options.clock_format:
            return False
        # Only a whole date, such as 20250403, is taken from plain numbers.
        is_month = date_format in ("%m.%Y", "%Y.%m")
        if cells.text is None and not is_month and not (np.fmin.reduce(cells.numbers) >= 10_000):
            return False
        sample = spread(cells)
        return 2 * int(np.isfinite(read_formatted(sample, date_format)).sum()) > len(sample)

    def _dates(self, name: str, cells: Cells) -> Dates | None:
        return self._checked(name, cells, self._date_reader.read(name, cells), "dates")

    def _checked(self, name: str, cells: Cells, parsed: Timed, kind: str) -> Timed | None:
        unreadable, read = int(parsed.unreadable.sum()), int(np.isfinite(parsed.values).sum())
        if unreadable and _are_few(unreadable, read):
            mend = f"{_MEND} `date_format` sets how dates are read."
            raise self._table.unreadable(name, cells, parsed.unreadable, kind, mend)
        if unreadable:
            self._warn_mixed(name, cells, parsed, kind)
        return None if unreadable else parsed

    def _numbers(self, name: str, cells: Cells, sample: list[str]) -> Numbers | None:
        numbers = self.numbers.read(name, cells)
        read = numbers.values[~np.isnan(numbers.values)]
        unreadable, foreign = int(numbers.unreadable.sum()), int(numbers.foreign.sum())
        if cells.text is not None:
            is_integer = bool((read == np.round(read)).all())
            repeats = len(set(sample)) <= min(FEW_LEVELS, len(sample) / 2)
            # Such as 2WD and 4WD, or "1 room" and "2 rooms".
            if numbers.has_word_unit and repeats and (unreadable or _GLUED_UNIT.search(sample[0])):
                return None
            serial = not unreadable and len(np.unique(read)) == len(read)
            if is_integer and not serial and cells.text.str.contains(_PADDED_CODE).any():
                self.warnings.append(
                    f"Column {quoted(name)} has codes with leading zeros, so it is read as "
                    "categories. Remove the zeros if they are amounts."
                )
                return None
            amounts = (not is_integer or foreign) and len(read) + foreign >= unreadable - foreign
            amounts = amounts or _are_measurements(Counter(sample))
            if unreadable and not amounts and not _are_few(unreadable, len(read)):
                if _has_amounts(sample):
                    self._warn_mixed(name, cells, numbers, "numbers")
                return None
        if unreadable:
            mend = _MEND + " One column takes one unit and one `decimal` mark." * bool(foreign)
            raise self._table.unreadable(name, cells, numbers.unreadable, "finite numbers", mend)
        return numbers

    def _warn_mixed(
        self, name: str, cells: Cells, typed: Numbers | Dates | Times, kind: str
    ) -> None:
        if np.isfinite(typed.values).any():
            self.warnings.append(
                f"Column {quoted(name)} mixes {kind} with text such as "
                f"{self._table.cite(cells, typed.unreadable)}, so it is read as text."
            )

    def _words(self, cells: Cells, sample: list[str]) -> Typed:
        wordy = sum(cell.count(" ") for cell in sample) >= 4 * len(sample) > 0
        # Counted before any folding, which would take a Python call for each of a million ids.
        if len(cells) > 10_000 and (text := cells.as_text()).n_unique() > 0.95 * len(text):
            return _unrepeated(sample, wordy)
        levels = read_levels(cells)
        if is_boolean(levels):
            return Booleans(truth_values(levels))
        if levels.counts.sum() == 1 and len(cells) > FEW_LEVELS:
            return Unusable("empty but for one cell")
        if levels.counts.max() == 1 and 2 < len(levels.keys) <= len(cells) / 4:
            return Unusable(f"empty but for {len(levels.keys)} cells, which all differ")
        alone = (levels.counts == 1).sum() / levels.counts.sum()
        many = len(levels.keys) > FEW_LEVELS
        if wordy and many and alone > 0.5:
            return Unusable("free text")
        if (many and alone > 0.9) or (alone == 1 and len(levels.keys) > 2):
            return _unrepeated(sample, wordy)
        return levels


def _unrepeated(sample: list[str], wordy: bool) -> Unusable:
    if wordy:
        return Unusable("free text")
    if sample and all(map(_DATE_LIKE.search, sample)):
        return Unusable("an identifier, unless it holds dates; `date_format` would read those")
    return Unusable("an identifier")


def _has_amounts(sample: list[str]) -> bool:
    """Return whether a column's numbers are quantities.

    They are not if they are levels like the other cells, such as codes or a lone `4` beside `f`.
    """
    kinds = Counter(map(kind_of, set(sample)))
    codes = sum(bool(re.search(r"[0-9][a-z]|[a-z][0-9]", cell)) for cell in set(sample))
    return kinds["number"] > 1 and 2 * codes <= kinds.total() - kinds["number"]


def _are_measurements(counts: Counter[str]) -> bool:
    """Whether varied decimal numbers stand beside a few words, such as a limit of detection."""
    numbers = [cell for cell in counts if match_number(cell)]
    words = counts.keys() - numbers
    if not any(re.search(r"[.,][0-9]", cell) for cell in numbers) or len(words) > 3:
        return False
    if any(word[0] in LIMIT_SIGNS for word in words):
        return not any(re.search(r"[0-9] ?(-|–|to) ?[0-9]", word) for word in words)
    return len(numbers) > 3 and 2 * len(numbers) > sum(counts[cell] for cell in numbers)


def is_constant(values: Array) -> bool:
    """Return whether the values differ only by rounding. A missing value counts as different."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 2 * sys.float_info.epsilon * max(abs(low), abs(high))


def _are_few(unreadable: int, read: int) -> bool:
    return 4 * unreadable <= read or unreadable <= min(2, read - 1)
