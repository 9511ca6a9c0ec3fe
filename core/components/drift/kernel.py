"""Covariances over time: a sum of fixed kernels, each with a learned variance.

Time runs from 0 to 1 over the rows that were learned from.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array

_DAMPING = 0.25  # the time in which a wandering slope forgets itself
_MEMORY = 3.0  # in steps
_MOST_HARMONICS = 10
_SHARPNESS = 1.5  # in steps


class When(NamedTuple):
    time: Array
    series: Array  # a code

    @property
    def as_column(self) -> "When":
        return When(self.time[:, None], self.series[:, None])

    def taking(self, which: slice) -> "When":
        return When(self.time[which], self.series[which])


@dataclass(frozen=True)
class TimeKernel:
    step: float
    periods: tuple[float, ...]
    has_series: bool
    reach: float  # within which the trend levels off; 0 for no trend

    @property
    def names(self) -> list[str]:
        by_series = ["own_level", "own_walk", "own_memory"] * self.has_series
        seasons = ["season", "smooth_season", "season_walk"] * len(self.periods)
        days = ["fixed_days"] * len(self._long_periods)
        return ["level", "trend", "walk", "slope_walk", "memory", *by_series, *seasons, *days]

    def parts(self, a: When, b: When) -> Iterator[Array]:
        """Yield each kernel in the order of `names`, between rows that broadcast."""
        lag = np.abs(a.time - b.time)
        walk = (np.abs(a.time) + np.abs(b.time) - lag) / 2
        memory = np.exp(-lag / (_MEMORY * self.step))
        yield np.ones_like(lag)
        yield self._line(a.time) * self._line(b.time)
        yield walk
        yield (_damped(np.abs(a.time)) + _damped(np.abs(b.time)) - _damped(lag)) / 2
        yield memory
        if self.has_series:
            same = 1.0 * (a.series == b.series)
            yield from (same, same * walk, same * memory)
        for period in self.periods:
            rough, smooth = self._season(lag, period)
            yield from (rough, smooth, (rough + smooth) * (walk / 2))
        # Days such as Christmas, which no harmonic is sharp enough for.
        for period in self._long_periods:
            off = np.abs(lag - period * np.rint(lag / period))
            yield np.maximum(1.0 - off / (_SHARPNESS * self.step), 0.0)

    @property
    def _long_periods(self) -> list[float]:
        return [period for period in self.periods if period > 3 * _MOST_HARMONICS * self.step]

    def values(self, variances: Array, a: When, b: When) -> Array:
        total = np.zeros(np.broadcast_shapes(a.time.shape, b.time.shape))
        for variance, part in zip(variances, self.parts(a, b), strict=True):
            total += variance * part
        return total

    def _line(self, time: Array) -> Array:
        if not self.reach:
            return np.zeros_like(time)
        inside = np.clip(time, 0.0, 1.0)
        line: Array = inside - 0.5 + self.reach * np.tanh((time - inside) / self.reach)
        return line

    def _season(self, lag: Array, period: float) -> tuple[Array, Array]:
        """The harmonics that the spacing shows: with equal variances, and with fading ones."""
        count = int(min(max(period / self.step / 2 + 0.25, 1), _MOST_HARMONICS))
        fading = 1.0 / np.arange(1, count + 1) ** 2
        first = np.cos(lag * (2.0 * np.pi / period))
        last, wave, (rough, smooth) = np.ones_like(lag), first, np.zeros((2, *lag.shape))
        for share in fading / fading.sum():
            rough += wave
            smooth += share * wave
            last, wave = wave, 2.0 * first * wave - last
        return rough / count, smooth


def _damped(lag: Array) -> Array:
    """The variance of what a mean-reverting slope adds up to: about 1 over the whole span."""
    x = lag / _DAMPING
    variance: Array = (x + np.expm1(-x)) / (1.0 / _DAMPING - 1.0)
    return variance
