"""Reads later rows by their training types, so that one row reads as it would among many."""

import numpy as np

from app.tables.cells.dates import USUAL_EARLIEST_YEAR, DateReader, Dates
from app.tables.cells.durations import Times, read_times
from app.tables.cells.levels import read_levels, truth_values
from app.tables.cells.numbers import NumberReader, NumberStyle
from app.tables.encoding.columns import (
    BooleanColumn,
    CategoryColumn,
    Column,
    DateColumn,
    NumberColumn,
)
from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import HOURS_FIRST, ReadOptions
from app.tables.table import Cells, Table
from core.data.rows import MISSING, UNSEEN
from core.numerics.arrays import Array, Indices, Mask

_MISSING_ROWS_TO_LEARN = 20  # training rows, from which a model learns what a missing value means
_MEND = "Correct those cells, or empty them or name them in `missing_values` if they are missing."


class ColumnReader:
    """Makes the inputs of one table's columns, and gathers warnings about their cells."""

    def __init__(
        self, table: Table, options: ReadOptions, training_delimiter: str | None, widens: bool
    ) -> None:
        self._table = table
        self._dates = DateReader(table, options)
        self._clock_format = options.clock_format
        self._numbers = NumberReader(table, options)
        self._training_delimiter = training_delimiter
        self._widens = widens
        self.warnings: list[str] = []
        # By column: MISSING or UNSEEN in the rows whose value could have been anything.
        self.unknown: dict[str, Indices] = {}

    def inputs(self, column: Column, cells: Cells) -> list[Array]:
        if cells.nested:
            raise TableError(
                "unreadable_cells",
                f"Column {quoted(column.name)} holds lists or objects. Give one value a row.",
            )
        match column:
            case CategoryColumn():
                return column.inputs(self._codes(column, cells))
            case BooleanColumn():
                return column.inputs(self._truths(column, cells))
            case NumberColumn():
                values = self._amounts(column, cells)
            case DateColumn():
                values = self._seconds(column, cells)
        self._warn_of_missing(column, np.isnan(values))
        return column.inputs(values)

    def _amounts(self, column: NumberColumn, cells: Cells) -> Array:
        style = NumberStyle(
            column.decimal, column.unit, self._training_delimiter, column.low, column.high
        )
        numbers = self._numbers.read(column.name, cells, style)
        values, unreadable = numbers.values, numbers.unreadable
        if unreadable.any() and (column.low, column.high) == (0, 1):
            values = np.where(unreadable, truth_values(read_levels(cells)), values)
            unreadable = unreadable & np.isnan(values)
        if unreadable.any():
            kind = "finite numbers" + (f" in {quoted(column.unit)}" if column.unit else "")
            raise self._table.unreadable(column.name, cells, unreadable, kind, _MEND)
        if numbers.unit == "%" != column.unit:
            self.warnings.append(
                f"Column {quoted(column.name)} has percent signs, which it had not in training. "
                "12% is read as 0.12."
            )
        return values

    def _seconds(self, column: DateColumn, cells: Cells) -> Array:
        parsed: Times | Dates
        if column.kind == "time":
            parsed = read_times(cells, self._clock_format or column.format or HOURS_FIRST)
            kind, mend = "times such as 13:45", _MEND
        else:
            earliest = column.earliest_year or USUAL_EARLIEST_YEAR
            parsed = self._dates.read(column.name, cells, column.order, column.format, earliest)
            order = f" (in the order {column.order})" if column.order else ""
            kind, mend = f"dates{order}", "Write them like 2025-04-03, or set `date_format`."
        if parsed.unreadable.any():
            raise self._table.unreadable(column.name, cells, parsed.unreadable, kind, mend)
        seconds = parsed.values
        if column.clock and isinstance(parsed, Dates):
            seconds = column.clock.read(parsed)
            if (shifted := column.clock.unforeseen(parsed)) is not None:
                self.warnings.append(
                    f"Column {quoted(column.name)} has {self._table.cite(cells, shifted)}, an hour "
                    "off the only offset from UTC that training saw, by which days and seasons "
                    "still go. If the clock has changed, train again with such rows."
                )
        if (known := column.holidays) and (beyond := known.are_unknown(seconds)).any():
            self.warnings.append(
                f"Column {quoted(column.name)} has {self._table.cite(cells, beyond)}, but the "
                f"model knows the holidays of {known.first_year} to {known.last_year} only. "
                "Other years have none."
            )
        return seconds

    def _truths(self, column: BooleanColumn, cells: Cells) -> Array:
        levels = read_levels(cells)
        values, is_missing = truth_values(levels), levels.codes == MISSING
        self._warn_of_missing(column, is_missing)
        self._warn_of_unseen(column, cells, np.isnan(values) & ~is_missing)
        return values

    def _codes(self, column: CategoryColumn, cells: Cells) -> Indices:
        values, places = cells.distinct()
        codes: Indices = np.array(list(map(column.code, values)), dtype=np.intp)[places]
        if column.is_group:  # the random effects give a new group its variance
            if (new := codes == UNSEEN).any():
                self.warnings.append(
                    f"Column {quoted(column.name)} has {self._table.cite(cells, new)}, unseen in "
                    "training and so given the spread between groups."
                )
            return codes
        self._warn_of_missing(column, codes == MISSING)
        self._warn_of_unseen(column, cells, codes == UNSEEN)
        return codes

    def _warn_of_missing(self, column: Column, is_missing: Mask) -> None:
        if is_missing.any():
            how = "as gaps were in training" if column.missing else "with a typical value"
            wider = (
                self._mark_unknown(column, is_missing, MISSING)
                if column.missing < _MISSING_ROWS_TO_LEARN
                else ""
            )
            how = "with a typical value" if wider else how
            self.warnings.append(
                f"Column {quoted(column.name)} is missing in {self._table.locate(is_missing)}, "
                f"and was filled in {how}.{wider}"
            )

    def _warn_of_unseen(self, column: Column, cells: Cells, unseen: Mask) -> None:
        if unseen.any():
            wider = self._mark_unknown(column, unseen, UNSEEN)
            self.warnings.append(
                f"Column {quoted(column.name)} has {self._table.cite(cells, unseen)}, unseen in "
                f"training and so taken as an average category.{wider}"
            )

    def _mark_unknown(self, column: Column, where: Mask, why: int) -> str:
        """Record the rows whose value is unknown, and return a sentence for their warning."""
        if not self._widens:
            return ""
        self.unknown[column.name] = np.where(where, why, self.unknown.get(column.name, 0))
        return " The variance allows for what it could have been."
