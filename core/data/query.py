"""Rows to predict, and stand-ins for the inputs that they lack."""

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


def stand_ins(rows: Rows) -> Array:
    """[STAND_INS, D]: each column's quantiles, or a spread of its levels, in its own order."""
    rng, inputs = np.random.default_rng(0), rows.inputs
    X = rows.X[rng.permutation(len(rows))[:_SAMPLE]]
    values = np.empty((IMPUTATIONS, rows.n_inputs))
    for own in inputs_by_column(inputs):
        kinds, cells = np.array([inputs[j].kind for j in own]), X[:, own]
        if (is_known := ~cells[:, kinds == "gap"].any(axis=1)).any():
            cells = cells[is_known]
        if kinds[-1] == "level":  # a new level may be like any, however rare
            cells = cells[np.unique(cells[:, -1], return_index=True)[1]]
        cells, places = cells[np.lexsort(cells.T[::-1])], rng.permutation(_LEVELS) * len(cells)
        values[:, own] = cells[places.astype(np.intp)]
        if kinds[0] == "number":  # between two rows' values, which the model may not keep
            values[:, own[0]] = np.interp(places, np.arange(len(cells)) + 0.5, cells[:, 0])
    return values


@dataclass(frozen=True, eq=False)
class Query:
    X: Array
    uncertainty: Uncertainty = CERTAIN
    stand_ins: Array | None = None  # without them, a value that was filled in is taken as known

    @property
    def without_noise(self) -> "Query":
        return replace(self, uncertainty=self.uncertainty._replace(noise_sd=None))

    @property
    def has_unknowns(self) -> bool:
        is_possible = self.uncertainty.unknown is not None and self.stand_ins is not None
        return is_possible and len(self.doubtful) > 0

    @cached_property
    def doubtful(self) -> Indices:
        """The rows that have an unknown input."""
        assert self.uncertainty.unknown is not None
        return np.flatnonzero(self.uncertainty.unknown.any(axis=1))

    @property
    def unknown(self) -> Mask:
        """Their cells."""
        assert self.uncertainty.unknown is not None
        unknown: Mask = self.uncertainty.unknown[self.doubtful] != 0
        return unknown

    @property
    def has_new_level(self) -> Mask:
        """Of the doubtful rows, those that may well share the value that they lack."""
        assert self.uncertainty.unknown is not None
        return np.asarray((self.uncertainty.unknown[self.doubtful] == UNSEEN).any(axis=1))

    def tried(self, function: Callable[[Array], Array]) -> Array:
        """A function [k, n, ...] of the doubtful rows, by stand-in: [k, stand-ins, n, ...]."""
        assert self.stand_ins is not None
        X, unknown, others = self.X[self.doubtful], self.unknown, self.stand_ins[:, None]
        step, results = max(1, _CELLS_PER_STEP // others.size), []
        for some in (slice(start, start + step) for start in range(0, len(X), step)):
            values = function(np.where(unknown[some], others, X[some]).reshape(-1, X.shape[1]))
            results.append(values.reshape(len(values), len(others), -1, *values.shape[2:]))
        return np.concatenate(results, axis=2)
