"""A received body, and the one way from any of its forms to fields and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import Any

from app.api.requests.validation import Schema, check_fields
from app.api.schemas.rows import ReadFields
from app.errors import ServiceError
from app.serving.offload import Weight
from app.settings import Settings
from app.tables import (
    Encoding,
    Table,
    TableLimits,
    from_arrays,
    from_records,
    parse_json,
    read_file,
)

JSON = "application/json"
BINARY = "application/octet-stream"
FORM = "multipart/form-data"
CSV = "text/csv"
FILE_TYPES = (
    CSV,
    "text/tab-separated-values",
    "application/jsonl",
    "application/x-ndjson",
    "application/vnd.apache.parquet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
)

ROWLESS = frozenset(("horizon", "source"))  # the fields that take the place of rows
LIGHT_BYTES = 8 << 10
_PACKED = (b"\x1f\x8b", b"PK", b"PAR1")
_ROW_KEYS = frozenset(("X", "y", "columns", "records"))


@dataclass
class Body:
    """A body is cheap to send to another process, since large content stays on disk."""

    media_type: str
    content: bytes | Path  # of the whole body or, for a form, of its file
    max_bytes: int
    texts: list[tuple[str, str]]  # the fields in the query string and the form
    filename: str | None = None

    @property
    def is_json(self) -> bool:
        return self.media_type == JSON

    @property
    def weight(self) -> Weight:
        """How heavy it is to read the rows."""
        content = self.content
        # However small, a packed file may hold a large table, or crash the library that opens it.
        if isinstance(content, Path) or (not self.is_json and content.startswith(_PACKED)):
            return Weight.HEAVY
        return Weight.LIGHT if self.is_json and len(content) <= LIGHT_BYTES else Weight.MEDIUM

    @property
    def has_rows(self) -> bool:
        if self.is_json:
            return any(map(self._document.get, _ROW_KEYS))
        return bool(self.content)

    def read_bytes(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    def guess_rows(self) -> int:
        """How many rows a body in memory holds, near enough to plan by."""
        if self.is_json:
            rows = self._document.get("X") or self._document.get("records")
            return len(rows) if isinstance(rows, list) else 0
        return self.read_bytes().count(b"\n")

    def fields(self, schema: type[Schema]) -> Schema:
        """Check and return every field but the rows."""
        document = self._document if self.is_json else {}
        values = {name: value for name, value in document.items() if name not in _ROW_KEYS}
        return check_fields(schema, values, self.texts)

    def cells_as_sent(self, table: Table, name: str) -> list[Any]:
        """List a column's cells as sent. The table alone would not tell `true` from "true"."""
        document = self._document if self.is_json else {}
        if X := document.get("X"):
            return [*map(itemgetter(table.names.index(name)), X)] if isinstance(X[0], list) else X
        cells = table.columns[name].as_sent()
        if records := document.get("records"):
            return [record.get(name, cell) for record, cell in zip(records, cells, strict=True)]
        return cells

    def limits(self, settings: Settings) -> TableLimits:
        return TableLimits(self.max_bytes, settings.max_columns, settings.max_inputs)

    def table(
        self,
        fields: ReadFields,
        settings: Settings,
        *,
        encoding: Encoding | None = None,
        target: str | None = None,
        categorical: Sequence[str] = (),
    ) -> Table:
        """Read the rows. What is known of the columns helps to read a file."""
        limits = self.limits(settings)
        if not self.is_json:
            return read_file(
                self.content,
                fields.read_options,
                limits,
                filename=self.filename,
                encoding_hint=encoding,
                target=target,
                categorical=categorical,
            )
        X, y, columns, records = map(self._document.get, ("X", "y", "columns", "records"))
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

    @cached_property
    def _document(self) -> dict[str, Any]:
        document = parse_json(self.read_bytes())
        if not isinstance(document, dict):
            raise ServiceError(
                "invalid_body", 'The body must be a JSON object, such as {"X": [[1, 2]]}.'
            )
        return document
