"""A model's way of reading tables, fixed in training and stored with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.tables.cells.levels import MOST_GROUPS, read_levels
from app.tables.cells.numbers import NumberStyle
from app.tables.cleaning.missing_values import without_marks
from app.tables.cleaning.pipeline import with_missing_warning, without_totals
from app.tables.encoding.clocks import Clock
from app.tables.encoding.column_reading import ColumnReader
from app.tables.encoding.columns import (
    CategoryColumn,
    Column,
    DateColumn,
    NumberColumn,
    ScalarColumn,
)
from app.tables.encoding.groups import group_cells
from app.tables.encoding.holiday_dates import Holidays
from app.tables.encoding.stored import Stored
from app.tables.encoding.targets import labelled_rows
from app.tables.encoding.time_selection import without_undated
from app.tables.encoding.timeline import Timeline
from app.tables.encoding.weights import read_amounts, read_complete, relative
from app.tables.errors import TableError
from app.tables.messages import counted, listed, listed_names, quoted
from app.tables.options import DETECT, ReadOptions
from app.tables.table import SEPARATE_TARGET, Cells, Table
from core.data.rows import CERTAIN, UNSEEN, Input, Rows, Uncertainty
from core.numerics.arrays import Array, Mask

_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Encoded:
    """A table to predict, as finite inputs [n, D]."""

    X: Array
    warnings: list[str]
    uncertainty: Uncertainty = CERTAIN


@dataclass(frozen=True)
class EncodedRows:
    """The rows of a table that have a target, and how they were read."""

    encoding: "Encoding"
    rows: Rows
    warnings: list[str]
    uncertainty: Uncertainty = CERTAIN


class LeftOut(Stored):
    name: str
    reason: str


class Weighting(Stored):
    name: str
    mean: float = Field(
        gt=0, description="The mean training weight, which later weights are divided by."
    )


def described_inputs(columns: Iterable[Column], time: Timeline | None) -> tuple[Input, ...]:
    inputs: list[Input] = []
    for place, column in enumerate(columns):
        is_group = isinstance(column, CategoryColumn) and column.is_group
        column_inputs = [Input(place, kind, is_group) for _, kind in column.named_inputs]
        if time and time.name == column.name:
            column_inputs[0] = replace(
                column_inputs[0],
                is_time=True,
                periods=time.periods(column),
                is_date=column.kind == "date",
            )
        inputs += column_inputs
    return tuple(inputs)


class Encoding(Stored):
    """How each column of a table becomes inputs of the model."""

    target: str = Field(min_length=1)
    columns: tuple[Column, ...] = Field(min_length=1)
    left_out: tuple[LeftOut, ...] = ()
    positions: tuple[str, ...] = Field(description="The order of columns that come without names.")
    target_position: int | None = Field(
        default=None, ge=0, description="The target's place in a file with no header."
    )
    target_decimal: Literal[".", ","] = "."
    target_unit: str | None = None
    delimiter: str | None = Field(default=None, description="The delimiter of the training file.")
    weight: Weighting | None = None
    noise_sd: str | None = None
    group: str | tuple[str, ...] | None = None
    time: Timeline | None = None
    widens: bool = Field(default=False, description="Whether an unknown input adds variance.")
    missing_values: tuple[str, ...] = Field(
        default=(), description="The `missing_values` that training was given."
    )
    gap_marks: dict[str, tuple[str, ...]] = Field(
        default={}, description="The missing-value markers that training found, by column."
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        names = set(self.names)
        listings = (self.names, self.positions, [column.name for column in self.columns])
        if any(len(set(listing)) < len(listing) for listing in listings):
            raise ValueError("column names must be distinct")
        if self.target in self.positions or not names <= set(self.positions):
            raise ValueError("every column but the target must have a position")
        if self.time and self.time.name not in self.needed:
            raise ValueError("the time must be one of the columns")
        if self.time and len(self.time.ends) > len(self.groups):
            raise ValueError("only a group can have an end")
        if self.group_column and self.group_column.sources != self.group_names:
            raise ValueError("the group's column must be made of the columns in `group`")
        return self

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The columns that inputs are made of."""
        return tuple(name for column in self.columns for name in column.sources)

    @cached_property
    def input_names(self) -> tuple[str, ...]:
        return tuple(name for column in self.columns for name in column.input_names)

    @cached_property
    def input_columns(self) -> tuple[str, ...]:
        """The column that each input is made of."""
        return tuple(column.name for column in self.columns for _ in column.input_names)

    @cached_property
    def input_places(self) -> dict[str, slice]:
        """The slice of the input matrix that each column fills."""
        pairs = zip(self.columns, self._first_inputs, strict=True)
        return {c.name: slice(first, first + len(c.input_names)) for c, first in pairs}

    @cached_property
    def described_inputs(self) -> tuple[Input, ...]:
        return described_inputs(self.columns, self.time)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """The columns that a table must have."""
        return tuple(column.name for column in self.columns if column is not self.group_column)

    @cached_property
    def _optional(self) -> tuple[str, ...]:
        names = (self.weight and self.weight.name, self.noise_sd, *self.group_names)
        return tuple(name for name in names if name and name not in self.needed)

    @cached_property
    def _sought(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.names, *self._optional)))

    @cached_property
    def _taken(self) -> frozenset[str]:
        return frozenset((self.target, *self.positions))

    def encode(self, table: Table, options: ReadOptions = DETECT) -> Encoded:
        """Read a table by the training types, row for row."""
        has_marks = self.missing_values or self.gap_marks or options.missing_values
        if not has_marks and (X := self._ready_matrix(table)) is not None:
            return Encoded(X, list(table.warnings))
        found = self._match(table, needs_target=False)
        if has_marks:
            table = self._without_marks(
                table, {n: found[n] for n in found if n != self.target}, options
            )
        X, warnings, uncertainty = self._inputs(table, found, options)
        if self.noise_sd in found:
            sd = read_amounts(table, "noise_sd", found[self.noise_sd], options)
            uncertainty = uncertainty._replace(noise_sd=np.nan_to_num(sd))
        return Encoded(X, [*table.warnings, *warnings], uncertainty)

    def encode_labelled(
        self, table: Table, options: ReadOptions = DETECT, target: str | None = None
    ) -> EncodedRows:
        """Read a table with its target, which `target` names if training named it otherwise."""
        found = self._match(table, needs_target=table.y is None)
        name, column = self._target_column(table, target, found)
        table = self._without_marks(table, found | {self.target: column}, options)
        table = without_totals(table, options)
        cells = table.all_columns[column]
        style = NumberStyle(self.target_decimal, self.target_unit, self.delimiter, -np.inf, np.inf)
        weight = found.get(self.weight.name) if self.weight else None
        labelled = labelled_rows(table, name, cells, options, style, weight)
        if self.time and self.time.required:
            is_missing = labelled.table.columns[found[self.time.name]].lacks_measurement()
            labelled = without_undated(labelled, self.time.name, is_missing)
        X, warnings, uncertainty = self._inputs(labelled.table, found, options)
        warnings = [*table.warnings, *labelled.warnings, *warnings]
        weights = sd = None
        if self.weight and labelled.weight is not None:
            weights = relative(labelled.weight, self.weight.mean)
        elif self.weight:
            warnings.append(
                f"With no column {quoted(self.weight.name)}, rows have the mean weight."
            )
        if self.noise_sd in found:
            sd = read_complete(labelled.table, "noise_sd", found[self.noise_sd], options)
        elif self.noise_sd:
            warnings.append(f"With no column {quoted(self.noise_sd)}, rows have no known error.")
        rows = Rows(X, labelled.y, self.described_inputs, weights, sd, number=labelled.numbers)
        return EncodedRows(self, rows, warnings, uncertainty._replace(noise_sd=sd))

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups, in the order of their codes."""
        return self.group_column.levels if self.group_column else ()

    def admitting(self, table: Table) -> "Encoding":
        """Return this encoding, extended with the new groups of a table that is to be appended."""
        column, found = self.group_column, self._match(table, needs_target=table.y is None)
        if not column or (cells := _cells(column, table, found)) is None:
            return self
        sent = read_levels(cells).spellings
        new = [name for name in sent if column.code(name) == UNSEEN]
        new = new[: max(MOST_GROUPS - len(column.levels), 0)]
        grown = {"levels": (*column.levels, *new), "counts": (*column.counts, *[1] * len(new))}
        columns = [c.model_dump() | (grown if c is column else {}) for c in self.columns]
        return Encoding.model_validate(self.model_dump() | {"columns": columns})

    @property
    def group_names(self) -> tuple[str, ...]:
        """The columns that training was given as `group`."""
        return (self.group,) if isinstance(self.group, str) else self.group or ()

    @property
    def clock(self) -> Clock | None:
        """The local clock of the time, if it has one."""
        return self._dated_time.clock if self._dated_time else None

    @property
    def holidays(self) -> Holidays | None:
        return self._dated_time.holidays if self._dated_time else None

    @cached_property
    def _dated_time(self) -> DateColumn | None:
        dates = (column for column in self.columns if isinstance(column, DateColumn))
        return next((c for c in dates if self.time and c.name == self.time.name), None)

    @cached_property
    def group_column(self) -> CategoryColumn | None:
        return next((c for c in self.columns if isinstance(c, CategoryColumn) and c.is_group), None)

    def _without_marks(self, table: Table, found: dict[str, str], options: ReadOptions) -> Table:
        given = (*self.missing_values, *(options.missing_values or ()))
        guessed = {} if options.missing_values == () else self.gap_marks
        marks = {column: (*given, *guessed.get(name, ())) for name, column in found.items()}
        return with_missing_warning(*without_marks(table, marks))

    def _inputs(
        self, table: Table, found: dict[str, str], options: ReadOptions
    ) -> tuple[Array, list[str], Uncertainty]:
        reader = ColumnReader(table, options, self.delimiter, self.widens)
        X = np.full((table.n_rows, len(self.input_names)), float(UNSEEN))  # for an absent group
        for column, first in zip(self.columns, self._first_inputs, strict=True):
            if (cells := _cells(column, table, found)) is not None:
                for j, values in enumerate(reader.inputs(column, cells)):
                    X[:, first + j] = values
        if not reader.unknown:
            return X, _bounded(reader.warnings), CERTAIN
        unknown = np.zeros(X.shape, np.intp)
        for j, name in enumerate(self.input_columns):
            unknown[:, j] = reader.unknown.get(name, 0)
        return X, _bounded(reader.warnings), Uncertainty(unknown)

    def gradient_by_column(self, gradient: Array) -> dict[str, Array]:
        """Split a gradient [n, D] by numeric column, each in the column's own units."""
        return {
            column.name: np.ascontiguousarray(gradient[:, j])
            if column.varies
            else np.zeros(len(gradient))
            for column, j in zip(self.columns, self._first_inputs, strict=True)
            if isinstance(column, NumberColumn)
        }

    def range_warnings(self, outside: Mask) -> list[str]:
        """Name the columns and rows of the inputs [n, D] that are far outside training's."""
        if not outside.any():
            return []
        warnings = []
        for column, j in zip(self.columns, self._first_inputs, strict=True):
            if isinstance(column, ScalarColumn) and column.varies and outside[:, j].any():
                rows = np.flatnonzero(outside[:, j]) + 1
                span = f" ({column.low:g} to {column.high:g})" * (column.kind == "number")
                warnings.append(
                    f"Column {quoted(column.name)} is out of range in row{'s' * (len(rows) > 1)} "
                    f"{listed(rows[:5].tolist(), total=len(rows))}: far outside the training "
                    f"range{span}, where the model knows little."
                )
        return _bounded(warnings)

    @cached_property
    def _first_inputs(self) -> list[int]:
        return list(accumulate((len(c.input_names) for c in self.columns[:-1]), initial=0))

    @cached_property
    def _is_identity(self) -> bool:
        is_plain = all(isinstance(c, NumberColumn) and not c.missing for c in self.columns)
        return is_plain and not self.noise_sd

    def _ready_matrix(self, table: Table) -> Array | None:
        """Return the inputs at once if the table and the model have only plain, finite numbers."""
        matrix = table.content
        if not (isinstance(matrix, np.ndarray) and self._is_identity):
            return None
        if np.count_nonzero(np.isfinite(matrix)) < matrix.size:  # on a row, quicker than `all`
            return None
        names = table.names if table.named else self.positions
        if len(names) != matrix.shape[1]:
            return None
        if names == self.names:
            return matrix
        places = dict(zip(names, range(len(names)), strict=True))
        if not all(name in places for name in self.names):
            return None
        return matrix.take([places[name] for name in self.names], axis=1)

    def _match(self, table: Table, needs_target: bool) -> dict[str, str]:
        """Return the table's name for each of the model's columns."""
        if not table.named:
            return dict(zip(self._order(table, needs_target), table.names, strict=True))
        # With both `t` and `T` in the model, neither may stand in for the other.
        found = {
            name: match
            for name in self._sought
            if (match := table.find(name)) and (match == name or match not in self._taken)
        }
        if len(set(found.values())) < len(found):
            found = {name: match for name, match in found.items() if match == name}
        if len(found) == len(self._sought):
            return found
        needed = self.needed
        if (group := self.group_column) and not found.keys().isdisjoint(group.parts):
            needed += group.parts  # a group may be left out, but only as a whole
        if absent := [name for name in needed if name not in found]:
            spare = [name for name in table.names if name not in found.values()]
            raise TableError(
                "missing_column",
                f"The table lacks the column{'s' * (len(absent) > 1)} {listed_names(absent)}, "
                f"which the model needs. {table.suggestion(absent[0], spare)}",
            )
        return found

    def _order(self, table: Table, needs_target: bool) -> Sequence[str]:
        """Return the model's name for each column of a table that has no names."""
        width, inputs = len(table.names), list(self.positions)
        # Only a file is taken to hold its target unasked; an array that wide is a mistake.
        as_trained = self.target_position is not None and table.lines is not None
        if width == len(inputs) + 1 and (needs_target or as_trained):
            place = len(inputs) if self.target_position is None else self.target_position
            return [*inputs[:place], self.target, *inputs[place:]]
        if width == len(inputs):
            return inputs
        if width == len(needed := [name for name in inputs if name not in self._optional]):
            return needed
        raise TableError(
            "wrong_column_count",
            f"The rows have {counted(width, 'column')} and no names, but the model takes "
            f"{len(inputs)}: {listed_names(inputs)}. Send those in that order, or name them.",
        )

    def _target_column(
        self, table: Table, target: str | None, found: dict[str, str]
    ) -> tuple[str, str]:
        name = target or self.target
        if table.y is not None:
            return name, SEPARATE_TARGET
        match = table.find(name) if table.named else found.get(self.target)
        if match is None or (match in found.values() and table.named):
            spare = [column for column in table.names if column not in found.values()]
            raise TableError(
                "missing_target",
                f"The table lacks the target {quoted(name)}. Add that column, name another in "
                f"`target`, or send `y`. {table.suggestion(name, spare) * table.named}".strip(),
            )
        return name, match


def _cells(column: Column, table: Table, found: dict[str, str]) -> Cells | None:
    """Return the cells that a column is read from, or None if the table lacks them."""
    if column.name in found:
        return table.columns[found[column.name]]
    if all(name in found for name in column.sources):
        return group_cells([table.columns[found[name]] for name in column.sources])
    return None


def _bounded(warnings: list[str]) -> list[str]:
    if len(warnings) <= _MOST_WARNINGS:
        return warnings
    hidden = len(warnings) - _MOST_WARNINGS
    return [*warnings[:_MOST_WARNINGS], f"And {counted(hidden, 'more warning')} about columns."]
