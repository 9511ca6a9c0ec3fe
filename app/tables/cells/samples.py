"""Samples a column's cells, so that its type can be inferred without reading them all."""

from functools import cache

import numpy as np

from app.tables.spelling import MISSING_MEASUREMENT, fold
from app.tables.table import Cells

_SAMPLED_CELLS = 500


def spread(cells: Cells) -> Cells:
    """Return a repeatable random sample of the cells that are not empty."""
    filled = ~np.isnan(cells.numbers)
    if cells.text is not None:
        filled |= cells.text.is_not_null().to_numpy()
    rows = np.flatnonzero(filled)
    if len(rows) > _SAMPLED_CELLS:
        rows = np.random.default_rng(0).choice(rows, _SAMPLED_CELLS, replace=False)
    return cells.take(rows)


def sample_of(cells: Cells) -> list[str]:
    """Return a sample of the column as folded text, without its missing values."""
    folded = map(cache(fold), cells.as_list() if cells.are_few else spread(cells).as_list())
    return [cell for cell in folded if cell not in MISSING_MEASUREMENT]
