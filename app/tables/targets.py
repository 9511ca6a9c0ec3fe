"""The target column, and the rows that have one."""

import re
from dataclasses import dataclass

import numpy as np

from app.tables.errors import TableError
from app.tables.messages import counted, quoted
from app.tables.numbers import Habit, NumberReader, Numbers
from app.tables.options import ReadOptions
from app.tables.roles import read_complete
from app.tables.spelling import fold
from app.tables.table import Cells, Table
from core.numerics.arrays import Array

_TOTAL = re.compile(r"(grand )?(totals?|totale|sum|summe|gesamt|mean|average):?")


@dataclass(frozen=True)
class Labelled:
    """The rows of a table that have a target."""

    table: Table
    y: Array
    written: Numbers
    warnings: list[str]
    weight: Array | None = None  # as it was written

    @property
    def numbers(self) -> Array | None:
        return None if self.table.rows is None else (self.table.rows + 1).astype(np.float64)


def labelled_rows(
    table: Table,
    name: str,
    cells: Cells,
    options: ReadOptions,
    habit: Habit | None = None,
    weight: str | None = None,
) -> Labelled:
    """And a weight above 0, if that names a column."""
    numbers = NumberReader(table, options).read(name, cells, habit)
    if numbers.unreadable.any():
        mend = "It is the target: correct those cells, or empty them to leave their rows out."
        raise table.unreadable(name, cells, numbers.unreadable, "finite numbers", mend)
    keep = ~np.isnan(numbers.values)
    if not keep.any():
        raise TableError(
            "empty_target", f"The target {quoted(name)} has no value in any row. Check `target`."
        )
    warnings = []
    if not keep.all():
        warnings.append(
            f"Left out {counted(int((~keep).sum()), 'row')} with a missing target "
            f"{quoted(name)}: {table.locate(~keep)}."
        )
    last = int(np.flatnonzero(keep)[-1])
    if _sums_up(table, numbers.values[keep], last):
        keep[last] = False
        place = table.locate(np.arange(len(keep)) == last)
        warnings.append(f"Left out {place}, which sums up the rows above it.")
    labelled = Labelled(
        table if keep.all() else table.take(keep), numbers.values[keep], numbers, warnings
    )
    return _weighted(labelled, weight, options) if weight else labelled


def _weighted(labelled: Labelled, name: str, options: ReadOptions) -> Labelled:
    table, weight = labelled.table, read_complete(labelled.table, "weight", name, options)
    if not (keep := weight > 0).any():
        raise TableError(
            "invalid_weight", f"Column {quoted(name)} is the `weight`, and is 0 in every row."
        )
    if not keep.all():
        count, place = counted(int((~keep).sum()), "row"), table.locate(~keep)
        labelled.warnings.append(f"Left out {count} whose weight {quoted(name)} is 0: {place}.")
        table = table.take(keep)
    return Labelled(table, labelled.y[keep], labelled.written, labelled.warnings, weight[keep])


def _sums_up(table: Table, y: Array, row: int) -> bool:
    """Whether the last row is a spreadsheet's total, by both its label and its target."""
    if len(y) < 4 or not any(_TOTAL.fullmatch(fold(c.shown(row))) for c in table.columns.values()):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isclose([y[:-1].sum(), y[:-1].mean()], y[-1], rtol=1e-3, atol=0).any())
