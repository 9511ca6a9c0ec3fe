"""The sparse pseudo-input GP (eqs. 4–6 and 10) and its variational twin, block by block.

docs/method.md derives every line, in these symbols. A first pass over the rows sums A and b,
which give the objective and the posterior. A second pass sums the gradient.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from core.gp.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.gp.input_maps import pull_back_among
from core.gp.objective import Evaluation
from core.gp.predictor import Predictor
from core.gp.terms import Terms
from core.numerics import blas
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import Block, OrderedMap, Scratch, add_up, block_slices
from core.options import ObjectiveName
from core.rows import Rows

MEMORY_BUDGET = 320 << 20  # bytes kept between the passes; blocks beyond it are computed twice


class _Whitened(NamedTuple):
    """What both passes need of one block."""

    W: Array  # V = L⁻¹ K_MN, then the terms' φ, then y, times diag(d)^(−½)  [M + P + 1, B]
    slope: Array  # dK_MN/dt  [M, B]
    lam: Array  # λ, the prior variance that the pseudo-inputs leave unexplained (eq. 4)  [B]
    noise: Array | float  # learned
    known: Array | float
    d: Array | float  # the diagonal part of the covariance


class _Sums(NamedTuple):
    """The first pass."""

    gram: Array  # the lower triangle of A − I
    b: Array  # V (y/d)
    weighted_squares: float  # Σ y²/d
    log_terms: float  # Σ log d, and for VFE Σ λ/d


class SparseObjective:
    """The objective on fixed rows, for hyperparameters shaped like the ones given."""

    def __init__(
        self,
        rows: Rows,
        like: Hyperparameters,
        objective: ObjectiveName,
        each: OrderedMap = map,
        memory_budget: int = MEMORY_BUDGET,
    ) -> None:
        self._rows, self._variational, self._each = len(rows), objective == "vfe", each
        M, D = len(like.pseudo_inputs), like.input_map.n_inputs
        P = len(like.terms) if like.terms else 0
        self._height = 2 * M + P + 1  # of W and the slope together
        slices = block_slices(len(rows), max(M + P, D // 3))
        sizes = np.cumsum([2 * 8 * (M + P) * (s.stop - s.start) for s in slices])
        kept = int(np.searchsorted(sizes, memory_budget, side="right"))
        self._blocks = [Block(rows[s], D, remembers=i < kept) for i, s in enumerate(slices)]
        self._buffers = [np.empty((self._height, len(block.y))) for block in self._blocks[:kept]]
        self._indices, self._scratch = range(len(slices)), Scratch()
        self._kept: dict[int, _Whitened] = {}

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        L_inv, slope_M = hyper.whitener()
        gram, b, weighted_squares, log_terms = self.sums(hyper, L_inv)
        shrinkage, w, log_det_A = _solve(gram, b)
        quadratic, log_det = weighted_squares - float(b @ w), log_terms + log_det_A
        c, value = best_signal_variance(quadratic, log_det, self._rows, hyper.signal_variance)

        residual = np.append(w, -1.0)  # times W, it gives each row's error
        H = np.outer(residual, residual / c)
        H[:-1, :-1] += shrinkage
        second_pass = partial(self._block_gradient, hyper, L_inv, H)
        sums = add_up(self._each(second_pass, self._indices))
        dZ, dP, d_log_noise, ds, excess_gram, d_curves, d_strays, d_log_known = sums

        # ∂/∂K_M = ½ L⁻ᵀ S L⁻¹. The noise function's part comes through the derivative of L.
        M, terms = len(L_inv), hyper.terms
        lower = gram[:M, :M] - excess_gram
        if hyper.noise_weights is not None:
            lower -= np.tril(np.outer(hyper.noise_weights, ds))
        S = blas.mirrored(lower) + H[:M, :M]
        half = np.ascontiguousarray(blas.lower_times(L_inv, S, transpose=True).T)
        dK_M = 0.5 * blas.lower_times(L_inv, half, transpose=True)
        gradient = Gradient(
            map_weights=dP,
            pseudo_inputs=dZ + pull_back_among(hyper.pseudo_inputs, dK_M * slope_M),
            noise=d_log_noise / hyper.noise,
            pseudo_noise=None if hyper.pseudo_noise is None else dK_M.diagonal().copy(),
            noise_weights=None if hyper.noise_weights is None else ds,
            term_scales=terms.scale_gradient(-H.diagonal()[M:-1], d_strays) if terms else None,
            noise_curves=d_curves if hyper.noise_curves else None,
        ).with_signal_variance(hyper, quadratic, self._rows, d_log_known)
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
            buffer = self._scratch.array("whitened", (self._height, len(block.y)))
        W, V, slope = buffer[:-M], buffer[:M], buffer[-M:]
        hyper.input_map.exponents(hyper.pseudo_inputs, block, out=V)
        hyper.kernel.apply(V, slope)
        blas.lower_times(L_inv, V)
        lam = np.maximum(1.0 - blas.column_dots(V, V), 0.0)
        s = hyper.noise_weights
        noise = hyper.noise if s is None else hyper.noise * np.exp(s @ V)
        if curves := hyper.noise_curves:
            noise = noise * np.exp(curves.log_factor(block.once(curves.ramps, curves.ramps.values)))
        noise, known = hyper.row_noise(noise, block.rows)
        # FITC treats λ as noise, so a weight divides that too.
        d = (
            noise + known
            if self._variational
            else noise + known + hyper.row_noise(lam, block.rows)[0]
        )
        if terms := hyper.terms:
            design = block.once(terms.bases, terms.design)
            np.multiply(design.values, terms.weights, out=W[M:-1])
            d = d + terms.stray_variance(design)
        W[-1] = block.y
        W *= 1.0 / np.sqrt(d)
        return _Whitened(W, slope, lam, noise, known, d)

    def _block_sums(self, hyper: Hyperparameters, L_inv: Array, index: int) -> tuple[Array, float]:
        W, _, lam, _, _, d = whitened = self._whiten(hyper, L_inv, index)
        if index < len(self._buffers):
            self._kept[index] = whitened
        log_terms = np.log(d) + lam / d if self._variational else np.log(d)
        return blas.lower_gram(W), float(log_terms.sum())

    def _block_gradient(
        self, hyper: Hyperparameters, L_inv: Array, H: Array, index: int
    ) -> tuple[Array | float, ...]:
        block, M = self._blocks[index], len(L_inv)
        W, slope, lam, noise, known, d = self._kept.get(index) or self._whiten(hyper, L_inv, index)
        HW = np.matmul(H, W, out=self._scratch.array("HW", W.shape))
        e = blas.column_dots(W, HW) + (1.0 - lam) / d
        e = np.maximum(e + blas.column_dots(W[M:-1], W[M:-1]), 0.0)
        W, dV, root_d = W[:M], HW[:M], np.sqrt(d)  # dV ends as √d ∂/∂V

        by_log_d = 0.5 * (1.0 - e - lam / d if self._variational else 1.0 - e)
        rho = by_log_d * (noise / d)  # ∂/∂ log noise
        d_curves: Array | float = 0.0
        if curves := hyper.noise_curves:
            d_curves = curves.weight_gradient(block.once(curves.ramps, curves.ramps.values), rho)
        d_strays: Array | float = 0.0
        if terms := hyper.terms:
            d_strays = np.dot(block.once(terms.bases, terms.design).strays ** 2, by_log_d / d)
        ds: Array | float = 0.0
        if hyper.noise_weights is not None:
            scaled_rho = rho * root_d
            blas.add_outer(dV, hyper.noise_weights, scaled_rho)
            ds = np.dot(W, scaled_rho)

        excess_gram: Array | float = 0.0
        if not self._variational and block.rows.weight is not None:
            E = W * (1.0 - (1.0 - e) / block.rows.weight)
            excess_gram = np.tril(E @ W.T)
            dV += E
        elif not self._variational:  # W has done its work, and becomes E in two steps
            root_e = np.sqrt(e)
            W *= root_e
            excess_gram = blas.lower_gram(W)
            W *= root_e
            dV += W

        dt = blas.lower_times(L_inv, dV, transpose=True)
        dt *= slope
        dt *= 1.0 / root_d
        dZ, dP = hyper.input_map.pull_back(hyper.pseudo_inputs, block, dt)
        d_log_known = float((by_log_d * (known / d)).sum()) if hyper.signal_variance else 0.0
        return dZ, dP, float(rho.sum()), ds, excess_gram, d_curves, d_strays, d_log_known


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
        size = M + (len(hyper.terms) if hyper.terms else 0)
        vector, matrix = np.zeros(size), np.zeros((size, size))
        return cls(objective, matrix, vector, Predictor(hyper, vector, vector[:M], matrix))

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "SparsePosterior":
        hyper = self.predictor.hyper
        L_inv, _ = hyper.whitener()
        objective = SparseObjective(rows, hyper, self.objective, each, memory_budget=0)
        added = objective.sums(hyper, L_inv)
        gram, b = self.gram + added.gram, self.b + added.b
        shrinkage, w, _ = _solve(gram, b)
        return SparsePosterior(self.objective, gram, b, _predictor(hyper, L_inv, shrinkage, w))

    def with_terms(self, terms: Terms, places: Indices) -> "SparsePosterior":
        wider = self.prior(replace(self.predictor.hyper, terms=terms), self.objective)
        M = len(self.predictor.hyper.pseudo_inputs)
        old = np.concatenate([np.arange(M), M + places])
        gram, b = wider.gram.copy(), wider.b.copy()
        gram[np.ix_(old, old)], b[old] = self.gram, self.b
        return replace(wider, gram=gram, b=b)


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
    s = np.zeros(len(L_inv)) if hyper.noise_weights is None else hyper.noise_weights
    whitener = np.eye(len(w))  # the terms' φ is white already
    whitener[: len(L_inv), : len(L_inv)] = L_inv
    return Predictor(hyper, w @ whitener, s @ L_inv, blas.lower_times(T, whitener))
