"""Reads the target column, and keeps the rows that have a target."""

from dataclasses import dataclass, replace

import numpy as np

from app.tables.cells.durations import are_times, read_times
from app.tables.cells.numbers import NumberReader, Numbers, NumberStyle
from app.tables.cells.samples import sample_of
from app.tables.encoding.weights import read_complete
from app.tables.errors import TableError
from app.tables.messages import counted, quoted
from app.tables.options import HOURS_FIRST, MINUTES_FIRST, ReadOptions
from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Mask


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

    def take(self, keep: Mask, warning: str) -> "Labelled":
        """Return some of the rows, with a warning about the others."""
        weight = None if self.weight is None else self.weight[keep]
        warnings = [*self.warnings, warning]
        return Labelled(self.table.take(keep), self.y[keep], self.written, warnings, weight)


def labelled_rows(
    table: Table,
    name: str,
    cells: Cells,
    options: ReadOptions,
    style: NumberStyle | None = None,
    weight: str | None = None,
) -> Labelled:
    """Return the rows that have a target and, if `weight` names a column, a weight above 0."""
    numbers = _read_target(table, name, cells, options, style)
    if numbers.unreadable.any():
        mend = (
            "It is the target: correct those cells, or leave their rows out by emptying them or "
            "naming them in `missing_values`."
        )
        raise table.unreadable(name, cells, numbers.unreadable, "finite numbers", mend)
    keep = ~np.isnan(numbers.values)
    if not keep.any():
        raise TableError(
            "empty_target", f"The target {quoted(name)} has no value in any row. Check `target`."
        )
    warnings = [f"The target {quoted(name)}: {numbers.guess}"] if numbers.guess else []
    if not keep.all():
        warnings.append(
            f"Left out {counted(int((~keep).sum()), 'row')} with a missing target "
            f"{quoted(name)}: {table.locate(~keep)}."
        )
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
    labelled = replace(labelled, weight=weight)
    if keep.all():
        return labelled
    count, place = counted(int((~keep).sum()), "row"), table.locate(~keep)
    return labelled.take(keep, f"Left out {count} whose weight {quoted(name)} is 0: {place}.")


def _read_target(
    table: Table, name: str, cells: Cells, options: ReadOptions, style: NumberStyle | None
) -> Numbers:
    """Read the target as numbers, or as durations in seconds.

    For durations, `unit` holds the format of cells such as 59:41.
    """
    trained = style.unit if style and style.unit in (HOURS_FIRST, MINUTES_FIRST) else None
    if cells.text is not None and (trained or are_times(sample_of(cells))):
        times = read_times(cells, options.clock_format or trained)
        values = np.where(np.isnan(cells.numbers), times.values, cells.numbers)
        unreadable = times.unreadable & ~np.isfinite(values)
        guess = f"Durations are read, and predicted, as seconds. {times.guess or ''}".strip()
        return Numbers(values, unreadable, unreadable, None, times.format or HOURS_FIRST, guess)
    return NumberReader(table, options).read(name, cells, style)
