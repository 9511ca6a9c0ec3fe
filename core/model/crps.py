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
    if isinstance(prediction, Prediction) and all(c.is_plain for c in prediction.components):
        if all(c.target.name == "none" for c in prediction.components):
            return _of_gaussians(prediction, y)
        integral = _over_quantiles
    steps = (slice(start, start + _ROWS_PER_STEP) for start in range(0, len(y), _ROWS_PER_STEP))
    return np.concatenate([integral(prediction.taking(rows), y[rows]) for rows in steps])


class RoughCrps:
    """For comparing many predictions of the same targets: a few random nodes for each row.

    They are spread evenly in the logarithm of their distance, on the scale of a first one's errors.
    """

    def __init__(self, first: Distribution, y: Array) -> None:
        scale = np.sqrt(np.mean((y - first.mean) ** 2) + np.median(first.variance))
        places = np.arange(_NODES_A_SIDE)[:, None] + np.random.default_rng(0).random(len(y))
        distances = _NEAREST_NODE * np.exp(places)
        self._nodes = y + scale * np.array([-distances, distances])
        self._root_weights = np.sqrt(distances)

    def gaps(self, prediction: Distribution) -> Array:
        """Linear in the distribution, [2, nodes, n]. A row's squares sum to its score, in scale."""
        return (prediction.cdf(self._nodes) - [[[0.0]], [[1.0]]]) * self._root_weights


def _between_landmarks(prediction: Distribution, y: Array) -> Array:
    """By Gauss's rule of two points, which for whole numbers has a twin for sums."""
    step = float(prediction.is_integer)
    first = np.ceil(y) if step else y
    edges = np.sort(np.vstack([prediction.landmarks(), first]), axis=0)
    lengths = np.diff(edges, axis=0)
    middles = edges[:-1] + np.maximum(lengths - step, 0.0) / 2
    offsets = np.sqrt(np.maximum(lengths**2 - step, 0.0) / 12)
    gaps = prediction.smooth_cdf(np.array([middles - offsets, middles + offsets]))
    gaps -= edges[:-1] >= first
    total: Array = (lengths * np.mean(gaps**2, axis=0)).sum(axis=0)
    return total + (first - y) * (1.0 - 2.0 * prediction.cdf(y)) if step else total


def _over_quantiles(prediction: Distribution, y: Array) -> Array:
    """As 2 E[(Y − y)(1[Y > y] − F(Y))], over each member's evenly spaced quantiles."""
    assert isinstance(prediction, Prediction)
    z, total = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)[:, None], np.zeros(len(y))
    for component in prediction.components:
        [nodes] = component.at_z_score(z)
        pinball = (nodes - y) * ((nodes > y) - prediction.cdf(nodes))
        total += 2.0 * component.weight * pinball.mean(axis=0)
    return total


def _of_gaussians(prediction: Prediction, y: Array) -> Array:
    """As E|Y − y| − ½ E|Y − Y′|."""
    parts, total = [(c.weight, *c.moments()) for c in prediction.components], np.zeros(len(y))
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
