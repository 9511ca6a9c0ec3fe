"""Bases laid out over the values that a table has."""

from collections.abc import Iterable

import numpy as np

from core.gp.bases import LinearSplines, LinearTrends
from core.gp.input_maps import InputWarping
from core.numerics.arrays import Array

_RANGE_OF_RANKS = 12**0.5  # at which they have a variance of 1
_REACH, _WARY_REACH = 10.0, 0.25  # in multiples of an input's range
_USUAL = (0.005, 0.995)


def lines(X: Array, inputs: Iterable[int], *, wary: bool) -> LinearTrends:
    """Linear trends of these inputs, which go on far beyond the data unless they are `wary`.

    Under an exponential they must be. Then they soon level off, and ignore a few outlying rows.
    """
    whole, usual = [X.min(axis=0), X.max(axis=0)], np.quantile(X, _USUAL, axis=0)
    low, high = np.where(wary & (usual[0] < usual[1]), usual, whole)
    varying = np.array([j for j in inputs if high[j] > low[j]], dtype=np.intp)
    reach = (_WARY_REACH if wary else _REACH) * (high - low)
    return LinearTrends(varying, low[varying], high[varying], reach[varying])


def splines(X: Array, inputs: Iterable[int], most: int, *, fewest: int = 2) -> LinearSplines:
    """Up to `most` splines between each input's quantiles, which add up to its standardised rank.

    An input with few values gets a spline between every two, so that a step can sit anywhere.
    """
    fields: list[list[float]] = []
    for j in inputs:
        ordered = np.sort(X[:, j])
        knots = np.unique(ordered)
        if len(knots) > 1.5 * most + 1:
            knots = np.unique(ordered[np.linspace(0, len(X) - 1, most + 1).astype(np.intp)])
        if (count := len(knots) - 1) >= fewest:
            above = 1.0 - np.searchsorted(ordered, (knots[:-1] + knots[1:]) / 2) / len(X)
            for start, width, share in zip(knots, np.diff(knots), above, strict=False):
                fields.append([j, start, width, _RANGE_OF_RANKS / count, share])
    source, *rest = np.reshape(fields, (-1, 5)).T.copy()
    return LinearSplines(source.astype(np.intp), *rest)


def warping(X: Array, scales: Array, most: int) -> InputWarping:
    """A warp that starts as a blend of each input and its rank."""
    steps = splines(X, range(len(scales)), most)
    return InputWarping(np.concatenate([scales, usual_warping(steps, len(scales))]), steps)


def usual_warping(steps: LinearSplines, n_inputs: int) -> Array:
    own = np.where(np.isin(np.arange(n_inputs), steps.inputs), 0.4, 1.0)
    return np.concatenate([own, np.full(len(steps), 0.6)])
