"""Files cut into pieces that are small enough to hold, and that any process can read alone."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import pairwise

import polars as pl

from app.sources.files import File, naming
from app.tables import ReadOptions, Table, TableError, TableLimits, read_file
from app.tables.cleaning.pipeline import without_totals
from app.tables.formats.parquet import scanned_table
from app.tables.messages import quoted

PIECE_ROWS, PIECE_CELLS, PIECE_BYTES = 1 << 18, 3 << 20, 16 << 20
_HEAD_BYTES = 1 << 20
_MOST_UNCUT_BYTES = 128 << 20
_CANNOT_BE_CUT = b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff"  # gzip, and UTF-16


@dataclass(frozen=True)
class Reader:
    """The request's options and the operator's limits for reading a source's files."""

    options: ReadOptions
    limits: TableLimits
    target: str | None
    categorical: tuple[str, ...]

    def table(self, data: bytes) -> Table:
        limits = replace(self.limits, max_bytes=_MOST_UNCUT_BYTES)
        return read_file(
            data, self.options, limits, target=self.target, categorical=self.categorical
        )


@dataclass(frozen=True)
class Piece:
    """A part of a file that can be read alone.

    `start` and `stop` count rows of Parquet, or bytes of text. Text is read below the file's
    `head`.
    """

    file: File
    start: int
    stop: int
    rows: int  # of text, only about
    columns: int
    first_row: int = 0
    head: bytes | None = None

    def naming(self) -> AbstractContextManager[None]:
        counted = f", counting from row {self.first_row + 1:,}," * bool(self.first_row)
        return naming(f"The part {quoted(self.file.name)}{counted}")

    def read(self, reader: Reader) -> Table:
        if self.head is None:
            return scanned_table(_scan(self.file)[self.start : self.stop], self.rows, reader.limits)
        table = reader.table(self.head + self.file.read(self.start, self.stop))
        return replace(without_totals(table, reader.options), rows=None)


def cut(reader: Reader, file: File) -> list[Piece]:
    with naming(f"The part {quoted(file.name)}"):
        if file.name.lower().endswith(".parquet") or file.read(0, 4) == b"PAR1":
            return _parquet_pieces(file, reader.limits)
        try:
            return list(_text_pieces(file, reader))
        except TableError as error:
            if error.code == "empty_table":  # as a job that writes many parts may leave some
                return []
            raise


def _scan(file: File) -> pl.LazyFrame:
    return pl.scan_parquet(
        file.checked_address(), glob=False, hive_partitioning=False, credential_provider=None
    )


def _parquet_pieces(file: File, limits: TableLimits) -> list[Piece]:
    scan = _scan(file)
    rows, columns = scan.select(pl.len()).collect().item(), len(scan.collect_schema())
    limits.check_columns(columns)
    edges = [*range(0, rows, min(PIECE_ROWS, PIECE_CELLS // max(columns, 1))), rows]
    return [Piece(file, a, b, b - a, columns, a) for a, b in pairwise(edges)]


def _text_pieces(file: File, reader: Reader) -> Iterator[Piece]:
    beginning = file.read(0, _HEAD_BYTES)
    if file.size <= _HEAD_BYTES or beginning.startswith(_CANNOT_BE_CUT):
        table = reader.table(file.read(0, _MOST_UNCUT_BYTES + 1))
        yield Piece(file, 0, file.size, table.n_rows, len(table.names), head=b"")
        return
    table = reader.table(_whole_records(beginning))
    if table.lines is None or not table.is_text:
        raise TableError("unsupported_format", "It is neither Parquet nor delimited text.")
    head = b"".join(beginning.splitlines(keepends=True)[: table.lines[0] - 1])
    size = min(PIECE_BYTES, PIECE_ROWS * _HEAD_BYTES // table.n_rows)
    start, first_row = len(head), 0
    while start < file.size:
        is_last = file.size - start < 1.25 * size  # so that a footer has rows above it
        text = file.read(start, file.size if is_last else start + size)
        text = text if is_last else _whole_records(text)
        rows = max(text.count(b"\n"), text.count(b"\r"))
        yield Piece(file, start, start + len(text), rows, len(table.names), first_row, head)
        start, first_row = start + len(text), first_row + rows


def _whole_records(text: bytes) -> bytes:
    """Cut at the last line end outside quotes, or at the very last if a quote is stray."""
    feed = b"\n" if b"\n" in text else b"\r"
    if not (last := text.rfind(feed) + 1):
        raise TableError("table_too_large", "It has a line that is too long to be a row.")
    end, quotes = last, text.count(b'"', 0, last)
    while quotes % 2 and end > last // 2:
        before = text.rfind(feed, 0, end - 1) + 1
        end, quotes = before, quotes - text.count(b'"', before, end)
    return text[: end if end > last // 2 else last]
