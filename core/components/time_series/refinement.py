"""Moving each series' kernel from the pool's choice towards its own evidence."""

import numpy as np

from core.components.time_series.filtering import Filtered
from core.numerics.arrays import Array

_DOUBT = 1.2  # how far a series' own entries may well lie from the pool's choice
_FIRST_STEP, _NUDGE = 0.7, 1e-5


class Refinement:
    """Resilient propagation (Riedmiller and Braun, 1993), which needs no line search."""

    def __init__(self, centres: Array) -> None:
        self.kernels, self._centres = centres, centres
        self._steps, self._slopes = np.full(centres.shape, _FIRST_STEP), np.zeros(centres.shape)

    def step(self, evidence_slopes: Array) -> None:
        slopes = evidence_slopes * _DOUBT**2 - (self.kernels - self._centres)
        self._steps *= np.where(slopes * self._slopes < 0, 0.5, 1.2)
        self.kernels, self._slopes = self.kernels + slopes.clip(-self._steps, self._steps), slopes


def evidence_slopes(filtered: Filtered) -> Array:
    """The log evidence's slope by each entry of the kernels but the timescales.

    The smoother gives it by each disturbance's variance (Koopman and Shephard, 1992).
    """
    layout, panel, kernels = filtered.layout, filtered.panel, filtered.priors.kernel
    scores, information, *_ = filtered.smoothed
    variance = panel.sums(filtered.squares) / np.maximum(panel.lengths - 1, 1)
    by_row = 0.5 * (scores**2 / panel.each_row(variance + 1e-300)[:, None] - information)
    gaps = np.diff(panel.ticks, prepend=0.0) * filtered.is_scored
    by_start, by_noise = by_row[panel.bounds[:-1], :-1], panel.sums(by_row[:, -1] * panel.noise)
    by_rate = panel.sums(by_row[:, :-1] * gaps[:, None])
    by_rate[:, : layout.level] *= -np.expm1(-2.0 / filtered.dynamics.timescales)

    def linearised(nudged: Array) -> Array:
        noise, rates, _, start = layout.dynamics(nudged)
        return np.asarray(noise * by_noise + np.vecdot(rates, by_rate) + np.vecdot(start, by_start))

    slopes, here = np.zeros_like(kernels), linearised(kernels)
    for j, name in enumerate(layout.names):
        if not name.endswith("steps"):
            slopes[:, j] = linearised(kernels + _NUDGE * (np.arange(kernels.shape[1]) == j)) - here
    return np.nan_to_num(slopes * ((variance > 0) / _NUDGE)[:, None])
