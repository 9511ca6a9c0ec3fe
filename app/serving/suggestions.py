"""From a request's bounds to a space to search, and from the points found back to records."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from app.errors import ServiceError
from app.model.abandonment import stop_if_abandoned
from app.model.table_model import TableModel
from app.tables import Encoding, from_records
from app.tables.cells.dates import DAY
from app.tables.encoding.columns import CategoryColumn, Column, NumberColumn
from app.tables.encoding.decoding import Cell, as_cell, column_values, has_whole_days
from app.tables.encoding.selection import resolve
from app.tables.messages import counted, listed_names, quoted
from core.experiments.acquisition import Goal
from core.experiments.suggestion import Space, suggest
from core.numerics.arrays import Array

_MOST_STEPS = 2**40
# The search judges candidates in rounds, each round jointly with the runs that are planned.
_CANDIDATES, _FIRST_ROUNDS, _ROUNDS_PER_RUN, _CLIMBING_ROUNDS, _CLIMB = 128, 20, 3, 200, 24
_TYPICAL_PLACES = 96  # which join every round when the goal is to explore


@dataclass(frozen=True)
class Wish:
    goal: Goal
    count: int
    bounds: Mapping[str, Sequence[Cell]]
    fixed: Mapping[str, Cell]
    pending: Sequence[Mapping[str, Any]]
    seed: int | None

    def seconds(self, served: TableModel) -> float:
        """Estimate how long the search takes."""
        climbing = min(_CLIMB * self.count, _CLIMBING_ROUNDS)
        rounds = _FIRST_ROUNDS + _ROUNDS_PER_RUN * self.count + climbing
        rows = _CANDIDATES + len(self.pending) + self.count // 2
        rows += _TYPICAL_PLACES * (self.goal == "explore")
        listed = sum(map(len, self.bounds.values()))
        return rounds * served.costs.covariance(rows) + listed * served.costs.reading


class Suggested(NamedTuple):
    records: list[dict[str, Cell]]
    mean: Array
    variance: Array
    warnings: list[str]


@dataclass(frozen=True)
class _Axis:
    """A column's range, in steps unless `step` is 0; or the values that are its `choices`."""

    column: Column
    low: float = 0.0
    high: float = 0.0
    step: float = 0.0
    choices: Array | None = None

    @property
    def count(self) -> int:
        if self.choices is not None:
            return len(self.choices)
        return round((self.high - self.low) / self.step) + 1 if self.step else 0

    def values(self, points: Array) -> Array:
        if not self.count:
            return (self.low + points * (self.high - self.low)).clip(self.low, self.high)
        places = np.minimum(points * self.count, self.count - 1).astype(np.intp)
        return self.low + places * self.step if self.choices is None else self.choices[places]

    def points(self, values: Array) -> Array:
        if not self.count:
            return (values - self.low) / (self.high - self.low)
        if self.choices is None:
            return (np.rint((values - self.low) / self.step) + 0.5) / self.count
        is_it = np.isclose(values[:, None], self.choices, rtol=1e-9)
        return np.where(is_it.any(axis=1), (is_it.argmax(axis=1) + 0.5) / self.count, np.nan)


def suggest_rows(served: TableModel, wish: Wish) -> Suggested:
    encoding, model = served.encoding, served.model
    bounds, fixed = (
        _by_column(encoding, *pair) for pair in (("bounds", wish.bounds), ("fixed", wish.fixed))
    )
    if both := [name for name in bounds if name in fixed]:
        raise ServiceError(
            "contradictory_fields",
            f"`bounds` and `fixed` both name {listed_names(both)}. Keep one.",
        )
    if (group := encoding.group_column) and (parts := [n for n in group.parts if n in bounds]):
        raise _invalid(
            f"{listed_names(parts)} cannot be chosen apart from the group's other columns. "
            "Give all of them in `fixed`"
        )
    # A group is a batch or a person, and the next run's is taken to be new.
    free = [c for c in encoding.columns if c.name in bounds or c.name in encoding.needed]
    axes = [_axis(encoding, c, bounds.get(c.name)) for c in free if c.name not in fixed]
    if not axes:
        raise ServiceError(
            "nothing_to_choose", "`fixed` names every column. Leave at least one to be chosen."
        )
    space, pending = _space(encoding, axes, fixed), np.zeros((0, model.n_inputs))
    warnings = []
    if wish.pending:
        encoded = encoding.encode(from_records([{**fixed, **record} for record in wish.pending]))
        pending, warnings = encoded.X, [f"In `pending`: {text}" for text in encoded.warnings]

    rng = np.random.default_rng(wish.seed)
    if not len(points := suggest(model, space, wish.goal, wish.count, pending, rng)):
        raise ServiceError(
            "nothing_to_choose", "Every row within these bounds is `pending`. Widen `bounds`."
        )
    cells = {
        axis.column.name: [as_cell(axis.column, value) for value in axis.values(along).tolist()]
        for axis, along in zip(axes, points.T, strict=True)
    } | {name: [value] * len(points) for name, value in fixed.items()}
    names = [name for name in encoding.names if name in cells]
    records = [{name: cells[name][i] for name in names} for i in range(len(points))]
    rows = encoding.encode(from_records(records))
    warnings += rows.warnings + encoding.range_warnings(model.out_of_range(rows.X))
    if len(records) < wish.count:
        warnings.append(
            f"These bounds leave room for only {counted(len(records), 'different row')}."
        )
    prediction = model.predict(rows.X, rows.uncertainty)
    return Suggested(records, prediction.mean, prediction.variance, warnings)


