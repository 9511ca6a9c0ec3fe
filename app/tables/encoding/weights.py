"""Reads the `weight` and `noise_sd` columns, which say how much each row counts."""

import numpy as np

from app.tables.cells.numbers import NumberReader
from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import ReadOptions
from app.tables.table import Table
from core.numerics.arrays import Array
from core.options import LARGEST_TARGET

_WEIGHTS = (1e-12, 1e12)  # relative to the training mean; beyond these, precision is lost


def read_amounts(table: Table, field: str, name: str, options: ReadOptions) -> Array:
    """Read a column of non-negative numbers, with NaN where a value is missing."""
    numbers = NumberReader(table, options).read(name, cells := table.columns[name], None)
    wrong = numbers.unreadable | (numbers.values < 0) | (numbers.values > LARGEST_TARGET)
    if wrong.any():
        raise TableError(
            f"invalid_{field}",
            f"Column {quoted(name)} is the `{field}`, but has {table.cite(cells, wrong)}. It takes "
            f"numbers that are not negative, up to {LARGEST_TARGET:g}. Correct those cells.",
        )
    return numbers.values


def read_complete(table: Table, field: str, name: str, options: ReadOptions) -> Array:
    """Read a column of non-negative numbers, and refuse it if a value is missing.

    In rows to learn from or to score, a guess would be a silent error.
    """
    if (is_missing := np.isnan(values := read_amounts(table, field, name, options))).any():
        raise TableError(
            f"invalid_{field}",
            f"Column {quoted(name)} is the `{field}`, but is missing in "
            f"{table.locate(is_missing)}. Fill those cells in.",
        )
    return values


def relative(weights: Array, mean: float) -> Array:
    return np.clip(weights, _WEIGHTS[0] * mean, _WEIGHTS[1] * mean) / mean
