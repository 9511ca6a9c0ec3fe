"""Rows to predict, and the imputation samples that are tried for the inputs that they lack."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from core.data.rows import CERTAIN, UNSEEN, Rows, Uncertainty, inputs_by_column
from core.numerics.arrays import Array, Indices, Mask

IMPUTATIONS = 16
# A little wider than evenly spaced, since so few values would miss some of the tails' variance.
_LEVELS = ndtr(1.08 * ndtri((np.arange(IMPUTATIONS) + 0.5) / IMPUTATIONS))
_SAMPLE = 20_000
_CELLS_PER_STEP = 2_000_000


def imputation_samples(rows: Rows) -> Array:
    """Each column's quantiles, or a spread of its levels, in a random order: [IMPUTATIONS, D]."""
    rng, inputs = np.random.default_rng(0), rows.inputs
    X = rows.X[rng.permutation(len(rows))[:_SAMPLE]]
    values = np.empty((IMPUTATIONS, rows.n_inputs))
    for column in inputs_by_column(inputs):
        kinds, cells = np.array([inputs[j].kind for j in column]), X[:, column]
        if (is_known := ~cells[:, kinds == "gap"].any(axis=1)).any():
            cells = cells[is_known]
        if kinds[-1] == "level":  # a new level may be like any, however rare
            cells = cells[np.unique(cells[:, -1], return_index=True)[1]]
        cells, places = cells[np.lexsort(cells.T[::-1])], rng.permutation(_LEVELS) * len(cells)
        values[:, column] = cells[places.astype(np.intp)]
        if kinds[0] == "number":  # between two rows' values, which the model may not keep
            values[:, column[0]] = np.interp(places, np.arange(len(cells)) + 0.5, cells[:, 0])
    return values


@dataclass(frozen=True, eq=False)
class Query:
    X: Array
    uncertainty: Uncertainty = CERTAIN
    imputations: Array | None = None  # without them, a value that was filled in is taken as known

    @property
    def without_noise(self) -> "Query":
        return replace(self, uncertainty=self.uncertainty._replace(noise_sd=None))

    @property
    def needs_imputing(self) -> bool:
        is_possible = self.uncertainty.unknown is not None and self.imputations is not None
        return is_possible and len(self.incomplete) > 0

    @cached_property
    def incomplete(self) -> Indices:
        """The rows that have an unknown input."""
        assert self.uncertainty.unknown is not None
        return np.flatnonzero(self.uncertainty.unknown.any(axis=1))

    @property
    def unknown(self) -> Indices:
        """The incomplete rows of the missing-value mask."""
        assert self.uncertainty.unknown is not None
        return self.uncertainty.unknown[self.incomplete]

    @property
    def has_new_level(self) -> Mask:
        """Which incomplete rows have an unseen level, and so may well share what they lack."""
        return np.asarray((self.unknown == UNSEEN).any(axis=1))

    def imputed(self, function: Callable[[Array], Array]) -> Array:
        """Apply a function [k, n, ...] to the incomplete rows' imputations: [k, I, n, ...]."""
        assert self.imputations is not None
        X, unknown, samples = self.X[self.incomplete], self.unknown != 0, self.imputations[:, None]
        step, results = max(1, _CELLS_PER_STEP // samples.size), []
        for some in (slice(start, start + step) for start in range(0, len(X), step)):
            values = function(np.where(unknown[some], samples, X[some]).reshape(-1, X.shape[1]))
            results.append(values.reshape(len(values), len(samples), -1, *values.shape[2:]))
        return np.concatenate(results, axis=2)
