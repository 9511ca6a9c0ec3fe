"""The sparse pseudo-input GP (eqs. 4–6 and 10) and its variational twin, block by block.

docs/method.md derives every line, in these symbols. A first pass over the rows sums A and b,
which give the objective and the posterior. A second pass sums the gradient.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from core.gp.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.gp.input_maps import pull_back_among
from core.gp.objective import Evaluation
from core.gp.predictor import Predictor
from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap, Scratch, add_up, split_rows
from core.options import ObjectiveName
from core.rows import Rows

MEMORY_BUDGET = 320 << 20  # bytes kept between the passes; blocks beyond it are computed twice


class _Whitened(NamedTuple):
    """What both passes need of one block."""

    W: Array  # V = L⁻¹ K_MN with y as one more row, times diag(d)^(−½)  [M + 1, B]
    slope: Array  # dK_MN/dt  [M, B]
    lam: Array  # λ, the prior variance that the pseudo-inputs leave unexplained (eq. 4)  [B]
    noise: Array | float
    d: Array | float  # the diagonal part of the covariance


class _Sums(NamedTuple):
    """The first pass."""

    gram: Array  # the lower triangle of A − I
    b: Array  # V (y/d)
    weighted_squares: float  # Σ y²/d
    log_terms: float  # Σ log d, and for VFE Σ λ/noise


class SparseObjective:
    """The objective on fixed rows, for a fixed number of pseudo-inputs."""

    def __init__(
        self,
        rows: Rows,
        pseudo_inputs: int,
        objective: ObjectiveName,
        each: OrderedMap = map,
        memory_budget: int = MEMORY_BUDGET,
    ) -> None:
        self._rows, self._variational, self._each = len(rows), objective == "vfe", each
        self._blocks = split_rows(rows, pseudo_inputs)
        self._indices, self._scratch = range(len(self._blocks)), Scratch()
        sizes = np.cumsum([2 * 8 * pseudo_inputs * len(block.y) for block in self._blocks])
        self._buffers = [
            np.empty((2 * pseudo_inputs + 1, len(block.y)))
            for block in self._blocks[: np.searchsorted(sizes, memory_budget, side="right")]
        ]
        self._kept: dict[int, _Whitened] = {}

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        L_inv, slope_M = hyper.whitener()
        gram, b, weighted_squares, log_terms = self.sums(hyper, L_inv)
        shrinkage, w, log_det_A = _solve(gram, b)
        c, value = best_signal_variance(
            weighted_squares - float(b @ w), log_terms + log_det_A, self._rows
        )

        residual = np.append(w, -1.0)  # times W, it gives each row's error
        H = np.outer(residual, residual / c)
        H[:-1, :-1] += shrinkage
        second_pass = partial(self._block_gradient, hyper, L_inv, H)
        dZ, dP, d_log_noise, ds, excess_gram = add_up(self._each(second_pass, self._indices))

        # ∂/∂K_M = ½ L⁻ᵀ S L⁻¹. The noise function's part comes through the derivative of L.
        lower = gram - excess_gram
        if hyper.noise_weights is not None:
            lower -= np.tril(np.outer(hyper.noise_weights, ds))
        S = blas.mirrored(lower) + H[:-1, :-1]
        half = np.ascontiguousarray(blas.lower_times(L_inv, S, transpose=True).T)
        dK_M = 0.5 * blas.lower_times(L_inv, half, transpose=True)
        gradient = Gradient(
            map_weights=dP,
            pseudo_inputs=dZ + pull_back_among(hyper.pseudo_inputs, dK_M * slope_M),
            noise=d_log_noise / hyper.noise,
            pseudo_noise=None if hyper.pseudo_noise is None else dK_M.diagonal().copy(),
            noise_weights=None if hyper.noise_weights is None else ds,
        )
        return Evaluation(value, c, gradient, partial(_predictor, hyper, L_inv, shrinkage, w))

    def sums(self, hyper: Hyperparameters, L_inv: Array) -> _Sums:
        first_pass = partial(self._block_sums, hyper, L_inv)
        WW, log_terms = add_up(self._each(first_pass, self._indices))
        return _Sums(WW[:-1, :-1], WW[-1, :-1], float(WW[-1, -1]), log_terms)

    def _whiten(self, hyper: Hyperparameters, L_inv: Array, index: int) -> _Whitened:
        block, M = self._blocks[index], len(L_inv)
        if index < len(self._buffers):
            buffer = self._buffers[index]
        else:
            buffer = self._scratch.array("whitened", (2 * M + 1, len(block.y)))
        W, V, slope = buffer[: M + 1], buffer[:M], buffer[M + 1 :]
        hyper.input_map.exponents(hyper.pseudo_inputs, block, out=V)
        hyper.kernel.apply(V, slope)
        blas.lower_times(L_inv, V)
        lam = np.maximum(1.0 - blas.column_dots(V, V), 0.0)
        s = hyper.noise_weights
        noise = hyper.noise if s is None else hyper.noise * np.exp(s @ V)
        d = noise if self._variational else noise + lam
        W[-1] = block.y
        W *= 1.0 / np.sqrt(d)
        return _Whitened(W, slope, lam, noise, d)

    def _block_sums(self, hyper: Hyperparameters, L_inv: Array, index: int) -> tuple[Array, float]:
        W, _, lam, noise, d = whitened = self._whiten(hyper, L_inv, index)
        if index < len(self._buffers):
            self._kept[index] = whitened
        log_terms = np.log(d) + lam / noise if self._variational else np.log(d)
        return blas.lower_gram(W), float(log_terms.sum())

    def _block_gradient(
        self, hyper: Hyperparameters, L_inv: Array, H: Array, index: int
    ) -> tuple[Array, Array, float, Array | float, Array | float]:
        W, slope, lam, noise, d = self._kept.get(index) or self._whiten(hyper, L_inv, index)
        HW = np.matmul(H, W, out=self._scratch.array("HW", W.shape))
        e = np.maximum(blas.column_dots(W, HW) + (1.0 - lam) / d, 0.0)
        W, dV, root_d = W[:-1], HW[:-1], np.sqrt(d)  # dV ends as √d ∂/∂V

        # ∂/∂ log noise
        rho = 0.5 * (1.0 - e - lam / noise if self._variational else (1.0 - e) * noise / d)
        ds: Array | float = 0.0
        if hyper.noise_weights is not None:
            scaled_rho = rho * root_d
            blas.add_outer(dV, hyper.noise_weights, scaled_rho)
            ds = np.dot(W, scaled_rho)

        excess_gram: Array | float = 0.0
        if not self._variational:  # W has done its work, and becomes E in two steps
            root_e = np.sqrt(e)
            W *= root_e
            excess_gram = blas.lower_gram(W)
            W *= root_e
            dV += W

        dt = blas.lower_times(L_inv, dV, transpose=True)
        dt *= slope
        dt *= 1.0 / root_d
        dZ, dP = hyper.input_map.pull_back(hyper.pseudo_inputs, self._blocks[index], dt)
        return dZ, dP, float(rho.sum()), ds, excess_gram


@dataclass(frozen=True)
class SparsePosterior:
    """A and b are sums over rows, so more rows can be added exactly."""

    objective: ObjectiveName
    gram: Array  # the lower triangle of A − I
    b: Array
    predictor: Predictor

    @classmethod
    def prior(cls, hyper: Hyperparameters, objective: ObjectiveName) -> "SparsePosterior":
        M = len(hyper.pseudo_inputs)
        vector, matrix = np.zeros(M), np.zeros((M, M))
        return cls(objective, matrix, vector, Predictor(hyper, vector, vector, matrix))

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "SparsePosterior":
        hyper = self.predictor.hyper
        L_inv, _ = hyper.whitener()
        objective = SparseObjective(rows, len(L_inv), self.objective, each, memory_budget=0)
        added = objective.sums(hyper, L_inv)
        gram, b = self.gram + added.gram, self.b + added.b
        shrinkage, w, _ = _solve(gram, b)
        return SparsePosterior(self.objective, gram, b, _predictor(hyper, L_inv, shrinkage, w))


def _solve(gram: Array, b: Array) -> tuple[Array, Array, float]:
    """A⁻¹ − I, w = A⁻¹ b and log|A|."""
    factor = blas.inverse_cholesky(blas.add_to_diagonal(gram.copy(), 1.0))
    log_det = -2.0 * float(np.log(factor.diagonal()).sum())
    return (
        blas.add_to_diagonal(blas.inverse_from_factor(factor), -1.0),
        (factor @ b) @ factor,
        log_det,
    )


def _predictor(hyper: Hyperparameters, L_inv: Array, shrinkage: Array, w: Array) -> Predictor:
    """Eq. 6, with K_M⁻¹ − Q⁻¹ = L⁻ᵀ (I − A⁻¹) L⁻¹ written as Rᵀ R."""
    # Factoring in reverse order gives a lower T with Tᵀ T = I − A⁻¹, so that R = T L⁻¹ is lower.
    T = np.ascontiguousarray(blas.cholesky(-shrinkage[::-1, ::-1])[::-1, ::-1].T)
    s = np.zeros_like(w) if hyper.noise_weights is None else hyper.noise_weights
    return Predictor(hyper, w @ L_inv, s @ L_inv, blas.lower_times(T, L_inv.copy()))
