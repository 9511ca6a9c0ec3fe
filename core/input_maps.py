"""The linear map u = P x into the space where the kernel and the pseudo-inputs Z live."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from core import blas
from core.arrays import Array
from core.blocks import Block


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
        np.matmul(Z * self.weights, block.X, out=out)
        _subtract_half_norms(out, Z, self.weights**2 @ block.squares)

    def pull_back(self, Z: Array, block: Block, dt: Array) -> tuple[Array, Array]:
        by_pseudo_input, by_row = _margins(dt)
        pull = dt @ block.X.T  # [M, D]
        dZ = pull * self.weights - by_pseudo_input[:, None] * Z
        return dZ, blas.column_dots(Z, pull) - self.weights * (block.squares @ by_row)


class Projection(InputMap):
    """A full G×D matrix P (DR, eq. 9)."""

    def apply(self, X: Array) -> Array:
        return X @ self.weights.T

    def transposed(self, dU: Array) -> Array:
        return dU @ self.weights

    def weight_gradient(self, X: Array, dU: Array) -> Array:
        return dU.T @ X

    def exponents(self, Z: Array, block: Block, out: Array) -> None:
        U = self.weights @ block.X  # [G, B]
        np.matmul(Z, U, out=out)
        _subtract_half_norms(out, Z, blas.column_dots(U, U))

    def pull_back(self, Z: Array, block: Block, dt: Array) -> tuple[Array, Array]:
        by_pseudo_input, by_row = _margins(dt)
        U = self.weights @ block.X
        dZ = dt @ U.T - by_pseudo_input[:, None] * Z
        return dZ, (Z.T @ dt - U * by_row) @ block.X.T


def _subtract_half_norms(products: Array, Z: Array, row_norms: Array) -> None:
    """Turn z·u into −½‖z − u‖², as one rank-two update."""
    left, right = np.full((len(Z), 2), -0.5), np.ones((2, len(row_norms)))
    left[:, 0] *= np.vecdot(Z, Z)
    right[1] = row_norms
    blas.add_product(products, left, right)


def _margins(matrix: Array) -> tuple[Array, Array]:
    """Row and column sums; BLAS is faster at them than `sum`."""
    return matrix @ np.ones(matrix.shape[1]), np.ones(len(matrix)) @ matrix


def pull_back_among(Z: Array, dt: Array) -> Array:
    """A symmetric gradient by t = −½‖z − z′‖² to one by Z."""
    dZ: Array = 2.0 * (dt @ Z - dt.sum(axis=1)[:, None] * Z)
    return dZ
