"""The columns that are not inputs, but say how far each row counts."""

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
    """NaN where a row has none."""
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
    """Of rows to learn from or to score, for which a guess would be a silent error."""
    if (is_missing := np.isnan(values := read_amounts(table, field, name, options))).any():
        raise TableError(
            f"invalid_{field}",
            f"Column {quoted(name)} is the `{field}`, but is missing in {table.locate(is_missing)}. "
            "Fill those cells in.",
        )
    return values


def relative(weights: Array, mean: float) -> Array:
    return np.clip(weights, _WEIGHTS[0] * mean, _WEIGHTS[1] * mean) / mean
