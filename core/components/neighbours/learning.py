"""Learning a nearest-neighbour GP, by leave-one-out prediction of rows from their neighbours."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from core.components.neighbours.kriging import Kriging, KrigingSettings, VarianceModel, corrected
from core.components.neighbours.loss import LeftOut, MetricParameters
from core.components.neighbours.metric import Index
from core.components.neighbours.neighbourhood import Nearby, Neighbourhood
from core.data.rows import Rows
from core.data.splits import by_weight
from core.fitting.journal import Journal, fingerprint
from core.fitting.losses import robust_nlpd
from core.gp.predictor import Predictor
from core.numerics.arrays import Array, Indices

STEPS_PER_ROUND = 25  # between two searches for the neighbours
_BATCH = 192
_RATE = 0.06
_LEARNING_NEIGHBOURS = 20
_NEIGHBOURS = (24, 48)  # the second takes three times as long to serve
_WORTHWHILE_GAIN = 0.04  # of the squared error
_FEWEST_SITES = 8
_HOPELESS = 0.998  # of the squared error, still left in the second round
_CHECKED_ROWS = 2000
_CHECKED_RANGE = (0.05, 0.98)  # quantiles of what left-out rows' neighbours explain
_ROWS_PER_STEP = 64
_GAINS, _CONFIDENCES = np.geomspace(0.02, 2.7, 21), (3.0, 10.0, 30.0, 100.0, 1000.0)


def learn_kriging(
    rows: Rows,
    predictor: Predictor,
    rng: np.random.Generator,
    *,
    sees_mean: bool,
    steps: int,
    on_step: Callable[[float], bool],
    journal: Journal | None = None,
) -> Kriging | None:
    """Learn by Adam on batches, until `on_step` gives false. None if near rows tell nothing."""
    sample = rows.X[:_CHECKED_ROWS]
    spread = VarianceModel(floor=float(np.median(predictor.moments(sample).latent)))
    parameters = MetricParameters(rows, predictor.gradients(sample[:256]).mean, sees_mean=sees_mean)

    def settings(neighbours: int) -> KrigingSettings:
        return KrigingSettings(parameters.metric(), parameters.kernel(), neighbours, spread)

    if len(parameters.metric().sites(rows.X)[0]) < _FEWEST_SITES:
        return None
    kriging = Kriging(settings(_LEARNING_NEIGHBOURS), rows, predictor)
    parameters.shrink(_usual_radius(kriging.index))
    key = fingerprint(spread.floor, len(rows), steps, sees_mean, rng.bit_generator.state)
    if (learned := journal.recall(key) if journal else None) is None:
        learned = _descend(kriging, parameters, rng, steps, on_step)
        if journal:
            journal.record(key, learned)
    if not len(learned):
        return None
    parameters.vector[:] = learned
    few, many = (kriging.with_settings(settings(count)) for count in _NEIGHBOURS)
    return many if _squared_error(many) < (1 - _WORTHWHILE_GAIN) * _squared_error(few) else few


def _descend(
    kriging: Kriging,
    parameters: MetricParameters,
    rng: np.random.Generator,
    steps: int,
    on_step: Callable[[float], bool],
) -> Array:
    """The parameters' vector, or an empty one if they are hopeless."""
    rows = kriging.rows
    # Single precision, since gathering them is half the work.
    features = np.ascontiguousarray(kriging.site_features(), np.float32)
    optimizer, scales = _Adam(parameters.vector), None
    errors_left = np.zeros(2)  # squared, with the kriging and without it
    for step in range(steps):
        if step % STEPS_PER_ROUND == 0:
            index = Index(features @ parameters.metric().matrix.T, kriging.index.count)
            order = by_weight(rows, rng.permutation(len(rows)))
            left_out = _left_out(kriging, order[: _BATCH * STEPS_PER_ROUND], index)
        some = np.arange(step * _BATCH, (step + 1) * _BATCH) % len(left_out.own)
        batch = left_out.taking(some)
        loss, gradient, seen = parameters.loss(features, batch, scales)
        scales = scales or seen
        scales = scales._replace(target=0.9 * scales.target + 0.1 * seen.target)
        rate = _RATE * min(1.0, 2.0 * (1.0 - step / steps))
        optimizer.step(gradient + parameters.penalty()[1] / len(rows), rate * parameters.step_sizes)
        if step >= STEPS_PER_ROUND:
            errors_left += [seen.target, float(np.mean((batch.scale * batch.residuals) ** 2))]
        if step + 1 == 2 * STEPS_PER_ROUND and errors_left[0] > _HOPELESS * errors_left[1]:
            return np.zeros(0)
        if not on_step(loss):
            break
    return parameters.vector


