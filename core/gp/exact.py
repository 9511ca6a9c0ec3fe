"""The exact Gaussian process (eqs. 1–3). Its mapped training rows play the pseudo-inputs."""

from dataclasses import dataclass, replace

import numpy as np

from core.gp.hyperparameters import Gradient, Hyperparameters, best_signal_variance
from core.gp.input_maps import pull_back_among
from core.gp.objective import Evaluation
from core.gp.predictor import Predictor
from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap
from core.rows import Rows


@dataclass(frozen=True)
class ExactObjective:
    """Eq. 2, for the targets of the rows in `hyper.pseudo_inputs`."""

    y: Array

    def __call__(self, hyper: Hyperparameters) -> Evaluation:
        U = hyper.pseudo_inputs
        K, slope = hyper.kernel.between(U, U)
        L_inv = blas.inverse_cholesky(blas.add_to_diagonal(K, hyper.noise))
        del K
        whitened = L_inv @ self.y
        alpha = whitened @ L_inv
        log_det = -2.0 * float(np.log(L_inv.diagonal()).sum())
        c, value = best_signal_variance(float(whitened @ whitened), log_det, len(U))

        twice_dK = blas.inverse_from_factor(L_inv)
        blas.add_outer(twice_dK, alpha, -alpha / c)
        slope *= twice_dK
        gradient = Gradient(
            map_weights=np.zeros_like(hyper.input_map.weights),  # they act only through U
            pseudo_inputs=0.5 * pull_back_among(U, slope),
            noise=0.5 * float(twice_dK.trace()),
        )
        return Evaluation(value, c, gradient, lambda: _predictor(hyper, alpha, L_inv))


@dataclass(frozen=True)
class ExactPosterior:
    predictor: Predictor

    @classmethod
    def prior(cls, hyper: Hyperparameters) -> "ExactPosterior":
        no_rows = replace(hyper, pseudo_inputs=hyper.pseudo_inputs[:0])
        return cls(_predictor(no_rows, np.zeros(0), np.zeros((0, 0))))

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "ExactPosterior":
        """Eq. 3, by extending L⁻¹ with the new rows."""
        hyper, alpha = self.predictor.hyper, self.predictor.mean_weights
        L_inv, old, new = (
            self.predictor.variance_factor,
            hyper.pseudo_inputs,
            hyper.input_map.apply(rows.X),
        )
        cross, _ = hyper.kernel.between(old, new)
        among, _ = hyper.kernel.between(new, new)
        V = L_inv @ cross
        corner = blas.inverse_cholesky(blas.add_to_diagonal(among - V.T @ V, hyper.noise))
        new_rows = np.hstack([-corner @ (V.T @ L_inv), corner])
        surprise = corner @ (rows.y - alpha @ cross)
        return ExactPosterior(
            _predictor(
                replace(hyper, pseudo_inputs=np.vstack([old, new])),
                np.pad(alpha, (0, len(rows))) + surprise @ new_rows,
                np.vstack([np.pad(L_inv, ((0, 0), (0, len(rows)))), new_rows]),
            )
        )


def _predictor(hyper: Hyperparameters, alpha: Array, L_inv: Array) -> Predictor:
    return Predictor(hyper, alpha, np.zeros_like(alpha), L_inv)
