"""The cached factors that answer a prediction in O(M²) a row (eqs. 3 and 6)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import lift_points, lift_pseudo_inputs
from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import block_slices
from core.numerics.moments import Moments

_LARGEST_LOG_NOISE = 50.0
_SMALL_PRODUCT = 1_000_000  # multiply-adds, within which a plain product beats a triangular one


class Slopes(NamedTuple):
    """Derivatives of `Moments` by each input, [n, D] each."""

    mean: Array
    latent: Array
    noise: Array


@dataclass(frozen=True)
class Predictor:
    """With k the kernel between a row and the pseudo-inputs, and variances relative to c:

    mean = kᵀ mean_weights,  latent = 1 − ‖R k‖²,  noise = σ² exp(kᵀ log_noise_weights).

    Basis functions add ‖φ‖² and their unfitted variance to the 1. For the mean and R, a sparse
    model stacks φ under k, and an exact one adds to k their covariance with its rows.
    """

    hyper: Hyperparameters
    mean_weights: Array
    log_noise_weights: Array  # [M]
    variance_factor: Array  # R, lower triangular
    phi: Array | None = None  # of an exact model's rows [P, M]

    def mean(self, X: Array) -> Array:
        return self.mean_and_noise(X)[0]

    def mean_and_noise(self, X: Array) -> tuple[Array, Array]:
        """The two moments that cost only O(M) a row."""
        mean, log_noise = np.empty((2, len(X)))
        for rows in self._slices(X):
            k = self._kernel(X[rows])
            log_noise[rows] = self.log_noise_weights @ k
            mean[rows] = self.mean_weights @ self._with_terms(k, X[rows])[0]
        return mean, self.noise(X, log_noise)

    def moments(self, X: Array) -> Moments:
        mean, latent, log_noise = np.empty((3, len(X)))
        for rows in self._slices(X):
            k = self._kernel(X[rows])
            log_noise[rows] = self.log_noise_weights @ k
            k, prior = self._with_terms(k, X[rows])
            mean[rows] = self.mean_weights @ k
            Rk = self._times_factor(k)
            latent[rows] = prior - blas.column_dots(Rk, Rk)
        return Moments(mean, np.maximum(latent, 0.0), self.noise(X, log_noise))

    def latent_covariance(self, X: Array) -> Array:
        U = self.hyper.input_map.apply(X)
        k, _ = self._with_terms(self.hyper.kernel.values(self._exponents(U)), X)
        Rk = self._times_factor(k)
        prior, _ = self.hyper.kernel.between(U, U)
        if terms := self.hyper.terms:
            design = terms.design(X.T)
            phi = terms.weights * design.values
            prior += phi.T @ phi + terms.unfitted_covariance(X.T, design)
        return np.asarray(prior - Rk.T @ Rk)

    def gradients(self, X: Array) -> Slopes:
        gradients = np.zeros((3, *X.shape))
        for rows in self._slices(X):
            self._add_gradients(X[rows], Slopes(*gradients[:, rows]))
        return Slopes(*gradients)

    def noise(self, X: Array, log_noise: Array) -> Array:
        """Each row's noise, given its kᵀ log_noise_weights."""
        if curves := self.hyper.noise_curves:
            log_noise = log_noise + curves.log_factor(curves.splines.values(X.T))
        bounded = np.minimum(np.maximum(log_noise, -_LARGEST_LOG_NOISE), _LARGEST_LOG_NOISE)
        noise: Array = self.hyper.noise * np.exp(bounded)
        return noise

    def _add_gradients(self, X: Array, out: Slopes) -> None:
        input_map, Z, terms = self.hyper.input_map, self.hyper.pseudo_inputs, self.hyper.terms
        U, M = input_map.apply(X), len(Z)
        k = self._exponents(U)
        self.hyper.kernel.apply(k, slope := np.empty_like(k))
        slope[slope < 1e-30] = 0.0  # past the kernel's clamp, where distances can be huge
        noise = self.noise(X, self.log_noise_weights @ k)
        Rk = self._times_factor(self._with_terms(k, X)[0])
        by_mean = self.mean_weights[:, None]
        by_latent = -2.0 * blas.lower_times(self.variance_factor, Rk, transpose=True)
        by_noise = np.outer(self.log_noise_weights, noise)
        for gradient, dk in zip(out, (by_mean, by_latent, by_noise), strict=True):
            dt = dk[:M] * slope  # [M, B]
            dU = dt.T @ Z - dt.sum(axis=0)[:, None] * U
            gradient[:, : input_map.n_inputs] = input_map.transposed(X, dU)
        if terms:
            by_mean, by_latent = (
                dk[M:] if self.phi is None else self.phi @ dk for dk in (by_mean, by_latent)
            )
            design = terms.design(X.T)
            by_latent += 2.0 * terms.weights * design.values
            out.mean[...] += terms.pull_back(X.T, by_mean)
            out.latent[...] += terms.pull_back(X.T, by_latent) + terms.unfitted_gradient(
                X.T, design
            )
        if curves := self.hyper.noise_curves:
            out.noise[...] += noise[:, None] * curves.input_gradient(X.T)

    def _with_terms(self, k: Array, X: Array) -> tuple[Array, Array | float]:
        """What the mean's weights and R apply to, and the prior variance."""
        if not (terms := self.hyper.terms):
            return k, 1.0
        design = terms.design(X.T)
        phi = terms.weights * design.values
        prior = 1.0 + blas.column_dots(phi, phi) + terms.unfitted_variance(design)
        return np.vstack([k, phi]) if self.phi is None else k + self.phi.T @ phi, prior

    def _slices(self, X: Array) -> list[slice]:
        return block_slices(len(X), len(self.mean_weights))

    @cached_property
    def _lifted_pseudo_inputs(self) -> Array:
        return lift_pseudo_inputs(self.hyper.pseudo_inputs)

    def _exponents(self, U: Array) -> Array:
        """t = −½‖z − u‖², [M, n]."""
        return self._lifted_pseudo_inputs @ lift_points(U.T)

    def _kernel(self, X: Array) -> Array:
        return self.hyper.kernel.values(self._exponents(self.hyper.input_map.apply(X)))

    def _times_factor(self, k: Array) -> Array:
        """The product R k, which may overwrite k."""
        if k.shape[1] == 1 or k.size * len(k) <= _SMALL_PRODUCT:
            return self.variance_factor @ k
        return blas.lower_times(self.variance_factor, k)
