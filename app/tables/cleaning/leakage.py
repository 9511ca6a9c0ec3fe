"""Leakage checks, for columns that predict the training rows but will not predict new ones."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.tables.messages import listed_names, quoted
from core.numerics.arrays import Array, Indices

ROW_COUNTER = "a row counter; list it in `features` to keep it"

_FEWEST_ROWS = 20
_SAMPLE = 2000
_GROUPED_SAMPLE, _FEWEST_GROUPS, _GROUP_SIZE = 20_000, 10, 3
_MOST_PAIRED = 30
_LARGEST_MISFIT = 1e-4  # of the target's variance, which allows for rounding in a duplicate of it
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|#")
_COUNTING = re.compile(
    r"#|case|idx?|index|item|key|line|no|nr|num(ber)?|obs(ervation)?|record|row(id|names)?"
    r"|seq|serial"
)
_TIMING = re.compile(
    r"t|(age|cycle|date|day|epoch|frame|hour|iteration|lap|minute|month|period|quarter|second"
    r"|(time)?step|tick|time|week|year)s?"
)


def is_row_counter(name: str, values: Array, y: Array | None = None) -> bool:
    """Return whether a column only numbers the rows.

    Its name may show that, or a target that was sorted along it. Any other run of integers may be a
    dose or a time, and is kept.
    """
    words = [word.lower() for word in _WORDS.findall(name)]
    is_timing = any(map(_TIMING.fullmatch, words))
    if len(values) < _FEWEST_ROWS or is_timing or (values[:_SAMPLE] % 1 != 0).any():
        return False
    is_named = bool(words and _COUNTING.fullmatch(words[-1]))
    if not is_named and not (np.abs(np.diff(values)) == 1).all():
        return False
    order = np.argsort(values)
    steps = np.diff(values[order])
    if is_named:  # an id may skip, but an index or a number that does is a measurement
        return bool((steps >= 1).all() if words[-1] == "id" else (steps == 1).all())
    return y is not None and bool((steps == 1).all()) and _looks_sorted(y[order])


def _looks_sorted(y: Array) -> bool:
    """Return whether values are monotone in uneven steps, as sorted data are.

    A target that is a function of the column would change smoothly.
    """
    steps = np.diff(y)
    if not ((steps >= 0).all() or (steps <= 0).all()):
        return False
    return bool(np.abs(np.diff(steps)).sum() > 0.6 * np.abs(steps).sum())


def target_leak_warnings(numbers: Mapping[str, Array], target: str, y: Array) -> list[str]:
    """Warn of columns that are the target rescaled, rounded or monotonically transformed."""
    sample = slice(None, None, max(1, len(y) // _SAMPLE))
    return [
        f"Column {quoted(name)} may leak the target {quoted(target)}: one follows from the "
        "other. Unless it is known before the target is, leave it out with `ignore`."
        for name, values in numbers.items()
        if _determines(values[sample], y[sample])
    ]


def _determines(x: Array, y: Array) -> bool:
    x, y = x[known := ~np.isnan(x)], y[known]
    if len(x) < _FEWEST_ROWS or not (x.min() < x.max() and y.min() < y.max()):
        return False
    x, y = x / np.abs(x).max(), y / np.abs(y).max()
    with np.errstate(all="ignore"):
        ranks = (np.unique(values, return_inverse=True)[1] for values in (x, y))
        in_order = len(np.unique(y)) >= _FEWEST_ROWS and _misfit(*ranks) < 1e-12
        # One far row in both would make any two columns look proportional, so the rest must too.
        usual = np.argsort(np.abs(y - np.median(y)))[: 9 * len(y) // 10]
        return in_order or (
            _misfit(x, y) < _LARGEST_MISFIT and not _misfit(x[usual], y[usual]) > 0.01
        )


def _misfit(x: NDArray[Any], y: NDArray[Any]) -> float:
    return 1.0 - float(np.corrcoef(x, y)[0, 1]) ** 2


def grouping_warnings(numbers: Mapping[str, Array]) -> list[str]:
    """Warn if some columns are constant within sets of rows, which suggests a `group`."""
    levels = {
        name: np.unique(values[:_GROUPED_SAMPLE], return_inverse=True)[1]
        for name, values in numbers.items()
    }
    coarse = [
        name
        for name, codes in levels.items()
        if _FEWEST_GROUPS <= codes.max() + 1 <= len(codes) / _GROUP_SIZE
        and np.ptp(np.diff(np.unique(numbers[name][:_GROUPED_SAMPLE]))) != 0  # a time, or a dose
    ]
    for pair in combinations(sorted(coarse, key=lambda n: -levels[n].max())[:_MOST_PAIRED], 2):
        if (groups := _shared_groups(*(levels[name] for name in pair))) is not None:
            count = groups.max() + 1
            fixed = [name for name, codes in levels.items() if _joint(groups, codes).max() < count]
            if len(fixed) < len(levels):
                return [
                    f"The rows look grouped: {listed_names(fixed, 5)} are the same within each of "
                    f"{count} sets of rows. If you will ask about new sets, such as batches or "
                    "people, name a column that tells them apart in `group`. Without it, the "
                    "scores and intervals hold only for these sets."
                ]
    return []


def _shared_groups(a: Indices, b: Indices) -> Indices | None:
    """Return the groups that both columns define, unless one is a smooth function of the other."""
    groups = _joint(a, b)
    sizes, counts = np.bincount(groups), (a.max() + 1, b.max() + 1)
    is_shared = len(sizes) <= min(1.3 * max(counts), 2 * min(counts))
    if not is_shared or np.median(sizes) < _GROUP_SIZE:
        return None
    pairs = np.unique(np.column_stack([a, b]), axis=0)
    for ordered in (pairs[:, 1], pairs[np.lexsort(pairs.T), 0]):
        steps = np.diff(ordered)
        steps = steps[steps != 0]
        if np.mean(steps[1:] * steps[:-1] < 0) < 0.4:  # chance turns at two steps in three
            return None
    return groups


def _joint(a: Indices, b: Indices) -> Indices:
    return np.unique(a * (b.max() + 1) + b, return_inverse=True)[1]
