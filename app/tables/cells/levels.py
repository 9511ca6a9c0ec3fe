"""Text as categories, and how a category with many levels becomes one input."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from app.tables.spelling import TRUTH, level_key
from app.tables.table import Cells
from core.data.rows import MISSING
from core.numerics.arrays import Array, Indices

FOLDS = 10
MOST_LEVELS = 10_000
_KNOTS = 64
_BASELINE_ROWS = 20_000
_ROWS_PER_BASELINE_INPUT = 10


@dataclass(frozen=True)
class Levels:
    """A column read as categories, the commonest first. A row with none has the code MISSING."""

    keys: list[str]
    spellings: list[str]
    counts: Indices
    codes: Indices


def read_levels(cells: Cells) -> Levels:
    values, places = cells.distinct()
    keys = [level_key(value) for value in values]
    counts: dict[str, int] = {}
    spellings: dict[str, str] = {}
    for key, value, count in zip(keys, values, np.bincount(places).tolist(), strict=True):
        if key is not None:
            counts[key] = counts.get(key, 0) + count
            spellings.setdefault(key, value)
    ranked = sorted(counts, key=lambda key: (-counts[key], key))
    ranks: dict[str | None, int] = {key: rank for rank, key in enumerate(ranked)}
    return Levels(
        ranked,
        [spellings[key] for key in ranked],
        np.array([counts[key] for key in ranked], dtype=np.intp),
        np.array([ranks.get(key, MISSING) for key in keys], dtype=np.intp)[places],
    )


def is_boolean(levels: Levels) -> bool:
    keys = set(levels.keys)
    return keys in ({"t", "f"}, {"y", "n"}) or keys <= {"true", "false", "yes", "no"}


def truth_values(levels: Levels) -> Array:
    """Return 1 for each row that is true, 0 for false, and NaN for anything else."""
    meanings = TRUTH | {"1": 1.0, "0": 0.0}
    return np.array([*(meanings.get(key, np.nan) for key in levels.keys), np.nan])[levels.codes]


def unexplained_scores(X: Array, y: Array) -> Array:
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


def level_effects(codes: Indices, size: int, scores: Array, units: Indices) -> tuple[Array, Array]:
    """Each level's mean score, shrunk towards 0 as far as its rows leave it in doubt.

    Also gives each training row the effect of its level as judged from the other folds, so that
    the model sees no input that was computed from that row's own target, or its unit's.
    """
    rows = np.flatnonzero((codes != MISSING) & (codes < size))
    folds = np.random.default_rng(0).permutation(units.max() + 1)[units[rows]] % FOLDS
    level, slot = codes[rows], codes[rows] * FOLDS + folds
    counts = np.bincount(slot, minlength=size * FOLDS).reshape(size, FOLDS)
    sums = np.bincount(slot, scores[rows], minlength=size * FOLDS).reshape(size, FOLDS)
    count, total = counts.sum(axis=1), sums.sum(axis=1)

    # The prior counts as many rows as the variance within levels is to that between them.
    explained = float(np.sum(total**2 / count))
    within = (float(scores[rows] @ scores[rows]) - explained) / max(len(rows) - size, 1)
    between = (explained - size * within) / len(rows)
    prior_rows = float(np.clip(within / max(between, 1e-12), 0.5, 50.0))

    crossed = np.zeros(len(codes))
    crossed[rows] = (total[level] - sums[level, folds]) / (
        count[level] - counts[level, folds] + prior_rows
    )
    return total / (count + prior_rows), crossed


def _normal_scores(y: Array) -> Array:
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    scores: Array = ndtri((np.cumsum(counts) - counts / 2) / len(y))[places]
    return scores - float(scores.mean())
