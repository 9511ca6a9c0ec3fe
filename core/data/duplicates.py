"""Rows that are not independent: duplicates of one row, and the rows of one group.

Equal inputs with different targets are replicates, and replicates can tie by chance.
"""

from collections.abc import Iterable

import numpy as np

from core.data.rows import MISSING, Rows
from core.numerics.arrays import Array, Indices

_FEWEST_ORIGINALS = 10
_AGREEMENT = 0.9  # beyond chance, between the targets of equal inputs, if all ties are duplicates
_FINE_GRID = 0.05  # a step of the target over the usual gap between replicates


def first_alike(columns: Iterable[Array | Indices], rows: int) -> Indices:
    """For each row, the first one that has the same value in every column."""
    rng, fingerprints = np.random.default_rng(0), np.zeros(rows, dtype=np.int64)
    for column in columns:
        values, places = np.unique(column, return_inverse=True)
        if len(values) == rows:
            return np.arange(rows)
        fingerprints ^= rng.integers(2**62, size=len(values))[places]
    _, firsts, places = np.unique(fingerprints, return_index=True, return_inverse=True)
    alike: Indices = firsts[places]
    return alike


def originals(rows: Rows) -> Indices:
    """For each row, the first of which it is a duplicate, or else itself."""
    itself, y = np.arange(len(rows)), rows.y
    inputs = [x for x, given in zip(rows.X.T, rows.inputs, strict=True) if given.kind != "summary"]
    parts = [values for name, values in rows.parts.items() if name != "number"]
    sites = first_alike(inputs + parts, len(rows))
    if (sites == itself).all():
        return itself
    twins, values = first_alike([sites, y], len(rows)), first_alike([y], len(rows))
    chance = _pairs(values) / _pairs(0 * itself)
    if _pairs(twins) / _pairs(sites) - chance < _AGREEMENT * (1.0 - chance):
        is_elsewhere = np.bincount(values, twins != values)[values] > 0
        twins = np.where(is_elsewhere | _is_coarse(y, sites), itself, twins)
    return twins if (twins == itself).sum() >= _FEWEST_ORIGINALS else itself


def units(rows: Rows, firsts: Indices | None = None) -> Indices:
    """Label from 0 the sets of rows that must be held out together, given any `originals`."""
    labels = originals(rows) if firsts is None else firsts
    if rows.group is not None and can_hold_out_groups(rows):
        labels = np.where(rows.group == MISSING, labels, -1 - rows.group.astype(np.intp))
    return np.unique(labels, return_inverse=True)[1]


def can_hold_out_groups(rows: Rows) -> bool:
    groups = rows.part("group")
    sizes = np.unique(groups[groups != MISSING], return_counts=True)[1]
    return bool(len(rows) - sizes.max(initial=0) > 1)


def _pairs(labels: Indices) -> float:
    counts = np.bincount(labels).astype(np.float64)
    return float(counts @ (counts - 1.0))


def _is_coarse(y: Array, sites: Indices) -> bool:
    order = np.lexsort([y, sites])
    gaps = np.diff(y[order])[np.diff(sites[order]) == 0]
    return bool(np.diff(np.unique(y)).min() > _FINE_GRID * np.median(gaps[gaps > 0]))
