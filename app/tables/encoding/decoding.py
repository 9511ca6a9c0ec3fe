"""Converts a model's inputs back to the values of its columns."""

import numpy as np

from app.tables.cells.dates import DAY
from app.tables.encoding.clocks import offset_text
from app.tables.encoding.columns import CategoryColumn, Column, ScalarColumn
from app.tables.encoding.encoding import Encoding
from app.tables.encoding.groups import group_values
from core.numerics.arrays import Array

Cell = bool | int | float | str | None


def column_values(encoding: Encoding, X: Array) -> dict[str, Array]:
    """Return each column as numbers, seconds or level codes; NaN where missing or unknown."""
    places = encoding.input_places
    return {column.name: _values(column, X[:, places[column.name]]) for column in encoding.columns}


def _values(column: Column, inputs: Array) -> Array:
    kinds = np.array([kind for _, kind in column.named_inputs])
    if not isinstance(column, CategoryColumn):
        values = inputs[:, 0] if column.varies else np.full(len(inputs), column.typical)
    elif column.coded and not np.isnan(inputs[:, -1]).all():
        values = np.where(inputs[:, -1] < 0, np.nan, inputs[:, -1])
    else:
        shown = inputs[:, kinds == "indicator"]
        # Of two levels, the second is the one without an indicator.
        has_rest = len(column.levels) == column.indicators + 1 and not np.isnan(shown).any()
        is_on = np.column_stack([shown > 0.99, (shown < 0.01).all(axis=1) & has_rest])
        values = np.where(is_on.any(axis=1), is_on.argmax(axis=1), np.nan)
    return np.where((inputs[:, kinds == "gap"] > 0.5).any(axis=1), np.nan, values)


def as_cells(column: Column, value: float) -> dict[str, Cell]:
    """Return a decoded value as the cell of each table column that it was read from."""
    cell = as_cell(column, value)
    if len(column.sources) == 1 or cell is None:
        return dict.fromkeys(column.sources, cell)
    values = (value or None for value in group_values(str(cell)))
    return dict(zip(column.sources, values, strict=True))


def as_cell(column: Column, value: float) -> Cell:
    """Return a decoded value as a request would spell it."""
    if np.isnan(value):
        return None
    if isinstance(column, CategoryColumn):
        return column.levels[int(value)]
    match column.kind:
        case "boolean":
            return value > 0.5
        case "date":
            moment = str(np.datetime64(round(value), "s"))
            if has_whole_days(column) and not round(value) % DAY:
                return moment[:10]
            if clock := column.clock:
                return moment + offset_text(value - clock.instants(np.array([value])).item())
            return moment
        case "time":
            minutes, seconds = divmod(abs(round(value)), 60)
            return f"{'-' * (value < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    value = float(f"{value:.14g}")
    return int(value) if getattr(column, "whole", False) and value.is_integer() else value


def has_whole_days(column: ScalarColumn) -> bool:
    is_daily = "day" not in getattr(column, "seasons", ("day",))
    return is_daily and not (column.low % DAY or column.high % DAY)
