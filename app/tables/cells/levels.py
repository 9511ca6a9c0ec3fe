"""Text as categories."""

from dataclasses import dataclass

import numpy as np

from app.tables.spelling import TRUTH, level_key
from app.tables.table import Cells
from core.data.rows import MISSING
from core.numerics.arrays import Array, Indices

MOST_LEVELS, MOST_GROUPS = 10_000, 1_000_000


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
