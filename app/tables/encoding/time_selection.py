"""Chooses the column that orders a table's rows, and leaves out the rows that lack it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.tables.cells.column_types import is_constant
from app.tables.cells.dates import Dates
from app.tables.cells.numbers import Numbers
from app.tables.encoding.targets import Labelled
from app.tables.errors import TableError
from app.tables.messages import counted, quoted
from app.tables.table import Table
from core.numerics.arrays import Mask

# A date that nobody named as the time may be blank in one row, and in one more for every so many.
_ROWS_PER_BLANK = 20


class ChosenTime(NamedTuple):
    name: str | None
    is_missing: Mask | None = None  # None if every row has it
    warning: str | None = None


def choose_time(
    asked: str | None, typed: Mapping[str, object], left_out: dict[str, str], table: Table
) -> ChosenTime:
    """Choose the column that was asked for, or else the only one of dates if few are blank."""
    dates = [name for name, found in typed.items() if isinstance(found, Dates)]
    if (name := asked or (dates[0] if len(dates) == 1 else None)) is None:
        return ChosenTime(None)
    if not isinstance(found := typed.get(name), Numbers | Dates):
        fault = f"is {left_out[name]}" if left_out.get(name) in ("empty", "constant") else None
        raise _invalid(
            name, fault or f"has {table.cite(table.columns[name], np.arange(table.n_rows) == 0)}"
        )
    if not (blanks := int((is_missing := np.isnan(found.values)).sum())):
        return ChosenTime(name)
    varies = not is_constant(found.values[~is_missing])
    if asked and not varies:
        raise _invalid(name, "is constant wherever it is not missing")
    if asked or (varies and blanks <= 1 + table.n_rows // _ROWS_PER_BLANK):
        return ChosenTime(name, is_missing)
    return ChosenTime(
        None,
        warning=f"Forecasting is off: the date {quoted(name)} is missing in {blanks} of "
        f"{table.n_rows} rows, so it is an input like any other. Name it in `time` to leave those "
        "rows out and forecast.",
    )


def without_undated(labelled: Labelled, name: str, is_missing: Mask) -> Labelled:
    """Leave out the rows that have no time, with a warning."""
    if is_missing.all():
        raise TableError(
            "empty_time", f"The time {quoted(name)} has no value in any row. Fill it in."
        )
    if not is_missing.any():
        return labelled
    count, place = counted(int(is_missing.sum()), "row"), labelled.table.locate(is_missing)
    return labelled.take(~is_missing, f"Left out {count} with no time {quoted(name)}: {place}.")


def _invalid(name: str, fault: str) -> TableError:
    return TableError(
        "invalid_time",
        f"Column {quoted(name)} is the `time`, but {fault}. It takes dates or numbers, and they "
        "must differ. `date_format` sets how dates are read.",
    )
