"""A monotone map that pulls in a column's long tail."""

from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array

_FEWEST_DISTINCT_VALUES = 10
_GAUSSIAN_KURTOSIS = 3.0
_SAMPLE = 5000
_SHIFTS = np.geomspace(0.03, 30.0, 19)  # in units of the median distance from the short end


class Warp(NamedTuple):
    """asinh((x − origin)/width): a shifted logarithm on the data, yet defined everywhere."""

    origin: float
    width: float


def fit_warp(values: Array, least_skew: float) -> Warp | None:
    """The warp that leaves the least skew, or None for values without a long tail.

    It follows the values through any change of units or offset.
    """
    ordered = np.sort(values)
    sample = ordered[np.linspace(0, len(values) - 1, min(len(values), _SAMPLE)).astype(np.intp)]
    if (
        len(np.unique(sample)) < _FEWEST_DISTINCT_VALUES
        or not 1e-100 < sample[-1] / 2 - sample[0] / 2 < 1e100
    ):
        return None
    skew = _moment(sample, 3)
    # A pile of values at one end is skewed too, but has no tail to pull in.
    if abs(skew) < least_skew or _moment(sample, 4) < _GAUSSIAN_KURTOSIS:
        return None
    short_end = sample[0] if skew > 0 else sample[-1]
    gaps = np.abs(sample - short_end)
    shifts = np.maximum(np.median(gaps[gaps > 0]), 1e-12 * gaps.max()) * _SHIFTS
    shift = min(shifts, key=lambda shift: abs(_moment(np.arcsinh(2.0 * (gaps / shift + 1.0)), 3)))
    return Warp(float(short_end - np.sign(skew) * shift), float(shift / 2.0))


def _moment(values: Array, order: int) -> float:
    z = (values - values.mean()) / values.std()
    return float(np.mean(z * z * z ** (order - 2)))
