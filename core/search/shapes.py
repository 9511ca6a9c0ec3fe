"""The bounds, whole numbers and spikes that a target shows."""

import math

import numpy as np

from core.data.rows import Rows
from core.likelihoods.support import Support, are_integers
from core.numerics.arrays import Array
from core.options import FitOptions
from core.search.problem import finds_shape

_FEWEST_ROWS = 10
_CEILINGS = (1.0, 100.0)  # of a share, and of a percentage
_PILE, _WHOLE_SPIKE = 0.05, 0.15  # of the rows
_NEAR_A_CEILING = 0.02  # of the rows, within a standard deviation
_FEW_VALUES = 12
_FEWEST_OFF_A_SPIKE = 20
_SKEWED = 0.5


def find_support(rows: Rows, options: FitOptions) -> Support:
    y, low, high, whole = rows.y, -math.inf, math.inf, False
    if finds_shape(rows, options) and len(y) >= _FEWEST_ROWS:
        low, high, whole = _floor(y), 0.0 - _floor(-y), are_integers(y)
        if low >= 0:
            early = y if rows.time_input is None else y[: len(y) // 2]  # or it may just be rising
            among_top = np.quantile(early, 1.0 - _NEAR_A_CEILING, method="lower")
            near = (top for top in _CEILINGS if top - y.std() <= among_top and y.max() <= top)
            high = min(high, next(near, math.inf))
    low = low if options.target_min is None else options.target_min
    high = high if options.target_max is None else options.target_max
    if whole:
        low, high = float(np.ceil(low)), float(np.floor(high))
    return Support(
        low, high, whole, (options.target_min is not None, options.target_max is not None)
    )


def _floor(y: Array) -> float:
    """The least value if rows pile up on it, or else 0 if they stop short of it."""
    values, counts = np.unique(y, return_counts=True)
    is_steep = counts[0] >= max(_PILE * len(y), 3 * counts[1], 5)
    ends_a_scale = len(values) <= _FEW_VALUES and counts[0] >= max(counts[1] / 4, _FEWEST_ROWS)
    if is_steep or (ends_a_scale and are_integers(y)):
        return float(values[0])
    z = (y - y.mean()) / y.std()
    return 0.0 if values[0] >= 0 and (values[0] < y.std() or np.mean(z**3) > _SKEWED) else -math.inf


def find_spikes(y: Array, support: Support) -> list[float]:
    """The ends that hold more rows than a bell cut off there would leave, the fuller first."""
    values, counts = np.unique(y, return_counts=True)
    least, spikes, left = len(y) * (_WHOLE_SPIKE if support.whole else _PILE), list[float](), len(y)
    ends = [(counts[0], 0, 1, support.low), (counts[-1], -1, -2, support.high)]
    for count, end, beside, bound in sorted(ends, reverse=True):
        is_spike = values[end] == bound and count >= max(least, 0.75 * counts[beside], 5)
        if is_spike and left - count >= _FEWEST_OFF_A_SPIKE and len(values) > len(spikes) + 2:
            spikes.append(bound)
            left -= count
    return spikes
