"""Basis functions with Gaussian priors on their weights, added to a Gaussian process.

With φ a row's basis values times their blocks' scales, they add φᵀφ′ to the covariance. Replies
and model files call them `terms`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.gp.bases import Basis, LinearSplines, RandomEffects, Unfitted, sum_by_input
from core.numerics.arrays import Array, Indices

_LARGEST_LOG_FACTOR = 4.0


class DesignMatrix(NamedTuple):
    """The basis functions' values at some rows, before any scale."""

    values: Array  # [P, n]
    unfitted: Array  # [S, n]


@dataclass(frozen=True, eq=False)
class BasisExpansion:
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

    def with_levels(self, codes: int, count: int) -> tuple["BasisExpansion", Indices]:
        """Add random effects up to `count` levels, and say where the present functions go."""
        bases = (
            b.with_levels(codes, count) if isinstance(b, RandomEffects) else b for b in self.bases
        )
        more = BasisExpansion(tuple(bases), self.scales)
        in_block = np.arange(len(self)) - np.searchsorted(self.blocks, self.blocks)
        return more, np.searchsorted(more.blocks, self.blocks) + in_block

    def design(self, columns: Array) -> DesignMatrix:
        values = np.vstack([basis.values(columns) for basis in self.bases])
        return DesignMatrix(
            values, np.vstack([basis.unfitted_values(columns) for basis in self.bases])
        )

    def unfitted_variance(self, design: DesignMatrix) -> Array:
        return self._unfitted_scales**2 @ design.unfitted**2

    def unfitted_covariance(self, columns: Array, design: DesignMatrix) -> Array:
        """The unfitted functions' covariance. Unseen levels count as one, which widens a sum."""
        covariance = np.zeros((columns.shape[1],) * 2)
        scaled = self._unfitted_scales[:, None] * design.unfitted
        for function, source in zip(scaled, self._unfitted.codes, strict=True):
            if function.any():
                shared = source < 0 or columns[source, :, None] == columns[source]
                covariance += np.outer(function, function) * shared
        return covariance

    def pull_back(self, columns: Array, by_phi: Array) -> Array:
        """Turn a gradient by φ [P, n] into one by the rows [n, D]."""
        ends = np.cumsum([len(basis) for basis in self.bases[:-1]], dtype=np.intp)
        parts = zip(self.bases, np.split(by_phi * self.weights, ends), strict=True)
        gradient: Array = np.add.reduce([basis.pull_back(columns, own) for basis, own in parts])
        return gradient

    def unfitted_gradient(self, columns: Array, design: DesignMatrix) -> Array:
        """The gradient of `unfitted_variance` by the rows, [n, D]."""
        slopes = np.vstack([basis.unfitted_slopes(columns) for basis in self.bases])
        slopes *= 2.0 * self._unfitted_scales[:, None] ** 2 * design.unfitted
        return sum_by_input(self._unfitted.inputs, slopes, len(columns))

    def scale_gradient(self, by_log_weights: Array, by_unfitted_variances: Array) -> Array:
        """The gradient by `scales`, from those by each function's log scale or variance."""
        gradient = np.bincount(self.blocks, by_log_weights) / self.scales
        np.add.at(
            gradient, self._unfitted.blocks, 2.0 * self._unfitted_scales * by_unfitted_variances
        )
        return gradient

    @cached_property
    def blocks_by_basis(self) -> list[Indices]:
        numbered, first = [], 0
        for basis in self.bases:
            numbered.append(basis.blocks + first)
            first = numbered[-1][-1] + 1
        return numbered

    @cached_property
    def _unfitted(self) -> Unfitted:
        pairs = zip(self.bases, self.blocks_by_basis, strict=True)
        each = [
            basis.unfitted._replace(blocks=basis.unfitted.blocks + own[0]) for basis, own in pairs
        ]
        return Unfitted(*np.hstack(each))

    @cached_property
    def _unfitted_scales(self) -> Array:
        return self.scales[self._unfitted.blocks]


@dataclass(frozen=True, eq=False)
class NoiseCurves:
    """Heteroscedastic noise: a factor whose logarithm is a sum of splines of each input.

    The sum is squashed, so that a pile of equal targets cannot take the noise to nothing.
    """

    splines: LinearSplines
    weights: Array

    def log_factor(self, splines: Array) -> Array:
        """The logarithm of the factor, given the splines' values."""
        return _LARGEST_LOG_FACTOR * np.tanh(self.weights @ splines / _LARGEST_LOG_FACTOR)

    def weight_gradient(self, splines: Array, by_log_factor: Array) -> Array:
        gradient: Array = np.dot(splines, by_log_factor * self._squashing(splines))
        return gradient

    def input_gradient(self, columns: Array) -> Array:
        """The gradient of `log_factor` by the rows, [n, D]."""
        slopes = self.weights[:, None] * self.splines.slopes(columns)
        slopes *= self._squashing(self.splines.values(columns))
        return sum_by_input(self.splines.inputs, slopes, len(columns))

    def _squashing(self, splines: Array) -> Array:
        return 1.0 - (self.log_factor(splines) / _LARGEST_LOG_FACTOR) ** 2
