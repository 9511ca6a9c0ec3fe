"""How much worse held-out predictions get when a column's values are shuffled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.data.rows import Rows, inputs_by_column
from core.data.splits import Split, by_weight
from core.model.crps import RoughCrps
from core.model.distribution import Distribution
from core.numerics.arrays import Array

_PREDICTIONS = 5000  # in all, unless that leaves a column fewer rows than the least
_LEAST_ROWS, _MOST_ROWS = 100, 1000


class Relevance(NamedTuple):
    """For each input."""

    shares: Array  # of the rise in CRPS, split evenly between the inputs of a column
    effects: Array  # how far its column moves the mean


def relevance(
    table: Rows, splits: Sequence[Split], predict: Callable[[Sequence[Rows]], Distribution]
) -> Relevance:
    """`predict` is given some rows for each split."""
    columns, rng = inputs_by_column(table.inputs), np.random.default_rng(0)
    if len(columns) == 1:
        return Relevance(np.full(table.n_inputs, 1 / table.n_inputs), np.ones(table.n_inputs))
    size = min(max(_PREDICTIONS // len(columns), _LEAST_ROWS), _MOST_ROWS) // len(splits)
    # Held-out groups are all new, and would show nothing of what a known one tells.
    judges = (split.held_out if table.group_input is None else split.fit for split in splits)
    asked = [table[by_weight(table, np.resize(rng.permutation(own), size))] for own in judges]
    donors = [table.X[np.resize(split.fit, size)] for split in splits]
    intact = predict(asked)
    crps = RoughCrps(intact, np.concatenate([rows.y for rows in asked]))
    before = np.sum(crps.gaps(intact) ** 2)
    rises, effects, widths = np.zeros((3, table.n_inputs))
    for own in columns:
        is_own = np.isin(np.arange(table.n_inputs), own)
        pairs = zip(asked, donors, strict=True)
        shuffled = predict([replace(a, X=np.where(is_own, X, a.X)) for a, X in pairs])
        rises[own] = max(np.sum(crps.gaps(shuffled) ** 2) - before - 1e-9, 0.0)
        moves = (shuffled.mean - intact.mean, shuffled.variance**0.5 - intact.variance**0.5)
        effects[own], widths[own] = np.linalg.norm(moves), len(own)
    shares = (rises if rises.any() else np.ones_like(rises)) / widths
    return Relevance(shares / shares.sum(), effects if effects.any() else effects + 1.0)
