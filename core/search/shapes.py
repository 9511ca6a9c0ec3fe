"""The bounds, integers and point masses that a target shows."""

import math

import numpy as np

from core.data.rows import Rows
from core.likelihoods.support import Support, are_integers, finds_shape
from core.numerics.arrays import Array
from core.options import FitOptions

_FEWEST_ROWS = 10  # fewer could show any shape by chance
_CEILINGS = (1.0, 100.0)  # of a share, and of a percentage
_NEAR_A_CEILING = 0.02  # of the rows must come within a standard deviation, or it bounds nothing
_PILE, _INTEGER_PILE = 0.05, 0.15  # of the rows, for a point mass; integers tie by chance
_FEW_VALUES = 12  # so few integers are a rating scale, which has ends
_FEWEST_OTHERS = 20  # off a point mass, to fit the other rows' model
_SKEWED = 0.5  # a positive target with such a tail is an amount, and cannot be negative
_SMALL_COUNT, _NARROW_SPREAD = 25.0, 50.0  # beyond both, a step of 1 is lost in the noise


def find_support(rows: Rows, options: FitOptions) -> Support:
    y, low, high, is_integer = rows.y, -math.inf, math.inf, False
    if finds_shape(rows, options) and len(y) >= _FEWEST_ROWS:
        low, high, is_integer = _floor(y), 0.0 - _floor(-y), _are_counts(y)
        if low >= 0:
            early = y if rows.time_input is None else y[: len(y) // 2]  # or it may just be rising
            among_top = np.quantile(early, 1.0 - _NEAR_A_CEILING, method="lower")
            near = (top for top in _CEILINGS if top - y.std() <= among_top and y.max() <= top)
            high = min(high, next(near, math.inf))
    low = low if options.target_min is None else options.target_min
    high = high if options.target_max is None else options.target_max
    if is_integer:
        low, high = float(np.ceil(low)), float(np.floor(high))
    return Support(
        low, high, is_integer, (options.target_min is not None, options.target_max is not None)
    )


def _are_counts(y: Array) -> bool:
    """Whether the step of 1 between integers matters. Prices are often whole only by chance."""
    is_coarse = np.quantile(np.abs(y), 0.05) <= _SMALL_COUNT or y.std() <= _NARROW_SPREAD
    return bool(is_coarse) and are_integers(y)


def _floor(y: Array) -> float:
    """The least value if rows pile up on it, or else 0 if they stop short of it."""
    values, counts = np.unique(y, return_counts=True)
    is_steep = counts[0] >= max(_PILE * len(y), 3 * counts[1], 5)
    ends_a_scale = len(values) <= _FEW_VALUES and counts[0] >= max(counts[1] / 4, _FEWEST_ROWS)
    if is_steep or (ends_a_scale and are_integers(y)):
        return float(values[0])
    z = (y - y.mean()) / y.std()
    return 0.0 if values[0] >= 0 and (values[0] < y.std() or np.mean(z**3) > _SKEWED) else -math.inf


def find_point_masses(y: Array, support: Support) -> list[float]:
    """The ends that hold more rows than a bell cut off there would leave, the fuller first."""
    values, counts = np.unique(y, return_counts=True)
    least = len(y) * (_INTEGER_PILE if support.is_integer else _PILE)
    masses, left = list[float](), len(y)
    ends = [(counts[0], 0, 1, support.low), (counts[-1], -1, -2, support.high)]
    for count, end, beside, bound in sorted(ends, reverse=True):
        is_mass = values[end] == bound and count >= max(least, 0.75 * counts[beside], 5)
        if is_mass and left - count >= _FEWEST_OTHERS and len(values) > len(masses) + 2:
            masses.append(bound)
            left -= count
    return masses
