"""Permutation importance: how much worse predictions get when a column's values are shuffled."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.data.rows import Rows, inputs_by_column
from core.data.splits import Split, by_weight
from core.model.crps import RoughCrps
from core.model.trained import Model
from core.numerics.arrays import Array

_PREDICTIONS = 5000  # in all, unless that leaves a column fewer rows than the least
_LEAST_ROWS, _MOST_ROWS = 100, 1000


class Relevance(NamedTuple):
    shares: Array  # of the rise in CRPS, split evenly between the inputs of a column
    effects: Array  # how far each input's column moves the mean


def relevance(cases: Sequence[tuple[Model, Rows, Split]]) -> Relevance:
    """Judge each model on the held-out rows of its split."""
    inputs, rng = cases[0][1].inputs, np.random.default_rng(0)
    columns, (rises, squares, widths) = inputs_by_column(inputs), np.zeros((3, len(inputs)))
    size = min(max(_PREDICTIONS // len(columns), _LEAST_ROWS), _MOST_ROWS) // len(cases)
    for model, table, split in cases if len(columns) > 1 else ():
        # Held-out groups are all new, and would show nothing of what a known one tells.
        judges = split.held_out if table.group_input is None else split.fit
        rows = table[by_weight(table, np.resize(rng.permutation(judges), size))]
        donors = table.X[np.resize(split.fit, size)]
        intact = model.predict(rows.X, rows.uncertainty)
        crps = RoughCrps.near(intact, rows.y)
        before = crps.total(intact) * (1.0 + 1e-9)
        for column in columns:
            X = np.where(np.isin(np.arange(len(inputs)), column), donors, rows.X)
            shuffled = model.predict(X, rows.uncertainty)
            moves = shuffled.mean - intact.mean, shuffled.variance**0.5 - intact.variance**0.5
            rises[column] += crps.total(shuffled) - before
            squares[column] += np.sum(np.square(moves))
    for column in columns:
        widths[column] = len(column)
    shares = (rises.clip(0.0) if (rises > 0).any() else np.ones_like(rises)) / widths
    return Relevance(shares / shares.sum(), np.sqrt(squares) if squares.any() else squares + 1.0)
