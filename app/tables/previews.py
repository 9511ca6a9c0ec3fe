"""Describes how a table would be read, before any target is picked."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.tables.cells.column_types import Booleans, TypeFinder, Unusable
from app.tables.cells.dates import Dates
from app.tables.cells.durations import Times
from app.tables.cells.levels import Levels
from app.tables.cells.numbers import Numbers
from app.tables.cleaning.leakage import ROW_COUNTER, is_row_counter
from app.tables.cleaning.pipeline import clean
from app.tables.encoding.selection import resolve
from app.tables.errors import TableError
from app.tables.options import ReadOptions
from app.tables.table import Table
from core.data.rows import MISSING

ColumnKind = Literal["number", "boolean", "date", "time", "category", "left_out", "unreadable"]

_SHOWN_ROWS = 10
_SHOWN_LEVELS = 10
_LONGEST_CELL = 200
_KINDS: dict[type, ColumnKind] = {
    Numbers: "number",
    Booleans: "boolean",
    Dates: "date",
    Times: "time",
}


class ColumnPreview(BaseModel):
    name: str
    kind: ColumnKind
    note: str | None = Field(default=None, description="Why the column is left out or unreadable.")
    missing: int = 0
    low: float | None = Field(default=None, description="Dates and times are in seconds.")
    high: float | None = None
    distinct: int | None = Field(default=None, description="How many levels a category has.")
    levels: list[str] = Field(default=[], description="The category's commonest levels.")


class Preview(BaseModel):
    row_count: int
    columns: list[ColumnPreview]
    rows: list[list[str]] = Field(description="The first rows, as text.")
    warnings: list[str]


def preview(table: Table, options: ReadOptions, *, categorical: Sequence[str] = ()) -> Preview:
    """Describe every column. One that training would refuse carries the refusal as its note."""
    forced = set(resolve(table, "categorical", categorical))
    table, _ = clean(table, options, forced)
    finder = TypeFinder(table, options)
    columns = [
        ColumnPreview(name=name, kind="left_out", note="an unnamed index")
        if name in table.indexes and name not in forced
        else _describe(finder, name, name in forced, may_go=len(table.names) > 2)
        for name in table.names
    ]
    rows = [
        [cells.shown(row)[:_LONGEST_CELL] for cells in table.columns.values()]
        for row in range(min(table.n_rows, _SHOWN_ROWS))
    ]
    warnings = [*table.warnings, *finder.warnings]
    return Preview(row_count=table.n_rows, columns=columns, rows=rows, warnings=warnings)


def _describe(finder: TypeFinder, name: str, categorical: bool, *, may_go: bool) -> ColumnPreview:
    try:
        found = finder.read(name, categorical=categorical)
    except TableError as error:
        return ColumnPreview(name=name, kind="unreadable", note=error.detail)
    if isinstance(found, Unusable):
        return ColumnPreview(name=name, kind="left_out", note=found.reason)
    if isinstance(found, Numbers) and may_go and is_row_counter(name, found.values):
        return ColumnPreview(name=name, kind="left_out", note=ROW_COUNTER)
    if isinstance(found, Levels):
        return ColumnPreview(
            name=name,
            kind="category",
            missing=int((found.codes == MISSING).sum()),
            distinct=len(found.keys),
            levels=found.spellings[:_SHOWN_LEVELS],
        )
    return ColumnPreview(
        name=name,
        kind=_KINDS[type(found)],
        missing=int(np.isnan(found.values).sum()),
        low=float(np.nanmin(found.values)),
        high=float(np.nanmax(found.values)),
    )
