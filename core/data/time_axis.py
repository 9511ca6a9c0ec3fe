"""What a table's time column makes of it: a series, or a table that merely has a date."""

import math
from dataclasses import dataclass

import numpy as np

from core.data.duplicates import first_alike
from core.data.rows import Rows
from core.numerics.arrays import Array, Indices

FEWEST_TIMES = 8
_ONE_EACH = 0.9  # of the rows, that are alone at their time in their group
_EVEN, _SLACK = 0.5, 0.12  # of the gaps, that are a step; months differ by this share of one
_FEWEST_BLOCKS = 60
_SAMPLE, _SPLINES, _MINOR = 5000, 6, 0.75
_LONGEST_CYCLE, _CLEAR_CYCLE = 60, 0.3  # in steps; an autocorrelation


@dataclass(frozen=True)
class TimeAxis:
    input: int
    step: float
    periods: tuple[float, ...]
    is_series: bool
    is_alone: bool  # no column but a group's goes with the time
    cycle_obstacle: str | None = None  # why no other cycle than `periods` was looked for

    def times(self, rows: Rows) -> Array:
        return rows.X[:, self.input]

    def blocks(self, rows: Rows) -> Indices:
        """Label stretches of time to hold out whole, since a row's neighbours give it away."""
        places = np.unique(self.times(rows), return_inverse=True)[1]
        count = max(_FEWEST_BLOCKS, 2 * math.isqrt(places.max()))
        return np.unique(places * count // (places.max() + 1), return_inverse=True)[1]

    def is_minor(self, rows: Rows) -> bool:
        """Whether a curve in time explains little of what lines in the other inputs leave."""
        rows = rows[np.random.default_rng(0).permutation(len(rows))[:_SAMPLE]]
        others = [j for j, i in enumerate(rows.inputs) if j != self.input and i.kind != "level"]
        ranks = np.column_stack([np.unique(v, return_inverse=True)[1] for v in (*rows.X.T, rows.y)])
        values = ranks / np.maximum(ranks.max(axis=0), 1)
        splines = np.clip(_SPLINES * values[:, [self.input]] - np.arange(_SPLINES), 0.0, 1.0)
        groups = np.unique(rows.part("group"), return_inverse=True)[1]
        design = np.column_stack([values[:, -1], values[:, others], splines])
        design -= np.array([np.bincount(groups, v) / np.bincount(groups) for v in design.T]).T[
            groups
        ]
        y, both = design[:, 0], design[:, 1:]
        without, left = (y - X @ np.linalg.lstsq(X, y)[0] for X in (both[:, :-_SPLINES], both))
        return bool(others and left @ left > _MINOR * without @ without)


def find_time_axis(rows: Rows) -> TimeAxis | None:
    if (j := rows.time_input) is None or len(times := np.unique(rows.X[:, j])) < FEWEST_TIMES:
        return None
    gaps, time = np.diff(times), rows.inputs[j]
    step = float(np.median(gaps))
    is_even = np.mean(np.abs(gaps - step) <= _SLACK * step) >= _EVEN
    is_alone = all(given.column == time.column or given.is_group for given in rows.inputs)
    slots = len(np.unique(first_alike([rows.X[:, j], rows.part("group")], len(rows))))
    is_series = bool(slots >= _ONE_EACH * len(rows) and (is_alone or is_even))
    periods, obstacle = time.periods, None
    if periods:
        obstacle = "The calendar gives the seasons."
    elif len(times) < len(rows):
        obstacle = "It needs a single series, with one row for each time."
    elif is_series:
        periods = tuple(steps * step for steps in _cycle(np.rint(gaps / step), rows.y))
    return TimeAxis(j, step, periods, is_series, is_alone, obstacle)


def _cycle(gaps: Array, y: Array) -> list[int]:
    """With no calendar to go by, the number of steps at which the changes repeat, if they do."""
    places = np.cumsum(gaps).astype(np.intp)
    if places[-1] > 2 * len(y) or not np.ptp(changes := np.diff(y / np.abs(y).max())):
        return []
    even = np.zeros(places[-1] + 1)
    even[places] = (changes - changes.mean()) * (gaps == 1)
    lags = np.arange(3, min(_LONGEST_CYCLE, len(y) // 3) + 1)
    likeness = np.array([even[lag:] @ even[:-lag] for lag in lags]) / max(even @ even, 1e-300)
    least = max(_CLEAR_CYCLE, 4.0 / len(y) ** 0.5, 0.85 * likeness.max(initial=0.0))
    peaks = (likeness >= least) & (np.diff(likeness, prepend=1.0) > 0)
    peaks &= np.diff(likeness, append=-1.0) < 0
    listed: list[int] = lags[peaks][:1].tolist()
    return listed
