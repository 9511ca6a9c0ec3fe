"""Which rows fit and which rows judge."""

import math
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Indices
from core.options import Holdout

_PARTS = 5  # a split holds out one part


class Split(NamedTuple):
    fit: Indices  # in random order, so that any prefix is a fair subsample
    held_out: Indices


def make_splits(rows: int, holdout: Holdout, folds: int, seed: int) -> list[Split]:
    """Up to `folds` splits with disjoint held-out rows; one if the last rows are to judge."""
    rng = np.random.default_rng(seed)
    # A fifth of the rows, falling to a tenth and then to a fixed number as the table grows.
    size = min(math.ceil(rows / _PARTS), max(1000, rows // 10), 10_000)
    if holdout == "last":
        return [Split(rng.permutation(rows - size), np.arange(rows - size, rows))]
    order = rng.permutation(rows)
    parts = [order[:size]] if folds == 1 else np.array_split(order, min(_PARTS, rows))[:folds]
    return [Split(order[~np.isin(order, part)], part) for part in parts]
