"""The sparse or exact Gaussian process, with the scaling of its inputs."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.linalg import solve_triangular

from core.components.base import Component, FirstComponent, Residuals
from core.components.gp import state
from core.data.input_scaling import InputScaling
from core.data.rows import Rows
from core.data.stream import Stream
from core.gp.exact import MOST_EXACT_ROWS, ExactPosterior
from core.gp.input_maps import InputWarping, Projection
from core.gp.objective import Posterior
from core.gp.predictor import Predictor
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments
from core.stored import Fields, State, StoredArrays, flag

MOST_GROUPS = 1000  # that appending gives a random effect each
_SILENCING_NOISE = 1e9  # format 2 stored white noise as a GP with more noise than this


@dataclass(frozen=True, eq=False)
class GaussianProcess(FirstComponent):
    name = "gp"
    inputs: InputScaling
    posterior: Posterior
    was_exact: bool = False  # it has turned sparse, and its pseudo-inputs are training rows

    @property
    def predictor(self) -> Predictor:
        return self.posterior.predictor

    def moments(self, X: Array) -> Moments:
        return self.predictor.moments(self.inputs.apply(X))

    def mean(self, X: Array) -> Array:
        return self.predictor.mean(self.inputs.apply(X))

    def covariance(self, X: Array) -> tuple[Moments, Array]:
        x = self.inputs.apply(X)
        return self.predictor.moments(x), self.predictor.latent_covariance(x)

    def gradients(self, X: Array) -> tuple[Moments, Array]:
        x = self.inputs.apply(X)
        slopes = [self.inputs.pull_back(X, by_x) for by_x in self.predictor.gradients(x)]
        return self.predictor.moments(x), np.array(slopes)

    def conditioned(self, rows: Rows) -> Self:
        """Learn from more rows, with a random effect for each new group among them."""
        posterior, terms = self.posterior, self.predictor.hyper.terms
        for place, j in enumerate(self.inputs.codes.tolist(), start=len(self.inputs.used)):
            if terms and rows.inputs[j].is_group:
                count = min(int(rows.X[:, j].max()) + 1, MOST_GROUPS)
                posterior = posterior.with_terms(*terms.with_levels(place, count))
        posterior = posterior.conditioned(self.inputs.standardised(rows))
        has_turned_sparse = posterior.objective != self.posterior.objective
        return replace(self, posterior=posterior, was_exact=self.was_exact or has_turned_sparse)

    def refitted(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> Self:
        standardised, prior = self.inputs.standardised, self.posterior.unconditioned()
        stream = stream.mapped(standardised) if stream else None
        return replace(self, posterior=prior.conditioned(standardised(rows), map_blocks, stream))

    def residuals(self, rows: Rows) -> Residuals:
        mean, noise = self.predictor.mean_and_noise(self.inputs.apply(rows.X))
        learned, known = self.predictor.hyper.row_noise(noise, rows)
        return Residuals(rows.y - mean, learned + 0.0 * mean, known + 0.0 * mean)

    @property
    def has_mean(self) -> bool:
        return self.predictor.hyper.noise < _SILENCING_NOISE

    @property
    def inputs_read(self) -> Indices:
        return self.inputs.used

    @property
    def kept_count(self) -> int:
        holds_rows = self.was_exact or not self.posterior.objective
        return len(self.predictor.hyper.pseudo_inputs) * holds_rows

    def kept_rows(self) -> Rows | None:
        if isinstance(self.posterior, ExactPosterior) and self.posterior.rows is not None:
            return self.inputs.restored(self.posterior.rows)
        predictor, hyper = self.predictor, self.predictor.hyper
        if not self.kept_count or (x := hyper.input_map.invert(hyper.pseudo_inputs)) is None:
            return None
        if self.was_exact:
            return self.inputs.restored(Rows(x, np.full(len(x), np.nan)))
        solve = partial(solve_triangular, predictor.variance_factor, lower=True)
        y = solve(solve(predictor.mean_weights, trans="T"))  # the mean's weights are L⁻ᵀ L⁻¹ y
        return self.inputs.restored(Rows(x, y))

    @property
    def nbytes(self) -> int:
        p = self.predictor
        factors = 2 * (p.variance_factor.nbytes + p.hyper.pseudo_inputs.nbytes)
        return factors + p.hyper.input_map.weights.nbytes + (0 if p.phi is None else p.phi.nbytes)

    def structure(self) -> dict[str, Any]:
        hyper, objective = self.predictor.hyper, self.posterior.objective
        is_projected = isinstance(hyper.input_map, Projection)
        is_pca = self.inputs.basis is not None
        sparse = "spgp" + "-dr" * is_projected + "-hs" * (hyper.pseudo_noise is not None)
        return {
            "method": "exact" if not objective else "spgp-pca" if is_pca else sparse,
            "objective": objective,
            "kernel": hyper.kernel.name,
            "pseudo_inputs": len(hyper.pseudo_inputs) if objective else None,
            "dimensions": hyper.pseudo_inputs.shape[1] if is_projected or is_pca else None,
            "noise_function": hyper.noise_weights is not None or hyper.noise_curves is not None,
            "input_warp": bool(self.inputs.warped.size),
            "learned_warp": isinstance(hyper.input_map, InputWarping),
            "terms": tuple(basis.kind for basis in hyper.terms.bases) if hyper.terms else (),
        }

    def parameters(self, signal_variance: float) -> dict[str, Any]:
        return state.parameters(self.inputs, self.posterior, signal_variance)

    def dump(self) -> State:
        fields, arrays = state.dump(self.inputs, self.posterior)
        return State(fields | {"was_exact": self.was_exact}, arrays)

    @classmethod
    def load(
        cls, base: Component | None, fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        inputs, posterior = state.load(fields, arrays, n_inputs)
        size = len(posterior.predictor.hyper.pseudo_inputs)
        # Format 2 does not say, and it is safer to count rows that are not there.
        was_exact = fields.get(
            "was_exact", (posterior.objective, size) == ("fitc", MOST_EXACT_ROWS)
        )
        return cls(inputs, posterior, flag(was_exact, "was_exact"))

    @classmethod
    def loading_bytes(cls, arrays: StoredArrays) -> int:
        return arrays.factoring_bytes("rows.y")
