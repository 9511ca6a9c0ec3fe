"""The sparse pseudo-input GP (eqs. 4–6 and 10) and its variational twin, block by block.

docs/method.md derives every line, in these symbols. A first pass over the rows sums A and b,
which give the objective and the posterior. A second pass sums the gradient.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from core import blas
from core.arrays import Array
from core.blocks import Block, OrderedMap, Scratch, add_up, split_rows
from core.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.input_maps import pull_back_among
from core.objective import Evaluation
from core.options import ObjectiveName
from core.predictor import Predictor

MEMORY_BUDGET = 320 << 20  # bytes kept between the passes; blocks beyond it are computed twice


class _Whitened(NamedTuple):
    """What both passes need of one block."""

    W: Array  # V diag(d)^(−½), where V = L⁻¹ K_MN  [M, B]
    slope: Array  # dK_MN/dt  [M, B]
    lam: Array  # λ, the prior variance that the pseudo-inputs leave unexplained (eq. 4)  [B]
    noise: Array  # [B]
    d: Array  # the diagonal part of the covariance  [B]


class _Sums(NamedTuple):
    """The first pass."""

    gram: Array  # the lower triangle of W Wᵀ = A − I
    b: Array  # V (y/d)
    weighted_squares: float  # Σ y²/d
    log_terms: float  # Σ log d, and for VFE Σ λ/noise


class _Solved(NamedTuple):
    """What the second pass needs of the first."""

    hyper: Hyperparameters
    L_inv: Array
    shrinkage: Array  # A⁻¹ − I
    w: Array  # A⁻¹ b
    c: float


class SparseObjective:
    """The objective on fixed rows, for a fixed number of pseudo-inputs."""

    def __init__(
        self,
        X: Array,
        y: Array,
        pseudo_inputs: int,
        objective: ObjectiveName,
        each: OrderedMap = map,
        memory_budget: int = MEMORY_BUDGET,
    ) -> None:
        self._rows, self._variational, self._each = len(y), objective == "vfe", each
        self._blocks = split_rows(X, y, pseudo_inputs)
        self._scratch = Scratch()
        sizes = np.cumsum([2 * 8 * pseudo_inputs * len(block.y) for block in self._blocks])
        self._buffers = [
            np.empty((2, pseudo_inputs, len(block.y)))
            for block in self._blocks[: np.searchsorted(sizes, memory_budget, side="right")]
        ]
        self._kept: dict[int, _Whitened] = {}

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        L_inv, slope_M = hyper.whitener()
        sums = self.sums(hyper, L_inv)
        A_inv, w, log_det_A = _solve(sums.gram, sums.b)
        c, value = best_signal_variance(
            sums.weighted_squares - float(sums.b @ w), sums.log_terms + log_det_A, self._rows
        )
        solved = _Solved(hyper, L_inv, blas.add_to_diagonal(A_inv, -1.0), w, c)
        gradient = self._gradient(solved, sums.gram, slope_M)
        return Evaluation(
            value, c, gradient, partial(_predictor, hyper, L_inv, solved.shrinkage, w)
        )

    def sums(self, hyper: Hyperparameters, L_inv: Array) -> _Sums:
        first_pass = partial(self._block_sums, hyper, L_inv)
        return _Sums(*add_up(self._each(first_pass, range(len(self._blocks)))))

    def _whiten(self, hyper: Hyperparameters, L_inv: Array, index: int) -> _Whitened:
        block = self._blocks[index]
        if index < len(self._buffers):
            V, slope = self._buffers[index]
        else:
            V, slope = (self._work(name, hyper, block) for name in ("V", "slope"))
        hyper.input_map.exponents(hyper.pseudo_inputs, block, out=V)
        hyper.kernel.apply(V, slope)
        blas.lower_times(L_inv, V)
        lam = np.maximum(1.0 - blas.column_dots(V, V), 0.0)
        noise = np.full(len(lam), hyper.noise)
        if hyper.noise_weights is not None:
            noise *= np.exp(hyper.noise_weights @ V)
        d = noise if self._variational else noise + lam
        V *= 1.0 / np.sqrt(d)
        return _Whitened(V, slope, lam, noise, d)

    def _block_sums(self, hyper: Hyperparameters, L_inv: Array, index: int) -> _Sums:
        W, _, lam, noise, d = whitened = self._whiten(hyper, L_inv, index)
        if index < len(self._buffers):
            self._kept[index] = whitened
        y = self._blocks[index].y / np.sqrt(d)
        log_terms = np.log(d).sum() + ((lam / noise).sum() if self._variational else 0.0)
        return _Sums(blas.lower_gram(W), W @ y, float(y @ y), float(log_terms))

    def _gradient(self, solved: _Solved, gram: Array, slope_M: Array) -> Gradient:
        hyper, L_inv, shrinkage, w, c = solved
        second_pass = partial(self._block_gradient, solved)
        dZ, dP, d_log_noise, ds, excess_gram = add_up(
            self._each(second_pass, range(len(self._blocks)))
        )
        # ∂/∂K_M = ½ L⁻ᵀ S L⁻¹. The noise function's part comes through the derivative of L.
        lower = gram - excess_gram
        if hyper.noise_weights is not None:
            lower -= np.tril(np.outer(hyper.noise_weights, ds))
        S = blas.mirrored(lower) + shrinkage + np.outer(w, w / c)
        half = np.ascontiguousarray(blas.lower_times(L_inv, S, transpose=True).T)
        dK_M = 0.5 * blas.lower_times(L_inv, half, transpose=True)
        return Gradient(
            map_weights=dP,
            pseudo_inputs=dZ + pull_back_among(hyper.pseudo_inputs, dK_M * slope_M),
            noise=d_log_noise / hyper.noise,
            pseudo_noise=None if hyper.pseudo_noise is None else dK_M.diagonal().copy(),
            noise_weights=None if hyper.noise_weights is None else ds,
        )

    def _block_gradient(
        self, solved: _Solved, index: int
    ) -> tuple[Array, Array, float, Array, Array | float]:
        hyper, L_inv, shrinkage, w, c = solved
        block = self._blocks[index]
        W, slope, lam, noise, d = self._kept.get(index) or self._whiten(hyper, L_inv, index)
        root_d = np.sqrt(d)

        dV = np.matmul(shrinkage, W, out=self._work("dV", hyper, block))  # ends as √d ∂/∂V
        z = block.y / root_d - w @ W  # the standardised residual, times √c
        e = np.maximum(blas.column_dots(W, dV) + (1.0 - lam) / d, 0.0) + z * z / c
        excess_gram: Array | float = 0.0
        if self._variational:
            rho = 0.5 * (1.0 - e - lam / noise)  # ∂/∂ log noise
        else:
            rho = 0.5 * (1.0 - e) * noise / d
            root_e = np.sqrt(e)
            excess = np.multiply(W, root_e, out=self._work("excess", hyper, block))
            excess_gram = blas.lower_gram(excess)
            excess *= root_e
            dV += excess

        s = np.zeros_like(w) if hyper.noise_weights is None else hyper.noise_weights
        by_row = np.array([z, rho * root_d])
        blas.add_product(dV, np.column_stack([-w / c, s]), by_row)
        dt = blas.lower_times(L_inv, dV, transpose=True)
        dt *= slope
        dt *= 1.0 / root_d
        dZ, dP = hyper.input_map.pull_back(hyper.pseudo_inputs, block, dt)
        return dZ, dP, float(rho.sum()), W @ by_row[1], excess_gram

    def _work(self, name: str, hyper: Hyperparameters, block: Block) -> Array:
        return self._scratch.array(name, (len(hyper.pseudo_inputs), len(block.y)))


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

    def conditioned(self, X: Array, y: Array, each: OrderedMap = map) -> "SparsePosterior":
        hyper = self.predictor.hyper
        L_inv, _ = hyper.whitener()
        rows = SparseObjective(X, y, len(L_inv), self.objective, each, memory_budget=0)
        added = rows.sums(hyper, L_inv)
        gram, b = self.gram + added.gram, self.b + added.b
        A_inv, w, _ = _solve(gram, b)
        predictor = _predictor(hyper, L_inv, blas.add_to_diagonal(A_inv, -1.0), w)
        return SparsePosterior(self.objective, gram, b, predictor)


def _solve(gram: Array, b: Array) -> tuple[Array, Array, float]:
    """A⁻¹, w = A⁻¹ b and log|A|."""
    factor = blas.inverse_cholesky(blas.add_to_diagonal(gram.copy(), 1.0))
    log_det = -2.0 * float(np.log(factor.diagonal()).sum())
    return blas.inverse_from_factor(factor), (factor @ b) @ factor, log_det


def _predictor(hyper: Hyperparameters, L_inv: Array, shrinkage: Array, w: Array) -> Predictor:
    """Eq. 6, with K_M⁻¹ − Q⁻¹ = L⁻ᵀ (I − A⁻¹) L⁻¹ written as Rᵀ R."""
    # Factoring in reverse order gives a lower T with Tᵀ T = I − A⁻¹, so that R = T L⁻¹ is lower.
    T = np.ascontiguousarray(blas.cholesky(-shrinkage[::-1, ::-1])[::-1, ::-1].T)
    s = np.zeros_like(w) if hyper.noise_weights is None else hyper.noise_weights
    return Predictor(hyper, w @ L_inv, s @ L_inv, blas.lower_times(T, L_inv.copy()))
