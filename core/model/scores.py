"""How well predictions match labelled rows."""

import numpy as np
from scipy.special import erf, ndtri

from core.model.distribution import Component, Prediction
from core.model.trained import Model
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import check_targets
from core.report import Scores
from core.rows import Rows

COVERAGE_LEVEL = 0.9
_CHECKED_ROWS = 5000
_WILD = 20.0
_CRPS_NODES = 128
_CRPS_ROWS = 2048


def score(prediction: Prediction, y: Array) -> Scores:
    """Score the predictive distribution itself, which need not be Gaussian."""
    check_targets(y, None)
    errors = y - prediction.mean
    mse, spread = float(np.mean(errors**2)), float(y.var())
    nlpd = -float(prediction.log_density(y).mean())
    r2 = 1.0 - mse / spread if np.ptp(y) > 0 and spread > 0 else np.nan
    return Scores(
        rows=len(y),
        nlpd=nlpd if np.isfinite(nlpd) else None,
        mse=mse,
        rmse=mse**0.5,
        mae=float(np.abs(errors).mean()),
        r2=r2 if np.isfinite(r2) else None,
        crps=float(_crps(prediction, y).mean()),
        coverage=coverage(prediction, y, COVERAGE_LEVEL),
    )


def coverage(prediction: Prediction, y: Array, level: float) -> float:
    """The share of targets inside the central interval."""
    return float(np.mean(np.abs(prediction.cdf(y) - 0.5) <= level / 2))


def gaussian_losses(mean: Array, variance: Array, y: Array) -> Array:
    """Each row's negative log density under a Gaussian."""
    losses: Array = 0.5 * (np.log(2.0 * np.pi * variance) + (y - mean) ** 2 / variance)
    return losses


def _crps(prediction: Prediction, y: Array) -> Array:
    """E|Y − y| − ½ E|Y − Y′|: exact for Gaussian members, else by quadrature."""
    parts = prediction.components
    if all(part.target.name == "none" for part in parts):
        return _gaussian_mixture_crps(prediction, y)
    # CRPS = 2 E[(Y − y)(1[Y > y] − F(Y))], taken over each member's evenly spaced quantiles.
    z = ndtri((np.arange(_CRPS_NODES) + 0.5) / _CRPS_NODES)[:, None]
    crps = np.zeros(len(y))
    for start in range(0, len(y), _CRPS_ROWS):
        rows = slice(start, start + _CRPS_ROWS)
        some = Prediction([Component(w, t, Moments(*(m[rows] for m in f))) for w, t, f in parts])
        for part in some.components:
            nodes = part.at_z_score(z)
            pinball = (nodes - y[rows]) * ((nodes > y[rows]) - some.cdf(nodes))
            crps[rows] += 2.0 * part.weight * pinball.mean(axis=0)
    return crps


def _gaussian_mixture_crps(prediction: Prediction, y: Array) -> Array:
    parts = [(c.weight, c.target.moments(c.f)) for c in prediction.components]
    crps = np.zeros(len(y))
    for weight, (mean, latent, noise) in parts:
        crps += weight * _mean_absolute(mean - y, latent + noise)
        for other_weight, other in parts:
            gap = _mean_absolute(mean - other.mean, latent + noise + other.latent + other.noise)
            crps -= 0.5 * weight * other_weight * gap
    return crps


def _mean_absolute(mean: Array, variance: Array) -> Array:
    """E|X| for a Gaussian X."""
    scale = np.sqrt(2.0 * variance)
    z = np.clip(mean / scale, -30.0, 30.0)
    absolute: Array = mean * erf(z) + scale * np.exp(-z * z) / np.sqrt(np.pi)
    return absolute


def surprise_warnings(model: Model, rows: Rows) -> list[str]:
    """For rows to append. At fixed hyperparameters, a model bends wildly to meet such rows."""
    sample = rows[:: -(-len(rows) // _CHECKED_ROWS)]
    prediction = model.predict(sample.X)
    distances = np.abs(sample.y - prediction.mean) / np.sqrt(prediction.variance)
    if (worst := float(distances.max())) < _WILD:
        return []
    return [
        f"An appended target, {sample.y[distances.argmax()]:g}, lies {worst:.3g} standard "
        "deviations from what the model expected. Appending does not learn the noise anew, so "
        "this version may be wrong and too sure. Check the rows, or train a new model."
    ]
