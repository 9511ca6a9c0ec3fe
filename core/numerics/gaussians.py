"""Joint Gaussians, and functions of them whose moments have no closed form."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss, hermevander

from core.numerics import blas
from core.numerics.arrays import Array

_ORDERS = np.arange(1, 9)
_NODES, _WEIGHTS = hermegauss(20)
_PROJECTION = (hermevander(_NODES, _ORDERS[-1])[:, 1:] * _WEIGHTS[:, None]).T / np.sqrt(
    2.0 * math.pi * np.cumprod(_ORDERS)[:, None]
)
_STEP = 1e-4


class HermiteExpansion(NamedTuple):
    """Each row's function of its own standard normal, in orthonormal Hermite polynomials."""

    coefficients: Array  # [orders, n]

    @classmethod
    def of(cls, function: Callable[[float], Array], largest_variance: Array) -> "HermiteExpansion":
        values = np.array([function(u) for u in _NODES.tolist()])
        rough = cls(_PROJECTION @ (values - values[len(values) // 2]))
        allowed = largest_variance / np.maximum(rough.variance, largest_variance)
        return cls(rough.coefficients * np.sqrt(allowed))

    @property
    def variance(self) -> Array:
        return blas.column_dots(self.coefficients, self.coefficients)

    def covariance(self, correlation: Array) -> Array:
        """The functions' covariance by Mehler's formula, given the normals' correlation."""
        total = np.zeros_like(correlation)
        for own in self.coefficients[::-1]:
            total += np.outer(own, own)
            total *= correlation
        return total


def correlation(covariance: Array, variance: Array) -> Array:
    """The correlation matrix of a covariance that has `variance` in place of its diagonal."""
    sd = np.sqrt(np.maximum(variance, 1e-150))
    scaled: Array = np.clip(covariance / np.outer(sd, sd), -1.0, 1.0)
    np.fill_diagonal(scaled, 1.0)
    return scaled


def correlated(draws: Array, correlation: Array) -> Array:
    """Give independent standard normal draws [count, n] this correlation."""
    return draws @ root(correlation).T


def root(correlation: Array) -> Array:
    """A matrix R for which R Rᵀ is the correlation, and which is lower triangular if it can be."""
    try:
        return blas.cholesky(correlation)
    except np.linalg.LinAlgError:  # without noise, rounding can do more harm than jitter mends
        values, vectors = np.linalg.eigh(correlation)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)))


def slopes(function: Callable[[Array, Array], Array], mean: Array, variance: Array) -> Array:
    """The derivatives of an expectation [..., n] by a Gaussian's mean and variance, [..., 2, n].

    An expectation is smooth on the scale of the standard deviation, which suits differences.
    """
    dm, dv = _STEP * np.maximum(np.sqrt(variance), _STEP * np.abs(mean)), _STEP * variance
    by_mean = (function(mean + dm, variance) - function(mean - dm, variance)) / (2.0 * dm)
    by_variance = (function(mean, variance + dv) - function(mean, variance - dv)) / (2.0 * dv)
    return np.stack([by_mean, by_variance], axis=-2)
