"""The linear map u = P x into the space where the kernel and the pseudo-inputs Z live.

Sums over a block's rows use `np.dot`, because `@` holds the GIL when its result is small.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import Block, lift


@dataclass(frozen=True)
class InputMap(ABC):
    weights: Array

    @abstractmethod
    def apply(self, X: Array) -> Array:
        """Rows [n, D] to points [n, G]."""

    @abstractmethod
    def transposed(self, dU: Array) -> Array:
        """A gradient by points [n, G] to one by rows [n, D]."""

    @abstractmethod
    def weight_gradient(self, X: Array, dU: Array) -> Array:
        """A gradient by the points of rows X to one by the weights."""

    @abstractmethod
    def exponents(self, Z: Array, block: Block, out: Array) -> None:
        """Fill `out` [M, B] with t = −½‖z − u‖²."""

    @abstractmethod
    def pull_back(self, Z: Array, block: Block, dt: Array) -> tuple[Array, Array]:
        """A gradient by `exponents` to those by Z and by the weights."""


class Scales(InputMap):
    """Diagonal P: one inverse length scale an input (ARD, eq. 1).

    The scales are folded into Z, so that a block's rows are read but never rescaled.
    """

    def apply(self, X: Array) -> Array:
        return X * self.weights

    def transposed(self, dU: Array) -> Array:
        return dU * self.weights

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return blas.column_dots(X, dU)

    def exponents(self, Z: Array, block: Block, out: Array) -> None:
        np.dot(self.weights**2, block.squares, out=block.lifted[-1])
        left = lift_pseudo_inputs(Z)
        left[:, :-2] *= self.weights
        np.matmul(left, block.lifted, out=out)

    def pull_back(self, Z: Array, block: Block, dt: Array) -> tuple[Array, Array]:
        sums = np.dot(dt, block.lifted[:-1].T)  # the ones give dt's row sums
        pull, by_row = sums[:, :-1], np.ones(len(Z)) @ dt
        dZ = pull * self.weights - sums[:, -1:] * Z
        return dZ, blas.column_dots(Z, pull) - self.weights * np.dot(block.squares, by_row)


class Projection(InputMap):
    """A full G×D matrix P (DR, eq. 9)."""

    def apply(self, X: Array) -> Array:
        return X @ self.weights.T

    def transposed(self, dU: Array) -> Array:
        return dU @ self.weights

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return dU.T @ X

    def exponents(self, Z: Array, block: Block, out: Array) -> None:
        np.matmul(lift_pseudo_inputs(Z), lift_points(self.weights @ block.X), out=out)

    def pull_back(self, Z: Array, block: Block, dt: Array) -> tuple[Array, Array]:
        U = lift(self.weights @ block.X)[:-1]  # the ones give dt's row and column sums
        by_Z, by_U = np.dot(dt, U.T), lift(Z.T)[:-1] @ dt
        dU = by_U[:-1] - by_U[-1] * U[:-1]
        return by_Z[:, :-1] - by_Z[:, -1:] * Z, np.dot(dU, block.X.T)


def lift_pseudo_inputs(Z: Array) -> Array:
    """Rows (z, −½‖z‖², −½). One product with `lift_points` gives every t = −½‖z − u‖²."""
    lifted = np.empty((len(Z), Z.shape[1] + 2))
    lifted[:, :-2], lifted[:, -2], lifted[:, -1] = Z, -0.5 * np.vecdot(Z, Z), -0.5
    return lifted


def lift_points(U: Array) -> Array:
    """Columns (u, 1, ‖u‖²)."""
    lifted = lift(U)
    lifted[-1] = blas.column_dots(U, U)
    return lifted


def pull_back_among(Z: Array, dt: Array) -> Array:
    """A symmetric gradient by t = −½‖z − z′‖² to one by Z."""
    dZ: Array = 2.0 * (dt @ Z - dt.sum(axis=1)[:, None] * Z)
    return dZ
