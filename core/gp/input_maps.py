"""The map u = P x, or a warping, into the space where the kernel and the pseudo-inputs Z live.

A map reads a row's first `n_inputs` values. Any others are levels' codes, for the basis functions.
Sums over a block's rows use `np.dot`, because `@` holds the GIL when its result is small.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.gp.bases import LinearSplines
from core.gp.block import Block
from core.numerics import blas
from core.numerics.arrays import Array, Indices, Work
from core.numerics.blocks import lift

_FARTHEST, _BISECTIONS = 1e4, 56


@dataclass(frozen=True)
class InputMap(ABC):
    weights: Array

    @property
    def n_inputs(self) -> int:
        return int(self.weights.shape[-1])

    @abstractmethod
    def apply(self, X: Array) -> Array:
        """Map rows [n, D] to points [n, G]."""

    def invert(self, U: Array) -> Array | None:
        """The rows that have these points, or None if the map mixes the inputs."""
        return None

    @abstractmethod
    def transposed(self, X: Array, dU: Array) -> Array:
        """Turn a gradient by the points of rows X into one by those rows, [n, D]."""

    @abstractmethod
    def weight_gradient(self, X: Array, dU: Array) -> Array:
        """Turn a gradient by the points of rows X into one by the weights."""

    @abstractmethod
    def exponents(self, Z: Array, block: Block, out: Work) -> None:
        """Fill `out` [M, B] with t = −½‖z − u‖²."""

    @abstractmethod
    def pull_back(self, Z: Array, block: Block, dt: Work) -> tuple[Array, Array]:
        """Turn a gradient by `exponents` into those by Z and by the weights."""


class Scales(InputMap):
    """Diagonal P: one inverse length scale an input (ARD, eq. 1).

    The scales are folded into Z, so that a block's rows are read but never rescaled.
    """

    def apply(self, X: Array) -> Array:
        return X[:, : self.n_inputs] * self.weights

    def invert(self, U: Array) -> Array:
        return U / self.weights

    def transposed(self, X: Array, dU: Array) -> Array:
        return dU * self.weights

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return blas.column_dots(X[:, : self.n_inputs], dU)

    def exponents(self, Z: Array, block: Block, out: Work) -> None:
        np.dot(block.cast(self.weights**2), block.squares, out=block.lifted[-1])
        left = lift_pseudo_inputs(Z)
        left[:, :-2] *= self.weights
        np.matmul(block.cast(left), block.lifted, out=out)

    def pull_back(self, Z: Array, block: Block, dt: Work) -> tuple[Array, Array]:
        sums = np.dot(dt, block.lifted[:-1].T)  # the ones give dt's row sums
        pull, by_row = sums[:, :-1], np.ones(len(Z), dt.dtype) @ dt
        dZ = pull * self.weights - sums[:, -1:] * Z
        return dZ, blas.column_dots(Z, pull) - self.weights * np.dot(block.squares, by_row)


class Projection(InputMap):
    """A full G×D matrix P (DR, eq. 9)."""

    def apply(self, X: Array) -> Array:
        return X[:, : self.n_inputs] @ self.weights.T

    def transposed(self, X: Array, dU: Array) -> Array:
        return dU @ self.weights

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return dU.T @ X[:, : self.n_inputs]

    def exponents(self, Z: Array, block: Block, out: Work) -> None:
        U = block.cast(self.weights) @ block.X
        np.matmul(block.cast(lift_pseudo_inputs(Z)), lift_points(U), out=out)

    def pull_back(self, Z: Array, block: Block, dt: Work) -> tuple[Array, Array]:
        dZ, dU = _pull_back_between(Z, block.cast(self.weights) @ block.X, dt)
        return dZ, np.dot(dU, block.X.T).astype(np.float64)


@dataclass(frozen=True)
class InputWarping(InputMap):
    """A learned monotone warp of each input: its scale times a positive sum of it and its splines.

    The weights are the D scales, then D factors on the inputs themselves, then one for each spline.
    """

    splines: LinearSplines

    @property
    def n_inputs(self) -> int:
        return (len(self.weights) - len(self.splines)) // 2

    @property
    def scales(self) -> Array:
        return self.weights[: self.n_inputs]

    @cached_property
    def sources(self) -> Indices:
        """The input behind each row of `features`."""
        return np.concatenate([np.arange(self.n_inputs), self.splines.inputs])

    @cached_property
    def matrix(self) -> Array:
        """The linear map from `features` to points."""
        owns = self.sources == np.arange(self.n_inputs)[:, None]
        matrix: Array = owns * self.weights[self.n_inputs :] * self.scales[:, None]
        return matrix

    def features(self, columns: Array) -> Array:
        return np.vstack([columns[: self.n_inputs], self.splines.values(columns)])

    def apply(self, X: Array) -> Array:
        return self.features(X.T).T @ self.matrix.T

    def invert(self, U: Array) -> Array:
        low, high = np.full_like(U, -_FARTHEST), np.full_like(U, _FARTHEST)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_below = self.apply(middle) < U
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        return low

    def transposed(self, X: Array, dU: Array) -> Array:
        slopes = np.vstack([np.ones((self.n_inputs, len(X))), self.splines.slopes(X.T)])
        steepness: Array = slopes.T @ self.matrix.T
        return dU * steepness

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return self.from_matrix_gradient(self.features(X.T) @ dU)

    def from_matrix_gradient(self, transposed: Array) -> Array:
        """Turn a gradient by the transpose of `matrix` into one by the weights."""
        sums = transposed[np.arange(len(self.sources)), self.sources]
        by_scales = np.bincount(self.sources, sums * self.weights[self.n_inputs :])
        return np.concatenate([by_scales, sums * self.scales[self.sources]])

    def exponents(self, Z: Array, block: Block, out: Work) -> None:
        U = block.cast(self.matrix) @ block.once(self.splines, self.features)
        np.matmul(block.cast(lift_pseudo_inputs(Z)), lift_points(U), out=out)

    def pull_back(self, Z: Array, block: Block, dt: Work) -> tuple[Array, Array]:
        features = block.once(self.splines, self.features)
        dZ, dU = _pull_back_between(Z, block.cast(self.matrix) @ features, dt)
        return dZ, self.from_matrix_gradient(np.dot(features, dU.T))


def _pull_back_between(Z: Array, points: Work, dt: Work) -> tuple[Array, Work]:
    """Turn a gradient by t = −½‖z − u‖² into those by Z [M, G] and by the points [G, B]."""
    U = lift(points)[:-1]  # the ones give dt's row and column sums
    by_Z, by_U = np.dot(dt, U.T), lift(Z.T, dt.dtype)[:-1] @ dt
    return by_Z[:, :-1] - by_Z[:, -1:] * Z, by_U[:-1] - by_U[-1] * U[:-1]


def lift_pseudo_inputs(Z: Array) -> Array:
    """Rows (z, −½‖z‖², −½). One product with `lift_points` gives every t = −½‖z − u‖²."""
    lifted = np.empty((len(Z), Z.shape[1] + 2))
    lifted[:, :-2], lifted[:, -2], lifted[:, -1] = Z, -0.5 * np.vecdot(Z, Z), -0.5
    return lifted


def lift_points(U: Work) -> Work:
    """Columns (u, 1, ‖u‖²), for a product with `lift_pseudo_inputs`."""
    lifted = lift(U)
    lifted[-1] = blas.column_dots(U, U)
    return lifted


def pull_back_among(Z: Array, dt: Array) -> Array:
    """Turn a symmetric gradient by t = −½‖z − z′‖² into one by Z."""
    dZ: Array = 2.0 * (dt @ Z - dt.sum(axis=1)[:, None] * Z)
    return dZ
