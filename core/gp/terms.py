"""Terms: bases whose weights have Gaussian priors, added to a Gaussian process.

With φ a row's basis values times their blocks' scales, the terms add φᵀφ′ to the covariance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.gp.bases import Basis, Levels, Ramps, Strays, sum_by_input
from core.numerics.arrays import Array, Indices

_LARGEST_LOG_FACTOR = 4.0


class Design(NamedTuple):
    """What the terms make of some rows, before any scale."""

    values: Array  # [P, n]
    strays: Array  # [S, n]


@dataclass(frozen=True, eq=False)
class Terms:
    bases: tuple[Basis, ...]
    scales: Array  # for each block, its weights' prior standard deviation, relative to √c

    def __len__(self) -> int:
        return sum(map(len, self.bases))

    @cached_property
    def blocks(self) -> Indices:
        """Each function's place in `scales`."""
        return np.concatenate(self.blocks_by_basis)

    @cached_property
    def weights(self) -> Array:
        """Each function's scale, as a column."""
        return self.scales[self.blocks, None]

    def with_levels(self, codes: int, count: int) -> tuple["Terms", Indices]:
        """As `Levels.with_levels`, and the places that the present functions then have."""
        bases = (b.with_levels(codes, count) if isinstance(b, Levels) else b for b in self.bases)
        more = Terms(tuple(bases), self.scales)
        in_block = np.arange(len(self)) - np.searchsorted(self.blocks, self.blocks)
        return more, np.searchsorted(more.blocks, self.blocks) + in_block

    def design(self, columns: Array) -> Design:
        values = np.vstack([basis.values(columns) for basis in self.bases])
        return Design(values, np.vstack([basis.stray_values(columns) for basis in self.bases]))

    def stray_variance(self, design: Design) -> Array:
        return self._stray_scales**2 @ design.strays**2

    def stray_covariance(self, columns: Array, design: Design) -> Array:
        """All unseen levels share a code, so they covary, which errs on the wide side for a sum."""
        covariance = np.zeros((columns.shape[1],) * 2)
        scaled = self._stray_scales[:, None] * design.strays
        for stray, source in zip(scaled, self._strays.codes, strict=True):
            if stray.any():
                shared = source < 0 or columns[source, :, None] == columns[source]
                covariance += np.outer(stray, stray) * shared
        return covariance

    def pull_back(self, columns: Array, by_phi: Array) -> Array:
        """A gradient by φ [P, n] to one by the rows [n, D]."""
        ends = np.cumsum([len(basis) for basis in self.bases[:-1]], dtype=np.intp)
        parts = zip(self.bases, np.split(by_phi * self.weights, ends), strict=True)
        gradient: Array = np.add.reduce([basis.pull_back(columns, own) for basis, own in parts])
        return gradient

    def stray_gradient(self, columns: Array, design: Design) -> Array:
        """Of `stray_variance` by the rows, [n, D]."""
        slopes = np.vstack([basis.stray_slopes(columns) for basis in self.bases])
        slopes *= 2.0 * self._stray_scales[:, None] ** 2 * design.strays
        return sum_by_input(self._strays.inputs, slopes, len(columns))

    def scale_gradient(self, by_log_weights: Array, by_stray_variances: Array) -> Array:
        """From gradients by the log of each function's scale, and by each stray's squared scale."""
        gradient = np.bincount(self.blocks, by_log_weights) / self.scales
        np.add.at(gradient, self._strays.blocks, 2.0 * self._stray_scales * by_stray_variances)
        return gradient

    @cached_property
    def blocks_by_basis(self) -> list[Indices]:
        numbered, first = [], 0
        for basis in self.bases:
            numbered.append(basis.blocks + first)
            first = numbered[-1][-1] + 1
        return numbered

    @cached_property
    def _strays(self) -> Strays:
        pairs = zip(self.bases, self.blocks_by_basis, strict=True)
        each = [basis.strays._replace(blocks=basis.strays.blocks + own[0]) for basis, own in pairs]
        return Strays(*np.hstack(each))

    @cached_property
    def _stray_scales(self) -> Array:
        return self.scales[self._strays.blocks]


@dataclass(frozen=True, eq=False)
class NoiseCurves:
    """A factor on the noise, whose logarithm is a sum of curves, one for each input.

    The sum is squashed, so that a pile of equal targets cannot take the noise to nothing.
    """

    ramps: Ramps
    weights: Array

    def log_factor(self, ramps: Array) -> Array:
        """Given the ramps' values."""
        return _LARGEST_LOG_FACTOR * np.tanh(self.weights @ ramps / _LARGEST_LOG_FACTOR)

    def weight_gradient(self, ramps: Array, by_log_factor: Array) -> Array:
        gradient: Array = np.dot(ramps, by_log_factor * self._squashing(ramps))
        return gradient

    def input_gradient(self, columns: Array) -> Array:
        """Of `log_factor` by the rows, [n, D]."""
        slopes = self.weights[:, None] * self.ramps.slopes(columns)
        slopes *= self._squashing(self.ramps.values(columns))
        return sum_by_input(self.ramps.inputs, slopes, len(columns))

    def _squashing(self, ramps: Array) -> Array:
        return 1.0 - (self.log_factor(ramps) / _LARGEST_LOG_FACTOR) ** 2
