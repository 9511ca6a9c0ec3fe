"""A received body, and the one way from any of its forms to fields and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from app.api.requests.validation import Schema, check_fields
from app.api.schemas.rows import ReadFields
from app.errors import ServiceError
from app.serving.limits import table_limits
from app.serving.offload import Weight
from app.serving.reading import Sent, SentFile, SentJson
from app.settings import Settings
from app.tables import Encoding, Table, TableLimits, parse_json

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

ROWLESS = frozenset(("horizon", "series", "source"))  # the fields that take the place of rows
LIGHT_BYTES = 8 << 10
_PACKED = (b"\x1f\x8b", b"PK", b"PAR1")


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
    def rows(self) -> Sent:
        return self._json if self.is_json else SentFile(self.content, self.filename)

    def read_bytes(self) -> bytes:
        return self.content.read_bytes() if isinstance(self.content, Path) else self.content

    def guess_rows(self) -> int:
        """Estimate how many rows a body in memory holds, near enough to plan by."""
        if self.is_json:
            rows = self._json.document.get("X") or self._json.document.get("records")
            return len(rows) if isinstance(rows, list) else 0
        return self.read_bytes().count(b"\n")

    def fields(self, schema: type[Schema]) -> Schema:
        """Check and return every field but the rows."""
        return check_fields(schema, self._json.fields if self.is_json else {}, self.texts)

    def limits(self, settings: Settings) -> TableLimits:
        return table_limits(settings, self.max_bytes)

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
        return self.rows.table(fields.read_options, limits, encoding, target, categorical)

    @cached_property
    def _json(self) -> SentJson:
        document = parse_json(self.read_bytes())
        if not isinstance(document, dict):
            raise ServiceError(
                "invalid_body", 'The body must be a JSON object, such as {"X": [[1, 2]]}.'
            )
        return SentJson(document)
