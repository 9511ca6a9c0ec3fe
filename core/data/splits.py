"""Random, grouped and last-rows splits into rows to fit and rows to hold out."""

import math
from typing import Literal, NamedTuple

import numpy as np

from core.data.rows import Rows
from core.numerics.arrays import Indices, Mask

Holdout = Literal["random", "last"]

_PARTS = 5  # a split holds out one part


class Split(NamedTuple):
    fit: Indices  # in random order, so that any prefix is a fair subsample
    held_out: Indices

    def among(self, kept: Mask) -> "Split":
        """The same split of the table that has only these rows."""
        places = np.cumsum(kept) - 1
        return Split._make(places[rows[kept[rows]]] for rows in self)


def make_splits(units: Indices, holdout: Holdout, folds: int, seed: int) -> list[Split]:
    """Up to `folds` splits with disjoint held-out rows; one if the last rows are held out.

    The rows of a unit stay on one side.
    """
    rng, rows = np.random.default_rng(seed), len(units)
    # A fifth of the rows, falling to a tenth and then to a fixed number as the table grows.
    size = min(math.ceil(rows / _PARTS), max(1000, rows // 10), 10_000)
    if units.max() + 1 < rows:
        return _of_whole_units(units, holdout, folds, size, rng)
    if holdout == "last":
        return [Split(rng.permutation(rows - size), np.arange(rows - size, rows))]
    order = rng.permutation(rows)
    parts = [order[:size]] if folds == 1 else np.array_split(order, min(_PARTS, rows))[:folds]
    return [Split(order[~np.isin(order, part)], part) for part in parts]


def _of_whole_units(
    units: Indices, holdout: Holdout, folds: int, size: int, rng: np.random.Generator
) -> list[Split]:
    sizes, order = np.bincount(units), rng.permutation(len(units))
    queue = rng.permutation(len(sizes))
    if holdout == "last":
        queue, folds = np.argsort(np.unique(units[::-1], return_index=True)[1]), 1
    middles = np.empty(len(sizes))
    middles[queue] = np.cumsum(sizes[queue]) - sizes[queue] / 2
    # More units are held out than there are rows to judge by, since a unit's rows are alike.
    parts = (middles // (size if holdout == "last" else len(units) / _PARTS))[units[order]]
    if np.ptp(parts) == 0:
        parts = units[order] != queue[0]
    splits = (Split(order[parts != part], order[parts == part]) for part in np.unique(parts))
    usable = [split._replace(held_out=split.held_out[: 3 * size // 2]) for split in splits]
    return [split for split in usable if len(split.fit) > 1][:folds]


def by_weight(rows: Rows, which: Indices) -> Indices:
    """As many rows, each repeated or skipped so that a plain mean over them is a weighted one."""
    if rows.weight is None or not len(which):
        return which
    ends = np.cumsum(rows.weight[which])
    places: Indices = np.searchsorted(ends, (np.arange(len(which)) + 0.5) * ends[-1] / len(which))
    return which[places]