def _by_column(encoding: Encoding, field: str, given: Mapping[str, Any]) -> dict[str, Any]:
    columns = from_records([dict.fromkeys(encoding.names)])
    for left_out in encoding.left_out:
        if left_out.name in given:
            raise ServiceError(
                "unknown_column",
                f"`{field}` names {quoted(left_out.name)}, which the model left out as "
                f"{left_out.reason}. Remove it, or train on rows in which it varies.",
            )
    return {resolve(columns, field, [name])[0]: value for name, value in given.items()}


def _inputs(encoding: Encoding, cells: Mapping[str, Sequence[Cell]]) -> Array:
    """Encode rows that have these cells, and typical ones in all other columns."""
    stop_if_abandoned()
    typical = {
        column.name: as_cell(column, getattr(column, "typical", 0))
        for column in encoding.columns
        if column.name in encoding.needed
    }
    rows = list(zip(*cells.values(), strict=True)) or [()]
    records = [typical | dict(zip(cells, row, strict=True)) for row in rows]
    return encoding.encode(from_records(records)).X


def _axis(encoding: Encoding, column: Column, given: Sequence[Cell] | None) -> _Axis:
    name = quoted(column.name)
    if isinstance(column, CategoryColumn):
        texts = [f"{cell}".lower() if isinstance(cell, bool) else f"{cell}" for cell in given or ()]
        if unknown := [text for text in texts if column.code(text) < 0]:
            known = listed_names(column.levels)
            raise _invalid(f"{name} has no level {quoted(unknown[0])}. Choose among {known}")
        codes = list(map(column.code, texts)) if given else range(len(column.levels))
        return _Axis(column, choices=np.unique(codes).astype(np.float64))
    values = np.array([column.low, column.high])
    if given:
        values = column_values(encoding, _inputs(encoding, {column.name: given}))[column.name]
    if None in (given or ()) or np.isnan(values).any():
        raise _invalid(f"those of {name} have a missing value. Give `[low, high]`")
    if column.kind == "boolean" or len(values) != 2 or values[0] == values[1]:
        return _Axis(column, choices=np.unique(values))
    low, high = values.tolist()
    if low > high or not math.isfinite(high - low):
        raise _invalid(f"those of {name} do not rise by a finite amount. Give `[low, high]`")
    if isinstance(column, NumberColumn):
        step = float(column.whole and not (low % 1 or high % 1) and high - low < _MOST_STEPS)
    else:
        step = DAY if has_whole_days(column) and not (low % DAY or high % DAY) else 1.0
    return _Axis(column, low, high, step)


def _space(encoding: Encoding, axes: list[_Axis], fixed: Mapping[str, Cell]) -> Space:
    base = _inputs(encoding, {name: [value] for name, value in fixed.items()})

    def inputs(points: Array) -> Array:
        stop_if_abandoned()  # the search comes here for every round
        X = np.repeat(base, len(points), axis=0)
        for axis, along in zip(axes, points.T, strict=True):
            column, values = axis.column, axis.values(along)
            if isinstance(column, CategoryColumn):
                made = column.inputs(values.astype(np.intp))
            else:
                made = column.inputs(values)
            X[:, encoding.input_places[column.name]] = np.column_stack(made)
        return X

    def locate(X: Array) -> Array:
        values = column_values(encoding, X)
        return np.column_stack([axis.points(values[axis.column.name]) for axis in axes])

    unordered = [isinstance(axis.column, CategoryColumn) for axis in axes]
    counts = np.array([axis.count for axis in axes])
    return Space(counts, np.array(unordered), inputs, locate, encoding.described_inputs)


def _invalid(cause: str) -> ServiceError:
    return ServiceError("invalid_bounds", f"`bounds`: {cause}.")
