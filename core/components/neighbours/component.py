"""The nearest-neighbour GP as a component. Replies and model files call it `local`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from core.components.base import Component, Learning, ResidualComponent
from core.components.gp.component import GaussianProcess
from core.components.gp.state import basis_parameters, load_basis
from core.components.neighbours.kriging import (
    Kriging,
    KrigingSettings,
    VarianceModel,
    most_kept_rows,
)
from core.components.neighbours.learning import STEPS_PER_ROUND, learn_kriging, with_fitted_spread
from core.components.neighbours.metric import Metric
from core.components.neighbours.neighbourhood import NeighbourKernel
from core.data.rows import Rows
from core.data.time_axis import TimeAxis
from core.gp.bases import LinearSplines
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import FitOptions
from core.stored import (
    LARGEST_FACTOR,
    Fields,
    State,
    StoredArrays,
    dump_rows,
    invalid,
    nested,
    number,
    require,
)

_SEARCH_BYTES = 1 << 20  # take as long to read as finding and weighing one row's neighbours does
_SECONDS_PER_NEIGHBOUR = 2e-6
_MOST_FEATURES, _MOST_NEIGHBOURS = 512, 256  # far more than training makes


@dataclass(frozen=True, eq=False)
class NeighbourGP(ResidualComponent):
    name, title = "neighbours", "nearest-neighbour GP"
    base: GaussianProcess
    kriging: Kriging

    @classmethod
    def obstacle(cls, rows: Rows, options: FitOptions, time_axis: TimeAxis | None) -> str | None:
        if obstacle := options.kept_rows_obstacle:
            return obstacle
        if time_axis and time_axis.is_series:
            return "The rows of a series that are near in time would stand in for its forecast."
        if rows.group is not None:
            return "Near rows would hide what the rows of a `group` share."
        if rows.noise_sd is not None:
            return "It cannot weigh its neighbours by their `noise_sd`."
        return None

    @classmethod
    def learn(cls, base: Component, rows: Rows, learning: Learning) -> Self | None:
        if not isinstance(base, GaussianProcess):
            return None
        kept = _sample(base, rows, learning)
        kriging = learn_kriging(
            kept,
            base.predictor,
            np.random.default_rng([learning.options.seed, learning.variant]),
            # The mean would pass a target encoding on to the metric, which must not see one.
            sees_mean=learning.variant % 2 == 0 and all(i.kind != "summary" for i in kept.inputs),
            steps=learning.most_iterations(3 * STEPS_PER_ROUND),
            on_step=learning.on_iteration,
            journal=learning.journal,
        )
        return cls._on(base, kriging, learning) if kriging else None

    def relearned(self, base: Component, rows: Rows, learning: Learning) -> Self:
        assert isinstance(base, GaussianProcess)
        kriging = Kriging(self.kriging.settings, _sample(base, rows, learning), base.predictor)
        return self._on(base, kriging, learning)

    @classmethod
    def _on(cls, base: GaussianProcess, kriging: Kriging, learning: Learning) -> Self:
        return cls(base, with_fitted_spread(kriging, base.predictor, learning.signal_variance))

    def moments(self, X: Array) -> Moments:
        x = self.base.inputs.apply(X)
        return self.kriging.moments(x, self.base.predictor.moments(x))

    def mean(self, X: Array) -> Array:
        x = self.base.inputs.apply(X)
        return self.kriging.mean(x, *self.base.predictor.mean_and_noise(x))

    def covariance(self, X: Array) -> tuple[Moments, Array]:
        return self.kriging.joint(self.base.inputs.apply(X), *self.base.covariance(X))

    def gradients(self, X: Array) -> tuple[Moments, Array]:
        """The latent variance's derivative includes the noise's, since only their sum is used."""
        inputs, predictor = self.base.inputs, self.base.predictor
        x = inputs.apply(X)
        f, *slopes = self.kriging.gradients(x, predictor.moments(x), predictor.gradients(x))
        return f, np.array([*(inputs.pull_back(X, by_x) for by_x in slopes), np.zeros_like(X)])

    def conditioned(self, rows: Rows) -> Self:
        base = self.base.conditioned(rows)
        kriging = self.kriging.conditioned(base.inputs.standardised(rows), base.predictor)
        return replace(self, base=base, kriging=kriging)

    @property
    def kept_count(self) -> int:
        return len(self.kriging.rows)

    def kept_rows(self) -> Rows:
        return self.base.inputs.restored(self.kriging.rows)

    @property
    def nbytes(self) -> int:
        return self.kriging.nbytes

    @property
    def bytes_per_row(self) -> int:
        return _SEARCH_BYTES

    @property
    def seconds_per_row(self) -> float:
        return _SECONDS_PER_NEIGHBOUR * self.kriging.settings.neighbours

    def structure(self) -> dict[str, Any]:
        return {"local": True}

    def parameters(self, signal_variance: float) -> dict[str, Any]:
        kriging, settings = self.kriging, self.kriging.settings
        metric = settings.metric
        local = {
            "inputs": metric.inputs,
            "ramps": basis_parameters(metric.splines, np.ones(len(metric.splines))),
            "codes": metric.codes,
            "matrix": metric.matrix,
            "neighbours": settings.neighbours,
            "kernel": settings.kernel._asdict(),
            "spread": settings.spread._asdict(),
            "points": kriging.index.points,
            "residuals": kriging.z,
            "counts": kriging.counts,
        }
        return {"local": local}

    def dump(self) -> State:
        settings, metric = self.kriging.settings, self.kriging.settings.metric
        fields = (
            {"neighbours": settings.neighbours}
            | settings.kernel._asdict()
            | settings.spread._asdict()
        )
        arrays = nested("ramps", metric.splines.arrays) | dump_rows(self.kriging.rows)
        arrays |= {"inputs": metric.inputs, "codes": metric.codes, "matrix": metric.matrix}
        return State({"local": fields}, nested("local", arrays))

    @classmethod
    def load(
        cls, base: Component | None, fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        if not isinstance(base, GaussianProcess):
            raise invalid("its nearest-neighbour GP follows no GP")
        fields, arrays, D = fields["local"], arrays.within("local"), base.inputs.n_outputs
        inputs, codes = arrays.indices("inputs", None, D), arrays.indices("codes", None, D)
        are_codes = bool((codes >= D - len(base.inputs.codes)).all())
        require(are_codes and inputs.size + codes.size > 0, "`local` reads the wrong inputs")
        matrix = arrays.floats("matrix", None, None)
        metric = Metric(inputs, load_basis(LinearSplines, arrays.within("ramps"), D), codes, matrix)
        fits = len(matrix) <= matrix.shape[1] == metric.n_features <= _MOST_FEATURES
        require(fits, "the `matrix` of `local` has the wrong shape")
        kernel = NeighbourKernel(
            number(fields, "rough", 0.0, 1.0),
            number(fields, "smooth", 0.0, 1.0),
            number(fields, "rate", 0.0, LARGEST_FACTOR),
        )
        require(kernel.nugget > 1e-6, "`local` has no nugget")
        spread = VarianceModel(
            number(fields, "floor", 0.0, LARGEST_FACTOR),
            *(number(fields, name, 1e-80, 1e80) for name in ("gain", "typical", "confidence")),
            *(number(fields, name, 0.0, 1.0) for name in ("least_share", "least_explained")),
        )
        neighbours = int(number(fields, "neighbours", 1, _MOST_NEIGHBOURS))
        settings = KrigingSettings(metric, kernel, neighbours, spread)
        return cls(base, Kriging(settings, arrays.rows(D), base.predictor))

    @classmethod
    def loading_bytes(cls, arrays: StoredArrays) -> int:
        """Count each kept row's features, its point, and its column of the GP's kernel."""
        sizes = (arrays.raw(name).shape for name in ("local.matrix", "mean_weights"))
        return 8 * arrays.raw("local.y").size * sum(map(sum, sizes))


def _sample(base: GaussianProcess, rows: Rows, learning: Learning) -> Rows:
    """A fair sample in the table's order, so that appended rows push the earliest out."""
    rng, most = np.random.default_rng(learning.options.seed), most_kept_rows(base.inputs.n_outputs)
    kept = np.sort(rng.choice(len(rows), min(len(rows), most), replace=False))
    return base.inputs.standardised(rows[kept])
