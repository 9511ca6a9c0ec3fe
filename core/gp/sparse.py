"""The sparse pseudo-input GP (eqs. 4–6 and 10) and its variational twin.

Here is the M×M algebra before, between and after the two passes over the rows.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from core.data.rows import Rows
from core.data.stream import Stream
from core.gp import precision
from core.gp.expansion import BasisExpansion
from core.gp.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.gp.input_maps import pull_back_among
from core.gp.objective import Evaluation
from core.gp.passes import MEMORY_BUDGET, Pass, Passes
from core.gp.predictor import Predictor
from core.numerics import blas
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap, add_up
from core.options import ObjectiveName


class SparseObjective:
    """The objective on fixed rows and any stream, for hyperparameters shaped like `template`.

    If it is `quick`, the passes run in float32 wherever that is safe. If it is `strict`, a
    predictor that rounding has spoiled is refused, and not mended.
    """

    def __init__(
        self,
        rows: Rows,
        template: Hyperparameters,
        objective: ObjectiveName,
        map_blocks: OrderedMap = map,
        memory_budget: int = MEMORY_BUDGET,
        *,
        stream: Stream | None = None,
        quick: bool = False,
        strict: bool = False,
    ) -> None:
        self._rows, self._objective, self._quick = len(rows) + len(stream or ()), objective, quick
        self._held = Passes(rows, template, map_blocks, memory_budget)
        self._stream, self._map_blocks, self._strict = stream, map_blocks, strict

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        L_inv, slope_M = hyper.whitener()
        first, solved = self._first_pass(hyper, L_inv)
        gram, _, shrinkage, w, quadratic, log_det = solved
        c, value = best_signal_variance(quadratic, log_det, self._rows, hyper.signal_variance)

        residual = np.append(w, -1.0)  # times W, it gives each row's error
        H = np.outer(residual, residual / c)
        H[:-1, :-1] += shrinkage
        sums = self.sums(first._replace(H=H if first.L_inv is L_inv else precision.as_single(H)))
        dZ, dP, d_log_noise, ds, excess_gram, d_curves, d_unfitted, d_log_known = sums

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
            term_scales=terms.scale_gradient(-H.diagonal()[M:-1], d_unfitted) if terms else None,
            noise_curves=d_curves if hyper.noise_curves else None,
        ).with_signal_variance(hyper, quadratic, self._rows, d_log_known)
        return Evaluation(value, c, gradient, partial(self._posterior, hyper, L_inv, solved))

    def _posterior(
        self, hyper: Hyperparameters, L_inv: Array, solved: "_Solved"
    ) -> "SparsePosterior":
        predictor = None
        if self._quick:
            try:
                predictor = _predictor(hyper, L_inv, solved.shrinkage, solved.w)
            except np.linalg.LinAlgError:  # where rows say nothing, float32 can spoil I − A⁻¹
                solved = _solved(*self.sums(Pass(self._objective, hyper, L_inv)))
        in_float64 = _predictor if self._strict else _mended_predictor
        predictor = predictor or in_float64(hyper, L_inv, solved.shrinkage, solved.w)
        return SparsePosterior(self._objective, solved.gram, solved.b, predictor)

    def _first_pass(self, hyper: Hyperparameters, L_inv: Array) -> tuple[Pass, "_Solved"]:
        """Try the first pass in float32, and do it again if its sums show that to be too coarse."""
        amplification = precision.of_whitening(L_inv) if self._quick else np.inf
        if precision.survives_single(amplification):
            single = Pass(self._objective, hyper, precision.as_single(L_inv))
            WW, log_terms = self.sums(single)
            with suppress(np.linalg.LinAlgError):
                solved = _solved(WW, log_terms)
                facts = WW.diagonal(), solved.w, solved.quadratic, self._rows
                if precision.survives_single(amplification + precision.of_sums(hyper, *facts)):
                    return single, solved
        double = Pass(self._objective, hyper, L_inv)
        return double, _solved(*self.sums(double))

    def sums(self, given: Pass) -> list[Any]:
        streamed = self._stream.total(given.over, self._map_blocks) if self._stream else ()
        return add_up([self._held.sums(given), streamed])


@dataclass(frozen=True)
class SparsePosterior:
    """The sparse posterior, held as the sums A and b so that more rows can be added exactly."""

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

    def unconditioned(self) -> "SparsePosterior":
        return self.prior(self.predictor.hyper, self.objective)

    def conditioned(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> "SparsePosterior":
        hyper = self.predictor.hyper
        L_inv, _ = hyper.whitener()
        objective = SparseObjective(
            rows, hyper, self.objective, map_blocks, memory_budget=0, stream=stream
        )
        WW, _ = objective.sums(Pass(self.objective, hyper, L_inv))
        WW[:-1, :-1] += self.gram
        WW[-1, :-1] += self.b
        gram, b, shrinkage, w, *_ = _solved(WW, 0.0)
        predictor = _mended_predictor(hyper, L_inv, shrinkage, w)
        return SparsePosterior(self.objective, gram.copy(), b.copy(), predictor)

    def with_terms(self, terms: BasisExpansion, places: Indices) -> "SparsePosterior":
        wider = self.prior(replace(self.predictor.hyper, terms=terms), self.objective)
        M = len(self.predictor.hyper.pseudo_inputs)
        old = np.concatenate([np.arange(M), M + places])
        gram, b = wider.gram.copy(), wider.b.copy()
        gram[np.ix_(old, old)], b[old] = self.gram, self.b
        return replace(wider, gram=gram, b=b)


class _Solved(NamedTuple):
    gram: Array
    b: Array
    shrinkage: Array  # A⁻¹ − I
    w: Array  # A⁻¹ b
    quadratic: float
    log_det: float


def _solved(WW: Array, log_terms: float) -> _Solved:
    gram, b = WW[:-1, :-1], WW[-1, :-1]
    factor = blas.inverse_cholesky(blas.add_to_diagonal(gram.copy(), 1.0))
    shrinkage = blas.add_to_diagonal(blas.inverse_from_factor(factor), -1.0)
    w, log_det_A = (factor @ b) @ factor, -2.0 * float(np.log(factor.diagonal()).sum())
    return _Solved(gram, b, shrinkage, w, float(WW[-1, -1] - b @ w), log_terms + log_det_A)


def _mended_predictor(
    hyper: Hyperparameters, L_inv: Array, shrinkage: Array, w: Array
) -> Predictor:
    """Eq. 6, less any variance that rounding took past the prior's, as it can with no noise."""
    try:
        return _predictor(hyper, L_inv, shrinkage, w)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(shrinkage)
        return _predictor(hyper, L_inv, vectors * np.minimum(values, 0.0) @ vectors.T, w)


def _predictor(hyper: Hyperparameters, L_inv: Array, shrinkage: Array, w: Array) -> Predictor:
    """Eq. 6, with K_M⁻¹ − Q⁻¹ = L⁻ᵀ (I − A⁻¹) L⁻¹ written as Rᵀ R."""
    # Factoring in reverse order gives a lower T with Tᵀ T = I − A⁻¹, so that R = T L⁻¹ is lower.
    T = np.ascontiguousarray(blas.cholesky(-shrinkage[::-1, ::-1])[::-1, ::-1].T)
    s = np.zeros(len(L_inv)) if hyper.noise_weights is None else hyper.noise_weights
    whitener = np.eye(len(w))  # the terms' φ is white already
    whitener[: len(L_inv), : len(L_inv)] = L_inv
    return Predictor(hyper, w @ whitener, s @ L_inv, blas.lower_times(T, whitener))
