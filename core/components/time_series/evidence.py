"""The evidence of many series under many kernels. Series with the same times share a filter."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from core.components.time_series.kernel import Dynamics, Layout
from core.components.time_series.panel import Panel
from core.numerics.arrays import Array, Indices, Mask
from core.numerics.blocks import OrderedMap
from core.numerics.compiled import kalman

_TEMPER, _TEMPERED_ROWS = 1.25, 60
_BATCH, _CELLS = 128, 200_000  # series that share a filter; numbers in one of its arrays


def temperature(lengths: Indices) -> Array:
    """What the log evidence is divided by, since it is sharper than any kernel deserves."""
    return _TEMPER * np.sqrt(np.maximum(lengths / _TEMPERED_ROWS, 1.0))


@dataclass(frozen=True, eq=False)
class Evidence:
    """The tempered log evidence of a panel's series, with each one's variance integrated out."""

    layout: Layout
    panel: Panel
    values: Array  # [n, A], on each of several scales
    log_jacobians: Array  # [S, A], of the rows but each series' first
    usual_variance: Array  # [S], to which known errors are relative

    def of_series(self, which: Mask) -> "Evidence":
        rows, by_series = self.panel.each_row(which), (self.log_jacobians, self.usual_variance)
        return Evidence(
            self.layout, self.panel[rows], self.values[rows], *(v[which] for v in by_series)
        )

    @cached_property
    def work(self) -> float:
        """About the multiply-adds that one kernel costs."""
        d, longest = self.layout.size, self.panel.lengths[[b[-1] for b in self._batches]].sum()
        return float(d * (4 * (d + 30) * longest + 2 * self.values.size))

    def under(self, kernels: Array, map_blocks: OrderedMap) -> Array:
        """[S, kernels, A]."""
        logs = np.empty((len(self.panel.numbers), len(kernels), self.values.shape[1]))
        scored = map_blocks(partial(self._of_batch, self.layout.dynamics(kernels)), self._batches)
        for batch, found in zip(self._batches, scored, strict=True):
            logs[batch] = found
        return logs

    @cached_property
    def _known(self) -> Array:
        return self.panel.known / self.panel.each_row(self.usual_variance)

    @cached_property
    def _batches(self) -> list[Indices]:
        """Sets of series whose times and noise all begin as the longest one's, which is last."""
        panel, alike = self.panel, dict[bytes, list[int]]()
        gaps = np.where(panel.places > 0, np.diff(panel.ticks, prepend=0.0), 1.0)
        oddities = np.column_stack([gaps - 1.0, panel.noise - 1.0, self._known])
        oddities.round(9, out=oddities)
        oddities += 0.0  # so that −0 has the bytes of 0
        is_plain = panel.sums(np.asarray(oddities.any(axis=1))) == 0
        for s in np.argsort(panel.lengths, kind="stable").tolist():
            key = b"" if is_plain[s] else oddities[panel.bounds[s] : panel.bounds[s + 1]].tobytes()
            alike.setdefault(key, []).append(s)
        return [b for own in alike.values() for b in np.array_split(own, -(-len(own) // _BATCH))]

    def _of_batch(self, dynamics: Dynamics, batch: Indices) -> Array:
        lengths, firsts = self.panel.lengths[batch], self.panel.bounds[batch]
        places, rows = np.arange(n := lengths[-1])[:, None], slice(firsts[-1], firsts[-1] + n)
        is_row = places < lengths
        Y = self.values[firsts + is_row * places] - self.values[firsts]
        H, parts = self.layout.observed(self.panel.ticks[rows]), []
        size = _CELLS // (Y.size + H.size) + 1
        for first in range(0, len(dynamics.noise), size):
            errors, F = self._filtered(dynamics.taking(slice(first, first + size)), rows, H, Y)
            errors *= errors
            errors *= is_row[:, :, None]
            squares = ((1.0 / F)[:, None] @ errors.reshape(*F.shape, -1)).reshape(-1, *Y.shape[1:])
            determinants = (np.cumsum(np.log(F), axis=1) - np.log(F[:, :1]))[:, lengths - 1, None]
            parts.append(determinants + (lengths[:, None] - 1) * np.log(squares + 1e-300))
        logs = self.log_jacobians[batch, None] - 0.5 * np.concatenate(parts).transpose(1, 0, 2)
        varies = Y.any(axis=(0, 2))  # or else it says nothing
        return np.asarray(
            np.nan_to_num(logs * (varies / temperature(lengths))[:, None, None], nan=-1e300)
        )

    def _filtered(self, dynamics: Dynamics, rows: slice, H: Array, Y: Array) -> tuple[Array, Array]:
        """The errors [kernels, *Y.shape] and their variances, at the times of these rows."""
        K, (n, d), ticks = len(dynamics.noise), H.shape, self.panel.ticks[rows]
        feeds, bounds, H = self.layout.feeds, n * np.arange(K + 1), np.tile(H, (K, 1))
        moves, gains, F = kalman.covariances(
            self.layout.first_covariances(dynamics, np.zeros(K)),
            dynamics.rates,
            dynamics.timescales,
            feeds,
            bounds,
            np.tile(np.diff(ticks, prepend=ticks[0]), K),
            H,
            (np.outer(dynamics.noise, self.panel.noise[rows]) + self._known[rows]).ravel(),
            np.zeros((K * n, 0)),
            np.zeros((0, d)),
        )
        means, columns = np.zeros((K, d, Y[0].size)), np.tile(Y.reshape(n, -1), (K, 1))
        errors = kalman.innovations(means, feeds, bounds, moves, H, gains, F, columns)
        return errors.reshape(K, *Y.shape), F.reshape(K, n)
