"""The exact Gaussian process (eqs. 1–3). Its mapped training rows play the pseudo-inputs."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from core.data.rows import Rows
from core.data.stream import Stream
from core.gp import precision
from core.gp.expansion import BasisExpansion
from core.gp.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.gp.objective import Evaluation, Posterior
from core.gp.predictor import Predictor
from core.gp.sparse import SparsePosterior
from core.numerics import blas
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap

MOST_EXACT_ROWS = 1500  # a posterior that keeps its rows turns sparse when it is given more
_FEWEST_QUICK_ROWS = 150  # with fewer, float32 saves nothing


class ExactObjective:
    """Eq. 2, for hyperparameters shaped like `template`, whose pseudo-inputs are these rows."""

    def __init__(
        self,
        rows: Rows,
        template: Hyperparameters,
        *,
        quick: bool = False,
        keeps_rows: bool = False,
    ) -> None:
        """If it is `quick`, it works in float32 wherever that is safe."""
        self._rows, self._keeps_rows, curves = rows, keeps_rows, template.noise_curves
        self._design = template.terms.design(rows.X.T) if template.terms else None
        self._splines = curves.splines.values(rows.X.T) if curves else np.zeros(0)
        # Without basis functions, a factor's far entries would be denormal in float32, and slow.
        self._quick = quick and template.terms is not None and len(rows) >= _FEWEST_QUICK_ROWS

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        U, terms, curves = hyper.pseudo_inputs, hyper.terms, hyper.noise_curves
        factor = np.exp(curves.log_factor(self._splines)) if curves else np.ones(len(U))
        noise, known = hyper.row_noise(hyper.noise * factor, self._rows)
        diagonal, phi, design = np.add(noise, known), None, self._design
        if terms and design:
            phi = terms.weights * design.values
            diagonal += terms.unfitted_variance(design)
        is_single = self._quick and precision.survives_single(precision.of_exact(phi, diagonal))
        cast = precision.as_single if is_single else np.asarray
        K, slope = hyper.kernel.between(U, U, np.float32 if is_single else np.float64)
        if phi is not None:
            blas.add_lower_gram(K, np.ascontiguousarray(cast(phi).T))
        L_inv = blas.inverse_cholesky(blas.add_to_diagonal(K, diagonal))
        del K
        whitened = L_inv @ cast(self._rows.y)
        alpha, whitened = (whitened @ L_inv).astype(np.float64), whitened.astype(np.float64)
        log_det = -2.0 * float(np.log(L_inv.diagonal(), dtype=np.float64).sum())
        quadratic = float(whitened @ whitened)
        c, value = best_signal_variance(quadratic, log_det, len(U), hyper.signal_variance)

        lower = blas.lower_inverse(L_inv)  # of twice the gradient by K
        blas.add_lower_outer(lower, alpha, -1.0 / c)
        by_diagonal = 0.5 * lower.diagonal().astype(np.float64)
        np.fill_diagonal(lower, by_diagonal)
        slope *= lower
        np.fill_diagonal(slope, 0.0)
        lifted = cast(np.column_stack([U - U.mean(axis=0), np.ones(len(U))]))
        pull = (slope @ lifted + slope.T @ lifted).astype(np.float64)
        gradient = Gradient(
            map_weights=np.zeros_like(hyper.input_map.weights),  # they act only through U
            pseudo_inputs=pull[:, :-1] - pull[:, -1:] * lifted[:, :-1],
            noise=float((by_diagonal * noise).sum()) / hyper.noise,
        ).with_signal_variance(hyper, quadratic, len(U), float((by_diagonal * known).sum()))
        if curves:
            by_curves = curves.weight_gradient(self._splines, by_diagonal * noise)
            gradient = gradient._replace(noise_curves=by_curves)
        if terms and design and phi is not None:
            by_weights = 2.0 * np.vecdot(blas.lower_times(lower, cast(phi).T.copy()).T, phi)
            by_unfitted = design.unfitted**2 @ by_diagonal
            gradient = gradient._replace(term_scales=terms.scale_gradient(by_weights, by_unfitted))

        def posterior() -> ExactPosterior:
            predictor = _predictor(hyper, alpha, np.asarray(L_inv, np.float64), phi)
            return ExactPosterior(predictor, self._rows if self._keeps_rows else None)

        return Evaluation(value, c, gradient, posterior)


@dataclass(frozen=True)
class ExactPosterior:
    predictor: Predictor
    rows: Rows | None = None  # kept so that it can turn sparse; without them it grows for ever
    objective: ClassVar[None] = None

    @classmethod
    def prior(cls, hyper: Hyperparameters, no_rows: Rows | None = None) -> "ExactPosterior":
        """The process before any row. Given an empty table, it will keep its rows."""
        phi = np.zeros((len(hyper.terms), 0)) if hyper.terms else None
        hyper = replace(hyper, pseudo_inputs=hyper.pseudo_inputs[:0])
        return cls(_predictor(hyper, np.zeros(0), np.zeros((0, 0)), phi), no_rows)

    def unconditioned(self) -> "ExactPosterior":
        return self.prior(self.predictor.hyper, None if self.rows is None else self.rows[:0])

    def conditioned(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> Posterior:
        assert not stream
        if self.rows is None:
            return ExactPosterior(self._extended(rows))
        kept = self.rows.joined(rows)
        if len(kept) > MOST_EXACT_ROWS:
            return self._as_sparse(kept, map_blocks)
        # Afresh, since without noise an extension can lose positivity to rounding.
        return ExactPosterior(self.prior(self.predictor.hyper)._extended(kept), kept)

    def with_terms(self, terms: BasisExpansion, places: Indices) -> "ExactPosterior":
        assert self.rows is not None
        hyper = replace(self.predictor.hyper, terms=terms)
        return replace(self, predictor=replace(self.predictor, hyper=hyper))

    def _extended(self, rows: Rows) -> Predictor:
        """Eq. 3, by extending L⁻¹ with the new rows."""
        known = self.predictor
        hyper, alpha, L_inv, phi = known.hyper, known.mean_weights, known.variance_factor, known.phi
        old, new = hyper.pseudo_inputs, hyper.input_map.apply(rows.X)
        cross, _ = hyper.kernel.between(old, new)
        among, _ = hyper.kernel.between(new, new)
        if (terms := hyper.terms) and phi is not None:
            design = terms.design(rows.X.T)
            new_phi = terms.weights * design.values
            cross += phi.T @ new_phi
            among += blas.add_to_diagonal(new_phi.T @ new_phi, terms.unfitted_variance(design))
            phi = np.hstack([phi, new_phi])
        V = L_inv @ cross
        noise = np.add(*hyper.row_noise(known.noise(rows.X, np.zeros(len(rows))), rows))
        corner = blas.inverse_cholesky(blas.add_to_diagonal(among - V.T @ V, noise))
        new_rows = np.hstack([-corner @ (V.T @ L_inv), corner])
        surprise = corner @ (rows.y - alpha @ cross)
        return _predictor(
            replace(hyper, pseudo_inputs=np.vstack([old, new])),
            np.pad(alpha, (0, len(rows))) + surprise @ new_rows,
            np.vstack([np.pad(L_inv, ((0, 0), (0, len(rows)))), new_rows]),
            phi,
        )

    def _as_sparse(self, rows: Rows, map_blocks: OrderedMap) -> Posterior:
        """Turn into FITC, which is exact at its pseudo-inputs: the rows so far, and some more."""
        hyper = self.predictor.hyper
        old = len(hyper.pseudo_inputs)
        more = np.linspace(old, len(rows) - 1, max(MOST_EXACT_ROWS - old, 0)).astype(np.intp)
        Z = np.vstack([hyper.pseudo_inputs, hyper.input_map.apply(rows.X[more])])
        return SparsePosterior.prior(replace(hyper, pseudo_inputs=Z), "fitc").conditioned(
            rows, map_blocks
        )


def _predictor(hyper: Hyperparameters, alpha: Array, L_inv: Array, phi: Array | None) -> Predictor:
    return Predictor(hyper, alpha, np.zeros_like(alpha), L_inv, phi)
