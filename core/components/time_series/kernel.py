"""The kernel of a series, as a state-space model. Time is in the table's own steps.

A series is the sum of noise, a short memory, a level that walks and follows two slopes, and
seasons. A season is a sum of harmonics whose weights walk, and the first few have slopes too, so
that it can grow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array, Indices, Mask

MEMORY, FAST_SLOPE, SLOW_SLOPE = range(3)  # the first states

# A kernel is a vector of these, followed by `_SEASON` for each season and then by `_GROWTH`. A
# `fading` is the power at which the variance falls with the harmonic, and the rest are logarithms.
# A season's `change` and `growth` are relative to its size.
_TREND = ("noise", "walk", "memory", "fast_slope", "slow_slope")
_TIMESCALES = ("memory_steps", "fast_slope_steps", "slow_slope_steps")
_SEASON, _GROWTH = ("size", "fading", "change", "change_fading"), ("growth", "growth_steps")
_GROWING_HARMONICS = 3
_DIFFUSE = 100.0  # a level's prior variance, over that of everything else


class Dynamics(NamedTuple):
    """What the Kalman filter needs of each kernel, scaled so that one step adds a variance of 1."""

    noise: Array
    rates: Array  # [S, d], as `kalman.covariances` takes them
    timescales: Array
    start: Array  # each state's variance before any row, but for the level's

    def taking(self, which: Indices | slice) -> "Dynamics":
        return Dynamics._make(values[which] for values in self)


@dataclass(frozen=True)
class Layout:
    """The states that all the series of a table have."""

    periods: tuple[float, ...]
    harmonics: tuple[int, ...]  # of each season

    @cached_property
    def names(self) -> list[str]:
        seasons = [f"season{j}_{name}" for j in range(len(self.periods)) for name in _SEASON]
        return [*_TREND, *_TIMESCALES, *seasons, *_GROWTH * bool(seasons)]

    @cached_property
    def level(self) -> int:
        """The level's place. The fading states come before it, and the harmonics after."""
        return 3 + 2 * min([_GROWING_HARMONICS, *self.harmonics[:1]]) * bool(self.periods)

    @cached_property
    def size(self) -> int:
        return self.level + 1 + 2 * len(self.frequencies)

    @cached_property
    def feeds(self) -> Indices:
        return np.array([-1, self.level, *range(self.level, 2 * self.level - 2)], np.intp)

    @cached_property
    def frequencies(self) -> Array:
        return np.asarray(self._waves[0])

    def of_season(self, season: int) -> Mask:
        """Which states are harmonics of this season."""
        return np.append(np.zeros(self.level + 1, np.bool_), np.repeat(self._waves[1] == season, 2))

    def observed(self, ticks: Array) -> Array:
        """The weight of each state in an observation at each time, [n, d]."""
        distinct, places = np.unique(ticks, return_inverse=True)
        H = np.zeros((len(distinct), self.size))
        H[:, [MEMORY, self.level]] = 1.0
        H[:, self.level + 1 :] = waves(distinct, self.frequencies)
        return H[places]

    def dynamics(self, kernels: Array) -> Dynamics:
        level, (noise, walk, *others) = self.level, np.exp(kernels[:, : len(_TREND)].T)
        rates, start = np.zeros((2, len(kernels), self.size))
        rates[:, :3], rates[:, level] = np.transpose(others), walk
        seasons = kernels[:, len(_TREND) + len(_TIMESCALES) :].T[..., None]
        for j in range(len(self.periods)):
            size, fading, change, change_fading = seasons[4 * j : 4 * j + 4]
            own, orders = self.of_season(j), np.repeat(self._waves[2][self._waves[1] == j], 2)
            start[:, own] = np.exp(size) * _shares(orders**-fading)
            rates[:, own] = np.exp(size + change) * _shares(orders**-change_fading)
        if self.periods:
            growing = start[:, level + 1 : 2 * level - 2]
            rates[:, 3:level] = np.exp(seasons[0] + seasons[-2]) * _shares(growing)
        timescales = np.exp(kernels.take([5, 6, 7, *[-1] * (level - 3)], axis=1))
        start[:, :level] = rates[:, :level]
        moving = rates[:, 1:].sum(axis=1) - rates[:, MEMORY] * np.expm1(-2.0 / timescales[:, 0])
        unit = noise + moving
        return Dynamics(noise / unit, rates / unit[:, None], timescales, start / unit[:, None])

    def first_covariances(self, dynamics: Dynamics, level_variances: Array) -> Array:
        """The states' covariances before any row. A level's variance of 0 leaves it diffuse."""
        variances = dynamics.start.copy()
        diffuse = _DIFFUSE * (1.0 + variances.sum(axis=1))
        variances[:, self.level] = np.where(level_variances > 0, level_variances, diffuse)
        return variances[:, :, None] * np.eye(self.size)

    def carried(self, dynamics: Dynamics, H: Array, lags: Array) -> Array:
        """Turn weights on the state at some times into weights on the state `lags` before."""
        level, tau = self.level, dynamics.timescales
        lost, G = -np.expm1(-np.abs(lags)[:, None] / tau), H.copy()
        G[:, MEMORY] *= 1.0 - lost[:, MEMORY]
        G[:, 1:level] = np.sign(lags)[:, None] * (tau * lost)[:, 1:] * H[:, self.feeds[1:]]
        return G

    def disturbance(self, dynamics: Dynamics, H: Array, lags: Array, *, joint: bool) -> Array:
        """The variance [n] that those lags add, or with one kernel, their covariance [n, n]."""
        first, other = (H[:, None], lags[:, None]) if joint else (H, lags)
        shared = np.minimum(np.abs(other), np.abs(lags)) * (other * lags > 0)
        apart, level, rates = np.abs(other - lags), self.level, dynamics.rates
        total: Array = shared * np.vecdot(first[..., level:], H[:, level:] * rates[:, level:])
        for i, walk in enumerate(self.feeds):
            tau = dynamics.timescales[:, i]
            lost, later = -np.expm1(-shared / tau), -np.expm1(-apart / tau)
            if walk < 0:
                total += rates[:, i] * lost * (2.0 - lost) * (1.0 - later)
            else:
                spread = np.maximum(2.0 * (shared / tau - lost) - lost**2 * (1.0 - later), 0.0)
                total += rates[:, i] * tau**2 * spread * first[..., walk] * H[:, walk]
        return total

    @cached_property
    def _waves(self) -> Array:
        """Each harmonic's frequency, season and order. A longer season repeats none."""
        found: dict[float, tuple[float, int, int]] = {}
        for j, (period, count) in enumerate(zip(self.periods, self.harmonics, strict=True)):
            for order in range(1, count + 1):
                found.setdefault(float(f"{order / period:.9g}"), (order / period, j, order))
        return np.reshape(list(found.values()), (-1, 3)).T


def waves(ticks: Array, frequencies: Array) -> Array:
    """The cosine and the sine of each frequency at each time, [n, 2 · frequencies]."""
    angles = 2.0 * np.pi * np.outer(ticks, frequencies)
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(ticks), -1)


def _shares(weights: Array) -> Array:
    """Shares of a variance among cosines and sines, of which each pair counts once."""
    shares: Array = 2.0 * weights / weights.sum(axis=1, keepdims=True)
    return shares
