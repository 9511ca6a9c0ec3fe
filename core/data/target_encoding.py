"""Target encoding: a category of many levels becomes one input, its level's effect on the target.

The effects learn from the target, so each split fits them again on its own rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from core.data.duplicates import units
from core.data.rows import UNSEEN, Rows, inputs_by_column
from core.numerics.arrays import Array, Indices, Mask

_FOLDS = 10
_KNOTS = 64
_BASELINE_ROWS, _ROWS_PER_BASELINE_INPUT = 20_000, 10


class TargetEncoding(NamedTuple):
    input: int
    codes: int  # the input that holds the levels' codes
    effects: Array  # by code
    cross_fitted: Array  # for each row, from other rows than itself and its unit


def fit_target_encodings(rows: Rows) -> Iterator[TargetEncoding]:
    """Encode each category that has a summary and a code among its inputs."""
    kinds, columns = np.array([given.kind for given in rows.inputs]), inputs_by_column(rows.inputs)
    encoded = [js for js in columns if (kinds[js[0]], kinds[js[-1]]) == ("summary", "level")]
    if encoded:
        is_other = (kinds != "level") & ~np.isin(np.arange(rows.n_inputs), np.concatenate(encoded))
        scores, together = _unexplained_scores(rows.X[:, is_other], rows.y), units(rows)
        for first, *_, last in encoded:
            codes = rows.X[:, last].astype(np.intp)
            yield TargetEncoding(first, last, *_level_effects(codes, scores, together))


def encoded_from(rows: Rows, fit: Indices) -> tuple[Rows, Mask | None]:
    """The rows as a model that had been trained on `fit` alone would read them.

    Also gives the cells [n, D] of the levels that it would not have seen, if there are any.
    """
    inputs = rows.inputs
    categories = [js for js in inputs_by_column(inputs) if inputs[js[-1]].kind == "level"]
    if not (categories := [js for js in categories if not inputs[js[-1]].is_group]):
        return rows, None
    X, unseen = rows.X.copy(), np.zeros(rows.X.shape, np.bool_)
    for column in categories:
        codes = X[:, column[-1]]
        is_new = (codes >= 0) & ~np.isin(codes, codes[fit])
        codes[is_new], unseen[np.ix_(is_new, column)] = UNSEEN, True
    for j, codes_input, effects, cross_fitted in fit_target_encodings(rows[fit]):
        # The negative codes, of a missing or unseen level, find the two zeros at the end.
        X[:, j] = np.append(effects, [0.0, 0.0])[X[:, codes_input].astype(np.intp)]
        X[fit, j] = cross_fitted
    return replace(rows, X=X), unseen if unseen.any() else None


def _unexplained_scores(X: Array, y: Array) -> Array:
    """The target's normal scores, less what a linear model of the other inputs explains.

    Ranks make the scores blind to the target's units and to its skew. Without the subtraction,
    a district would take credit for the size of the houses that it happens to hold.
    """
    scores = _normal_scores(y)
    sample = np.random.default_rng(0).permutation(len(y))[:_BASELINE_ROWS]
    rows, inputs = len(sample), X.shape[1]
    if not 0 < inputs * _ROWS_PER_BASELINE_INPUT <= rows:
        return scores
    shares = (np.arange(_KNOTS) + 0.5) / _KNOTS
    quantiles = np.quantile(X[sample], shares, axis=0, method="nearest")

    def ranked(j: int, values: Array) -> Array:
        """Roughly the normal scores of input j, so that its outliers do not bend the line."""
        knots, places, counts = np.unique(quantiles[:, j], return_inverse=True, return_counts=True)
        return np.asarray(np.interp(values, knots, np.bincount(places, ndtri(shares)) / counts))

    design = np.column_stack([ranked(j, X[sample, j]) for j in range(inputs)])
    design -= design.mean(axis=0)
    weights = np.linalg.solve(design.T @ design + np.eye(inputs), design.T @ scores[sample])
    for j, weight in enumerate(weights):
        scores -= weight * ranked(j, X[:, j])
    return scores - float(scores.mean())


def _level_effects(codes: Indices, scores: Array, units: Indices) -> tuple[Array, Array]:
    """Each level's mean score, shrunk towards 0 as far as its rows leave it in doubt.

    Also gives each row the effect of its level as judged from the other folds.
    """
    rows, size = np.flatnonzero(codes >= 0), max(int(codes.max()) + 1, 1)
    folds = np.random.default_rng(0).permutation(units.max() + 1)[units[rows]] % _FOLDS
    level, slot = codes[rows], codes[rows] * _FOLDS + folds
    counts = np.bincount(slot, minlength=size * _FOLDS).reshape(size, _FOLDS)
    sums = np.bincount(slot, scores[rows], minlength=size * _FOLDS).reshape(size, _FOLDS)
    count, total = counts.sum(axis=1), sums.sum(axis=1)

    # The prior counts as many rows as the variance within levels is to that between them.
    explained, seen = float(np.sum(total**2 / np.maximum(count, 1))), int(np.count_nonzero(count))
    within = (float(scores[rows] @ scores[rows]) - explained) / max(len(rows) - seen, 1)
    between = (explained - seen * within) / max(len(rows), 1)
    prior_rows = float(np.clip(within / max(between, 1e-12), 0.5, 50.0))

    cross_fitted = np.zeros(len(codes))
    cross_fitted[rows] = (total[level] - sums[level, folds]) / (
        count[level] - counts[level, folds] + prior_rows
    )
    return total / (count + prior_rows), cross_fitted


def _normal_scores(y: Array) -> Array:
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    scores: Array = ndtri((np.cumsum(counts) - counts / 2) / len(y))[places]
    return scores - float(scores.mean())
