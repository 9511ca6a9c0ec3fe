"""The learned quantities of one Gaussian process, on standardised inputs and target.

Every variance here is relative to the signal variance c. The best c then has a closed form, the
predictive mean does not depend on it, and all the algebra can use a kernel of unit variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.data.rows import Rows
from core.gp.expansion import BasisExpansion, NoiseCurves
from core.gp.input_maps import InputMap
from core.gp.kernels import Kernel
from core.numerics import blas
from core.numerics.arrays import Array

JITTER = 1e-8


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    input_map: InputMap
    pseudo_inputs: Array  # Z [M, G], also called inducing points; in an exact GP, the rows
    noise: float  # σ²/c
    pseudo_noise: Array | None = None  # h/c [M] (HS, eq. 10)
    noise_weights: Array | None = None  # s [M]: the noise at x is σ² exp(sᵀv(x))
    terms: BasisExpansion | None = None
    noise_curves: NoiseCurves | None = None  # a further factor on the noise
    signal_variance: float | None = None  # c, if rows have a known noise, which does not scale

    def row_noise(self, learned: Array | float, rows: Rows) -> tuple[Array | float, Array | float]:
        """Some rows' learned noise divided by their weights, and their known noise."""
        own = learned if rows.weight is None else learned / rows.weight
        if rows.noise_sd is None:
            return own, 0.0
        return own, rows.noise_sd**2 / (self.signal_variance or 1.0)

    def whitener(self) -> tuple[Array, Array]:
        """L⁻¹, where L Lᵀ = K_M + diag(h) + jitter, and the kernel's slope dK_M/dt."""
        K, slope = self.kernel.between(self.pseudo_inputs, self.pseudo_inputs)
        diagonal = JITTER if self.pseudo_noise is None else JITTER + self.pseudo_noise
        return blas.inverse_cholesky(blas.add_to_diagonal(K, diagonal)), slope


class Gradient(NamedTuple):
    """Derivatives of an objective by the fields of `Hyperparameters`."""

    map_weights: Array
    pseudo_inputs: Array
    noise: float
    pseudo_noise: Array | None = None
    noise_weights: Array | None = None
    term_scales: Array | None = None
    noise_curves: Array | None = None
    signal_variance: float | None = None

    def with_signal_variance(
        self, hyper: Hyperparameters, quadratic: float, rows: int, by_log_known: float
    ) -> "Gradient":
        """Add the derivative by c if c is free, given that by the known noise's log scale."""
        if not (c := hyper.signal_variance):
            return self
        return self._replace(signal_variance=(0.5 * (rows - quadratic / c) - by_log_known) / c)


def best_signal_variance(
    quadratic: float, log_det: float, rows: int, given: float | None = None
) -> tuple[float, float]:
    """The c that minimises −log N(y | 0, c C) unless `given`, and that, from yᵀC⁻¹y and log|C|."""
    if not quadratic >= 0:
        raise np.linalg.LinAlgError("the covariance is singular to working precision")
    if given:
        return given, 0.5 * (log_det + quadratic / given + rows * math.log(2.0 * math.pi * given))
    c = max(quadratic / rows, 1e-20)  # a split's targets may all equal the mean
    return c, 0.5 * (log_det + rows * (1.0 + float(np.log(2.0 * np.pi * c))))
