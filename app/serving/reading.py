"""Turns rows as a caller sent them, or a `horizon` in their place, into a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from app.errors import ServiceError
from app.serving.horizon import Labels, check_needs_no_columns, next_steps
from app.serving.series import Series
from app.tables import (
    Encoding,
    ReadOptions,
    Table,
    TableLimits,
    from_arrays,
    from_records,
    read_file,
)
from app.tables.encoding.selection import resolve
from app.tables.messages import quoted

ROW_KEYS = ("X", "y", "columns", "records")

Kept = dict[str, list[Any]]  # the cells of each column in `keep`


@dataclass(slots=True)
class SentFile:
    """Rows in a file of any format."""

    content: bytes | Path
    filename: str | None = None

    @property
    def has_rows(self) -> bool:
        return bool(self.content)

    def table(
        self,
        options: ReadOptions,
        limits: TableLimits,
        encoding: Encoding | None = None,
        target: str | None = None,
        categorical: Sequence[str] = (),
    ) -> Table:
        """Read the file, with the help of what is known about its columns."""
        return read_file(
            self.content,
            options,
            limits,
            filename=self.filename,
            encoding_hint=encoding,
            target=target,
            categorical=categorical,
        )

    def cells(self, table: Table, name: str) -> list[Any]:
        return table.columns[name].as_sent()


@dataclass(slots=True)
class SentJson:
    """Rows in a JSON object, as `X` or as `records`, beside the request's other fields."""

    document: dict[str, Any]

    @property
    def has_rows(self) -> bool:
        return any(map(self.document.get, ROW_KEYS))

    @property
    def fields(self) -> dict[str, Any]:
        return {name: value for name, value in self.document.items() if name not in ROW_KEYS}

    def table(self, options: ReadOptions, limits: TableLimits, *hints: object) -> Table:
        """Read the rows. JSON has types, so it needs none of the help that a file does."""
        X, y, columns, records = map(self.document.get, ROW_KEYS)
        if records is None and X is None:
            raise ServiceError(
                "missing_rows", "The body has no rows. Send them as `X` or as `records`."
            )
        if records is None:
            return from_arrays(X, y, columns, limits)
        if (X, y, columns) != (None, None, None):
            raise ServiceError(
                "contradictory_fields",
                "`records` name their own columns, so `X`, `y` and `columns` cannot go with "
                "them. Send one form or the other.",
            )
        return from_records(records, limits)

    def cells(self, table: Table, name: str) -> list[Any]:
        """List a column's cells as sent. The table alone would not tell `true` from "true"."""
        if X := self.document.get("X"):
            return [*map(itemgetter(table.names.index(name)), X)] if isinstance(X[0], list) else X
        pairs = zip(self.document["records"], table.columns[name].as_sent(), strict=True)
        return [record.get(name, cell) for record, cell in pairs]


Sent = SentFile | SentJson


class Reading(NamedTuple):
    """A table to predict, how to read its cells, and what goes back beside the answers."""

    table: Table
    options: ReadOptions
    labels: Labels
    kept: Kept


def read_rows(
    encoding: Encoding, sent: Sent, options: ReadOptions, limits: TableLimits, keep: Sequence[str]
) -> Reading:
    table = sent.table(options, limits, encoding, None, keep)
    return Reading(table, options, {}, _kept(table, keep, sent) if keep else {})


def read_horizon(
    encoding: Encoding, horizon: int, series: Sequence[Series] | None, keep: Sequence[str]
) -> Reading:
    """Make the rows of the next `horizon` steps, one series after another."""
    check_needs_no_columns(encoding)
    table, labels = next_steps(encoding, horizon, series)
    return Reading(table, ReadOptions(), labels, _kept(table, keep, None))


def _kept(table: Table, keep: Sequence[str], sent: Sent | None) -> Kept:
    kept, spellings = {}, {resolve(table, "keep", [given])[0]: given for given in keep}
    for name, given in spellings.items():
        if table.columns[name].nested:
            raise ServiceError(
                "invalid_field",
                f"`keep` names {quoted(name)}, which holds lists, objects or bytes. Only text "
                "and numbers can be sent back.",
            )
        kept[given] = sent.cells(table, name) if sent else table.columns[name].as_sent()
    return kept
