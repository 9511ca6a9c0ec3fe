"""A sparse fit under its errors' own shape, in place of a Gaussian's, by expectation-maximisation.

Rows in the tails count for less, so the rest place the mean better. It is still the mean.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from core.data.rows import Rows
from core.data.stream import Stream
from core.gp.predictor import Predictor
from core.gp.sparse import SparsePosterior
from core.likelihoods.marginal import ErrorShape
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap

STEPS = 3
_LEAST_INFORMATION, _MOST_INFORMATION = 1.15, 3.0  # in a row, over a Gaussian one's
_GRID = np.linspace(-8.0, 8.0, 641)


def is_worth_reweighting(errors: ErrorShape | None) -> bool:
    return errors is not None and _information(errors) > _LEAST_INFORMATION


def reweighted(
    prior: SparsePosterior,
    start: Predictor,
    rows: Rows,
    errors: ErrorShape,
    c: float,
    map_blocks: OrderedMap,
    stream: Stream | None = None,
) -> SparsePosterior:
    """The prior, conditioned on the standardised rows. `c` is their calibrated signal variance.

    Any `more` join the last step.
    """
    posterior, predictor = prior, start
    information = min(_information(errors), _MOST_INFORMATION)
    for step in range(1, STEPS + 1):
        shifted, given = _shifted(predictor, errors, c, 1.0, rows), rows.part("weight")
        factor = information * float(given.sum() / shifted.part("weight").sum())
        others = None
        if stream and step == STEPS:
            others = stream.mapped(partial(_shifted, predictor, errors, c, factor))
        shifted = replace(shifted, weight=factor * shifted.part("weight"))
        posterior = prior.conditioned(shifted, map_blocks, others)
        predictor = posterior.predictor
    return posterior


def _shifted(predictor: Predictor, errors: ErrorShape, c: float, factor: float, rows: Rows) -> Rows:
    """With the targets and the weights under which a Gaussian fit takes the step."""
    f, given = predictor.moments(rows.X).scaled(c), rows.part("weight")
    sd = np.sqrt(f.latent + f.noise / given)
    precision, pull, _ = _expected(errors, (rows.y - f.mean) / sd)
    return replace(rows, y=rows.y - sd * pull / precision, weight=given * precision * factor)


def _expected(errors: ErrorShape, z: Array) -> tuple[Array, Array, Array]:
    """The precision of each error's part and that times its shift; and the density, to a factor."""
    shares, shifts, scales = errors.shares, errors.shifts, errors.scales
    logs = np.log(shares / scales) - 0.5 * ((z[:, None] - shifts) / scales) ** 2
    odds = np.exp(logs - logs.max(axis=1, keepdims=True))
    odds /= odds.sum(axis=1, keepdims=True)
    return odds @ scales**-2, odds @ (shifts / scales**2), np.exp(logs).sum(axis=1)


def _information(errors: ErrorShape) -> float:
    """Fisher's, about the mean."""
    precision, pull, density = _expected(errors, _GRID)
    return float(np.average((precision * _GRID - pull) ** 2, weights=density))
