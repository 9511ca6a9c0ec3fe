"""Rows in each form that they travel in, and the request that carries them."""

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Self

from spgp_client._errors import InputError
from spgp_client._forks import no_fork
from spgp_client._polars import read_parquet
from spgp_client._replies import Document

if TYPE_CHECKING:
    from spgp_client._parquet import Column

Request = AbstractContextManager[Document]  # gives httpx's keyword arguments

_JSON = "application/json"
_DELIMITED = (".csv", ".tsv", ".txt")
_BLANK = b' \t\r\n,;"'


@dataclass(frozen=True)
class JsonRows:
    """Rows that travel as JSON: lists under the key `X`, or dicts under `records`."""

    key: str
    rows: list[Any]
    width: int

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> Self:
        return replace(self, rows=self.rows[part])

    def request(self, fields: Document) -> Request:
        body = json.dumps({self.key: self.rows, **fields}, separators=(",", ":"))
        return nullcontext({"content": body.encode(), "headers": {"Content-Type": _JSON}})


@dataclass(frozen=True)
class FrameRows:
    """Named columns of equal length, which travel as Parquet."""

    columns: dict[str, "Column"]

    @property
    def width(self) -> int:
        return len(self.columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, part: slice) -> Self:
        return replace(self, columns={name: cells[part] for name, cells in self.columns.items()})

    def request(self, fields: Document) -> Request:
        from spgp_client._parquet import write_parquet  # already loaded, by whoever made a column

        return nullcontext(_form("table.parquet", write_parquet(self.columns, len(self)), fields))


@dataclass(frozen=True)
class TextRows:
    """A delimited file, cut between its records and otherwise untouched."""

    name: str
    header: bytes
    records: list[bytes]

    @property
    def width(self) -> int:
        return max(map(self.records[0].count, b",;\t")) + 1

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, part: slice) -> Self:
        return replace(self, records=self.records[part])

    def request(self, fields: Document) -> Request:
        # Stated outright, so that a first line which is no header is refused, not misread.
        fields = {**fields, "header": bool(self.header)}
        return nullcontext(_form(self.name, self.header + b"".join(self.records), fields))


Divisible = JsonRows | FrameRows | TextRows


@dataclass(frozen=True)
class File:
    """A file that is sent as it is, for the server to read. One on disk is streamed."""

    source: Path | bytes

    @contextmanager
    def request(self, fields: Document) -> Iterator[Document]:
        with self._open() as file:
            # A pipe could not be read again for a retry.
            yield _form(self._name, file if file.seekable() else file.read(), fields)

    def divisible(self, has_header: bool) -> Divisible | None:
        """Read the file into memory as rows, or return None if its kind cannot be cut."""
        name = self._name.lower().removesuffix(".gz")
        if isinstance(self.source, Path) and not self.source.is_file():
            return None
        with self._open() as file:
            content = file.read()
        try:
            content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
        except (OSError, EOFError, zlib.error):
            return None
        if content.startswith(b"PAR1"):
            return _parquet_rows(content)
        nameless = not isinstance(self.source, Path)
        delimited = name.endswith(_DELIMITED) or (nameless and content.lstrip()[:1] not in b"{[")
        if not delimited or b"\0" in content:  # as UTF-16 has
            return None
        records = _records(content)
        header = records.pop(0) if has_header and records else b""
        return TextRows(name, header, records) if records else None

    @property
    def _name(self) -> str:
        name = self.source.name if isinstance(self.source, Path) else "table"
        return name.encode(errors="replace").decode()

    def _open(self) -> IO[bytes]:
        if isinstance(self.source, bytes):
            return io.BytesIO(self.source)
        try:
            return self.source.open("rb")
        except OSError as error:
            raise InputError(f"Cannot read {str(self.source)[:200]!r}: {error.strerror}.") from None


def _parquet_rows(content: bytes) -> FrameRows | None:
    if not find_spec("numpy") or (frame := read_parquet(content)) is None:
        return None
    with no_fork:
        from spgp_client._frames import as_columns

    return FrameRows(as_columns(frame)[0])


def _records(content: bytes) -> list[bytes]:
    """Split at line ends outside quotes. A blank line joins the next, so no piece ends in one."""
    records: list[bytes] = []
    pending: list[bytes] = []
    quotes = 0
    for line in content.splitlines(keepends=True):
        pending.append(line)
        quotes += line.count(b'"')
        if quotes % 2 == 0 and (line.strip(_BLANK) or line.count(b'"') % 2):
            records.append(b"".join(pending))
            pending.clear()
    if records:
        records[-1] += b"".join(pending)
    return records


def _form(name: str, file: IO[bytes] | bytes, fields: Document) -> Document:
    texts = {key: v if isinstance(v, str) else json.dumps(v) for key, v in fields.items()}
    return {"data": texts, "files": {"file": (name, file, "application/octet-stream")}}
