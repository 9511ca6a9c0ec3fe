"""A monotone map that pulls in a column's long tail."""

from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array

_FEWEST_DISTINCT_VALUES = 10
_GAUSSIAN_KURTOSIS = 3.0
_SAMPLE = 5000
_SHIFTS = np.geomspace(0.03, 30.0, 19)  # in units of the median distance from the short end
_SECOND_TAIL, _WIDTHS = 2.0, (0.25, 0.5, 1.0, 2.0)  # in interquartile ranges


class Warp(NamedTuple):
    """asinh((x − origin)/width): a shifted logarithm on the data, yet defined everywhere."""

    origin: float
    width: float


def fit_warp(values: Array, least_skew: float) -> Warp | None:
    """The warp that leaves the least skew, or None for values without a long tail.

    It follows the values through any change of units or offset.
    """
    sample = _sample(values)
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


def fit_target_warp(values: Array, least_skew: float) -> Warp | None:
    """A warp for a target, which is centred inside the data if the short end has a tail too."""
    sample = _sample(values)
    outer = fit_warp(sample, least_skew)
    least, low, middle, high, most = np.quantile(sample, [0.002, 0.25, 0.5, 0.75, 0.998]).tolist()
    if outer is None or not 0 < _SECOND_TAIL * (high - low) < min(middle - least, most - middle):
        return outer

    def misfit(warp: Warp) -> float:
        u = (sample - warp.origin) / warp.width
        return float(np.log(warp.width * np.arcsinh(u).std()) + np.log(np.hypot(1.0, u)).mean())

    inner = (Warp(at, width * (high - low)) for at in (low, middle, high) for width in _WIDTHS)
    return min(outer, *inner, key=misfit)


def _sample(values: Array) -> Array:
    places = np.linspace(0, len(values) - 1, min(len(values), _SAMPLE)).astype(np.intp)
    return np.sort(values)[places]


def _moment(values: Array, order: int) -> float:
    z = (values - values.mean()) / values.std()
    return float(np.mean(z * z * z ** (order - 2)))