def with_fitted_spread(kriging: Kriging, predictor: Predictor, signal_variance: float) -> Kriging:
    """Scale the variance to the errors that kept rows have when they are left out."""
    settings, which = kriging.settings, _checked(kriging)
    near, f = _without_themselves(kriging), predictor.moments(kriging.rows.X[which])
    typical = float(near.squares.sum() / max(near.size.sum(), 1.0)) + 1e-30
    farthest, nearest = np.quantile(near.explained.clip(0.0, 1.0), _CHECKED_RANGE).tolist()
    start = VarianceModel(settings.spread.floor, 1.0, typical, 1.0, 1.0 - nearest, farthest)
    squares = (kriging.rows.y[which] - corrected(f, near, settings.kernel, start).mean) ** 2

    def loss(spread: VarianceModel) -> float:
        _, latent, noise = corrected(f, near, settings.kernel, spread)
        return robust_nlpd(squares, signal_variance * (latent + noise))

    spreads = (
        start._replace(gain=gain * typical / signal_variance, confidence=confidence)
        for gain, confidence in product(_GAINS.tolist(), _CONFIDENCES)
    )
    return kriging.with_settings(replace(settings, spread=min(spreads, key=loss)))


def _checked(kriging: Kriging) -> Indices:
    rows = by_weight(kriging.rows, np.arange(len(kriging.rows)))
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _CHECKED_ROWS)).astype(np.intp)]


def _squared_error(kriging: Kriging) -> float:
    which = _checked(kriging)
    errors = kriging.scale[which] * (
        kriging.residuals[which] - _without_themselves(kriging).correction
    )
    return float(errors @ errors)


def _without_themselves(kriging: Kriging) -> Nearby:
    left_out = _left_out(kriging, _checked(kriging), kriging.index)
    points, parts = kriging.index.points, []
    for start in range(0, len(left_out.own), _ROWS_PER_STEP):
        own, sites, z, counts, _, _ = left_out.taking(slice(start, start + _ROWS_PER_STEP))
        offsets = points[sites] - points[own, None]
        around = Neighbourhood(kriging.settings.kernel, offsets, z, _positive(counts), counts > 0)
        parts.append(around.nearby())
    return Nearby.joined(parts)


def _left_out(kriging: Kriging, which: Indices, index: Index) -> LeftOut:
    """Leave each row out, and its whole site too if all the rows there have one target."""
    rows, own, residuals = kriging.rows, kriging.site_of_row[which], kriging.residuals[which]
    varied = (
        np.bincount(kriging.site_of_row, rows.y != rows.y[kriging.row_of_site][kriging.site_of_row])
        > 0
    )
    sites, weight = index.nearest(index.points[own]), rows.part("weight")[which, None]
    is_own, counts = sites == own[:, None], kriging.counts[sites]
    left = np.where(is_own, np.maximum(counts - weight, 0.0) * varied[own, None], counts)
    z = (kriging.z[sites] * counts - is_own * weight * residuals[:, None]) / _positive(left)
    return LeftOut(own, sites, z * (left > 0), left, residuals, kriging.scale[which])


def _positive(counts: Array) -> Array:
    return np.where(counts > 0, counts, 1.0)


def _usual_radius(index: Index) -> float:
    probes = index.points[:: max(1, len(index.points) // 200)]
    offsets = index.points[index.nearest(probes)] - probes[:, None]
    return max(float(np.median(np.linalg.norm(offsets, axis=2).max(axis=1))), 1e-9)


class _Adam:
    """Kingma and Ba's steps, made in place."""

    def __init__(self, vector: Array) -> None:
        self._vector, self._count = vector, 0
        self._mean, self._square = np.zeros((2, len(vector)))

    def step(self, gradient: Array, rates: Array) -> None:
        self._count += 1
        self._mean += 0.15 * (gradient - self._mean)
        self._square += 0.03 * (gradient**2 - self._square)
        size = np.sqrt(self._square / (1.0 - 0.97**self._count)) + 1e-10
        self._vector -= rates * self._mean / (1.0 - 0.85**self._count) / size
