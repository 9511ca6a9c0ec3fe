"""The cached factors that answer a prediction in O(M²) a row (eqs. 3 and 6)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import lift_points, lift_pseudo_inputs
from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import block_slices
from core.numerics.moments import Moments

_LARGEST_LOG_NOISE = 50.0
_SMALL_PRODUCT = 1_000_000  # multiply-adds, within which a plain product beats a triangular one


@dataclass(frozen=True)
class Predictor:
    """With k the kernel between a row and the pseudo-inputs, and variances relative to c:

    mean = kᵀ mean_weights,  latent = 1 − ‖R k‖²,  noise = σ² exp(kᵀ log_noise_weights).
    """

    hyper: Hyperparameters
    mean_weights: Array  # [M]
    log_noise_weights: Array  # [M]
    variance_factor: Array  # R [M, M], lower triangular

    def mean(self, X: Array) -> Array:
        mean = np.empty(len(X))
        for rows in self._slices(X):
            mean[rows] = self.mean_weights @ self._kernel(X[rows])
        return mean

    def moments(self, X: Array) -> Moments:
        mean, explained, log_noise = np.empty((3, len(X)))
        for rows in self._slices(X):
            k = self._kernel(X[rows])
            mean[rows] = self.mean_weights @ k
            log_noise[rows] = self.log_noise_weights @ k
            Rk = self._times_factor(k)
            explained[rows] = blas.column_dots(Rk, Rk)
        return Moments(mean, np.maximum(1.0 - explained, 0.0), self._noise(log_noise))

    def latent_covariance(self, X: Array) -> Array:
        U = self.hyper.input_map.apply(X)
        Rk = self._times_factor(self.hyper.kernel.values(self._exponents(U)))
        prior, _ = self.hyper.kernel.between(U, U)
        return prior - Rk.T @ Rk

    def gradients(self, X: Array) -> tuple[Array, Array]:
        """Derivatives of the mean and of `latent + noise` by each input, [n, D] each."""
        input_map, Z = self.hyper.input_map, self.hyper.pseudo_inputs
        gradients = np.empty((2, *X.shape))
        for rows in self._slices(X):
            U = input_map.apply(X[rows])
            k = self._exponents(U)
            self.hyper.kernel.apply(k, slope := np.empty_like(k))
            by_noise = np.outer(self.log_noise_weights, self._noise(self.log_noise_weights @ k))
            RRk = blas.lower_times(self.variance_factor, self._times_factor(k), transpose=True)
            slope[slope < 1e-30] = 0.0  # past the kernel's clamp, where distances can be huge
            for out, dk in zip(
                gradients, (self.mean_weights[:, None], by_noise - 2.0 * RRk), strict=True
            ):
                dt = dk * slope  # [M, B]
                out[rows] = input_map.transposed(dt.T @ Z - dt.sum(axis=0)[:, None] * U)
        return gradients[0], gradients[1]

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
        """R k. May overwrite k."""
        if k.shape[1] == 1 or k.size * len(k) <= _SMALL_PRODUCT:
            return self.variance_factor @ k
        return blas.lower_times(self.variance_factor, k)

    def _noise(self, log_noise: Array) -> Array:
        bounded = np.minimum(np.maximum(log_noise, -_LARGEST_LOG_NOISE), _LARGEST_LOG_NOISE)
        noise: Array = self.hyper.noise * np.exp(bounded)
        return noise
