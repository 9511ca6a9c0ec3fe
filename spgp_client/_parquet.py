"""Writes NumPy columns as a Parquet file, which is compact and keeps every bit of a number.

Polars could write it, but its thread pool does not survive a fork, and a child that calls on it
waits for ever. The numbers that key the structs below are the field ids of parquet.thrift.
"""

import gzip
import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from spgp_client._thrift import Long, Struct, encoded, varint

_MAGIC = b"PAR1"
_ZONE_KEY = "spgp.zone."  # Parquet has no place for a zone, so the server reads it from this key
_GROUP_ROWS = 250_000
_TRIAL_BYTES, _WORTHWHILE_RATIO = 8192, 0.7  # measured numbers hardly shrink, and gzip is slow

_BOOLEAN, _INT32, _INT64, _DOUBLE, _BYTE_ARRAY = 0, 1, 2, 5, 6
_REQUIRED, _OPTIONAL = 0, 1
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_UNCOMPRESSED, _GZIP = 0, 2


@dataclass(frozen=True)
class ColumnType:
    """How a column is stored, and what the schema says that its values mean."""

    physical: int
    stored_as: str  # a NumPy dtype
    annotation: Struct | None = None


def _timestamp(unit: int) -> ColumnType:
    return ColumnType(_INT64, "<i8", {10: {8: {1: False, 2: {unit: {}}}}})


BOOLEAN = ColumnType(_BOOLEAN, "?")
FLOAT = ColumnType(_DOUBLE, "<f8")
SMALL_INTEGER = ColumnType(_INT32, "<i4")
INTEGER = ColumnType(_INT64, "<i8")
UNSIGNED = ColumnType(_INT64, "<u8", {6: 14})
TEXT = ColumnType(_BYTE_ARRAY, "O", {6: 0, 10: {1: {}}})
DATE = ColumnType(_INT32, "<i4", {6: 6, 10: {6: {}}})  # days since 1970
TIME = ColumnType(_INT64, "<i8", {10: {7: {1: False, 2: {3: {}}}}})  # nanoseconds since midnight
TIMESTAMPS = {"ms": _timestamp(1), "us": _timestamp(2), "ns": _timestamp(3)}
NESTED = ColumnType(_BOOLEAN, "?")  # an empty stand-in, since the server never looks inside one


@dataclass(frozen=True)
class Column:
    """A value for each row, of which only those marked as `present` are written."""

    type: ColumnType
    values: NDArray[Any]
    present: NDArray[np.bool_]
    zone: str | None = None  # of timestamps, whose values are then in UTC

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, part: slice) -> Self:
        return replace(self, values=self.values[part], present=self.present[part])


def write_parquet(columns: Mapping[str, Column], rows: int) -> io.BytesIO:
    """Return the file of a table whose columns all have this many rows."""
    file = io.BytesIO()
    file.write(_MAGIC)
    schemas = [_schema(name, column.type) for name, column in columns.items()]
    groups = []
    for start in range(0, rows, _GROUP_ROWS):
        chunks = [
            _write_chunk(file, [node[4] for node in schema], column[start : start + _GROUP_ROWS])
            for schema, column in zip(schemas, columns.values(), strict=True)
        ]
        size = sum(chunk[3][6] for chunk in chunks)
        groups.append({1: chunks, 2: Long(size), 3: Long(min(_GROUP_ROWS, rows - start))})
    nodes = [{4: b"table", 5: len(columns)}, *(node for schema in schemas for node in schema)]
    zones = [
        {1: f"{_ZONE_KEY}{place}".encode(), 2: column.zone.encode()}
        for place, column in enumerate(columns.values())
        if column.zone
    ]
    footer = encoded({1: 1, 2: nodes, 3: Long(rows), 4: groups} | ({5: zones} if zones else {}))
    file.write(footer + _length(footer) + _MAGIC)
    file.seek(0)
    return file


def _schema(name: str, kind: ColumnType) -> list[Struct]:
    """Return the schema's elements for a column, from the outermost to the leaf."""
    leaf = {1: kind.physical, 3: _OPTIONAL, 4: name.encode(), **(kind.annotation or {})}
    return [{3: _REQUIRED, 4: name.encode(), 5: 1}, leaf] if kind is NESTED else [leaf]


def _write_chunk(file: io.BytesIO, path: list[bytes], column: Column) -> Struct:
    """Write one column of one row group, and return its entry for the footer."""
    pages = _pages(column)
    trial = pages[-1][1][-_TRIAL_BYTES:]
    shrinks = len(_compressed(trial)) < _WORTHWHILE_RATIO * len(trial)
    offsets, size = [], 0
    for header, body in pages:
        stored = _compressed(body) if shrinks else body
        offsets.append(Long(file.tell()))
        size += file.write(encoded(header | {2: len(body), 3: len(stored)})) + len(body)
        file.write(stored)
    has_dictionary = len(pages) > 1
    metadata = {
        1: column.type.physical,
        2: [_PLAIN, _RLE, _RLE_DICTIONARY] if has_dictionary else [_PLAIN, _RLE],
        3: path,
        4: _GZIP if shrinks else _UNCOMPRESSED,
        5: Long(len(column)),
        6: Long(size),
        7: Long(file.tell() - offsets[0]),
        9: offsets[-1],
    }
    return {2: offsets[0], 3: metadata | {11: offsets[0]} if has_dictionary else metadata}


def _pages(column: Column) -> list[tuple[Struct, bytes]]:
    """Return each page's header and body: the data, after a dictionary if the column is text."""
    values = column.values[column.present].astype(column.type.stored_as, copy=False)
    pages: list[tuple[Struct, bytes]] = []
    if column.type is TEXT and len(values):
        codes: dict[str, int] = {}
        indexes = np.array([codes.setdefault(text, len(codes)) for text in values.tolist()])
        entries = b"".join(_length(entry) + entry for entry in map(str.encode, codes))
        pages.append(({1: _DICTIONARY_PAGE, 7: {1: len(codes), 2: _PLAIN}}, entries))
        width = max((len(codes) - 1).bit_length(), 1)
        body = bytes([width]) + _bit_packed(indexes, width)
    elif column.type.physical == _BOOLEAN:
        body = np.packbits(values, bitorder="little").tobytes()
    else:
        body = values.tobytes()
    levels = _bit_packed(column.present, 1)
    header = {1: len(column), 2: _RLE_DICTIONARY if pages else _PLAIN, 3: _RLE, 4: _RLE}
    return [*pages, ({1: _DATA_PAGE, 5: header}, _length(levels) + levels + body)]


def _bit_packed(numbers: NDArray[Any], width: int) -> bytes:
    """Encode numbers of `width` bits as one bit-packed run, which holds whole groups of eight."""
    groups = -(-len(numbers) // 8)
    bits = numbers if width == 1 else numbers[:, None] >> np.arange(width) & 1
    packed = np.packbits(bits, bitorder="little").tobytes()
    return varint(groups << 1 | 1) + packed.ljust(groups * width, b"\0")


def _compressed(content: bytes) -> bytes:
    return gzip.compress(content, compresslevel=1, mtime=0)


def _length(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little")
