"""The bounds, integers and point masses that a target shows."""

import math

import numpy as np

from core.data.rows import Rows
from core.likelihoods.support import Support, are_integers, finds_shape
from core.numerics.arrays import Array
from core.options import FitOptions
from core.search.tuning import Tuning

_CEILINGS = (1.0, 100.0)  # of a share, and of a percentage


def find_support(rows: Rows, options: FitOptions, tuning: Tuning) -> Support:
    y, low, high, is_integer = rows.y, -math.inf, math.inf, False
    if finds_shape(rows, options) and len(y) >= tuning.rows_for_a_shape:
        low, high, is_integer = _floor(y, tuning), 0.0 - _floor(-y, tuning), _are_counts(y, tuning)
        if low >= 0:
            early = y if rows.time_input is None else y[: len(y) // 2]  # or it may just be rising
            among_top = np.quantile(early, 1.0 - tuning.near_a_ceiling, method="lower")
            near = (top for top in _CEILINGS if top - y.std() <= among_top and y.max() <= top)
            high = min(high, next(near, math.inf))
    low = low if options.target_min is None else options.target_min
    high = high if options.target_max is None else options.target_max
    if is_integer:
        low, high = float(np.ceil(low)), float(np.floor(high))
    return Support(
        low, high, is_integer, (options.target_min is not None, options.target_max is not None)
    )


def _are_counts(y: Array, tuning: Tuning) -> bool:
    """Whether the step of 1 between integers matters. Prices are often whole only by chance."""
    has_small = np.quantile(np.abs(y), 0.05) <= tuning.small_count
    return bool(has_small or y.std() <= tuning.narrow_count_spread) and are_integers(y)


def _floor(y: Array, tuning: Tuning) -> float:
    """The least value if rows pile up on it, or else 0 if they stop short of it."""
    values, counts = np.unique(y, return_counts=True)
    is_steep = counts[0] >= max(tuning.least_pile * len(y), 3 * counts[1], 5)
    is_common = counts[0] >= max(counts[1] / 4, tuning.rows_for_a_shape)
    if is_steep or (is_common and len(values) <= tuning.most_ratings and are_integers(y)):
        return float(values[0])
    is_amount = np.mean(((y - y.mean()) / y.std()) ** 3) > tuning.amount_skew
    return 0.0 if values[0] >= 0 and (values[0] < y.std() or is_amount) else -math.inf


def find_point_masses(y: Array, support: Support, tuning: Tuning) -> list[float]:
    """The ends that hold more rows than a bell cut off there would leave, the fuller first."""
    values, counts = np.unique(y, return_counts=True)
    least = len(y) * (tuning.least_integer_pile if support.is_integer else tuning.least_pile)
    masses, left = list[float](), len(y)
    ends = [(counts[0], 0, 1, support.low), (counts[-1], -1, -2, support.high)]
    for count, end, beside, bound in sorted(ends, reverse=True):
        is_mass = values[end] == bound and count >= max(least, 0.75 * counts[beside], 5)
        if is_mass and left - count >= tuning.rows_off_a_mass and len(values) > len(masses) + 2:
            masses.append(bound)
            left -= count
    return masses
