"""The continuous ranked probability score: ∫ (F(t) − 1[t ≥ y])² dt, for each row."""

import numpy as np
from scipy.special import erf, ndtri

from core.model.distribution import Distribution, Prediction
from core.numerics.arrays import Array

_QUANTILES = 128
_ROWS_PER_STEP = 256
_NODES_A_SIDE, _NEAREST_NODE = 8, 0.004


def crps(prediction: Distribution, y: Array) -> Array:
    integral = _between_landmarks
    if isinstance(prediction, Prediction) and all(m.is_plain for m in prediction.marginals):
        if all(m.transform.name == "none" for m in prediction.marginals):
            return _of_gaussians(prediction, y)
        integral = _over_quantiles
    steps = (slice(start, start + _ROWS_PER_STEP) for start in range(0, len(y), _ROWS_PER_STEP))
    return np.concatenate([integral(prediction.taking(rows), y[rows]) for rows in steps])


class RoughCrps:
    """Compares many predictions of the same targets, by a few random nodes for each row.

    Those are spread evenly in the logarithm of their distance, over errors of about `scale`.
    """

    def __init__(self, scale: float, y: Array) -> None:
        places = np.arange(_NODES_A_SIDE)[:, None] + np.random.default_rng(0).random(len(y))
        distances = _NEAREST_NODE * np.exp(places)
        self._nodes = y + scale * np.array([-distances, distances])
        self.scale, self._root_weights = scale, np.sqrt(distances)

    @classmethod
    def near(cls, prediction: Distribution, y: Array) -> "RoughCrps":
        return cls(
            float(np.sqrt(np.mean((y - prediction.mean) ** 2) + np.median(prediction.variance))), y
        )

    def total(self, prediction: Distribution, weight: Array | float = 1.0) -> float:
        return self.scale * float(np.sum(self.terms(prediction) ** 2 * weight))

    def terms(self, prediction: Distribution) -> Array:
        """Terms [2, nodes, n] that are linear in the distribution. Their squares give a score."""
        return (prediction.cdf(self._nodes) - [[[0.0]], [[1.0]]]) * self._root_weights


def _between_landmarks(prediction: Distribution, y: Array) -> Array:
    """Integrate by Gauss's rule of two points, or for integers by its twin for sums."""
    step = float(prediction.is_integer)
    first = np.ceil(y) if step else y
    edges = np.sort(np.vstack([prediction.landmarks(), first]), axis=0)
    lengths = np.diff(edges, axis=0)
    middles = edges[:-1] + np.maximum(lengths - step, 0.0) / 2
    offsets = np.sqrt(np.maximum(lengths**2 - step, 0.0) / 12)
    misfit = prediction.smooth_cdf(np.array([middles - offsets, middles + offsets]))
    misfit -= edges[:-1] >= first
    total: Array = (lengths * np.mean(misfit**2, axis=0)).sum(axis=0)
    return total + (first - y) * (1.0 - 2.0 * prediction.cdf(y)) if step else total


def _over_quantiles(prediction: Distribution, y: Array) -> Array:
    """Integrate 2 E[(Y − y)(1[Y > y] − F(Y))], over each member's evenly spaced quantiles."""
    assert isinstance(prediction, Prediction)
    z, total = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None], np.zeros(len(y))
    for weight, marginal in zip(prediction.weights, prediction.marginals, strict=True):
        [nodes] = marginal.at_z_score(z)
        pinball = (nodes - y) * ((nodes > y) - prediction.cdf(nodes))
        total += 2.0 * weight * pinball.mean(axis=0)
    return total


def _of_gaussians(prediction: Prediction, y: Array) -> Array:
    """Use the closed form of E|Y − y| − ½ E|Y − Y′|."""
    pairs = zip(prediction.weights, prediction.marginals, strict=True)
    parts, total = [(weight, *m.moments()) for weight, m in pairs], np.zeros(len(y))
    for weight, mean, variance in parts:
        total += weight * _mean_absolute(mean - y, variance)
        for other_weight, other_mean, other_variance in parts:
            gap = _mean_absolute(mean - other_mean, variance + other_variance)
            total -= 0.5 * weight * other_weight * gap
    return total


def _mean_absolute(mean: Array, variance: Array) -> Array:
    """E|X| for a Gaussian X."""
    scale = np.sqrt(2.0 * variance)
    z = np.clip(mean / scale, -30.0, 30.0)
    absolute: Array = mean * erf(z) + scale * np.exp(-z * z) / np.sqrt(np.pi)
    return absolute
