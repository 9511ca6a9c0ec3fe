"""What a Parquet file unpacks to, found without unpacking it.

polars does not tell, so this reads the footer and the page headers, which are in Thrift's compact
protocol. The field numbers are those of parquet.thrift.
"""

import io
from dataclasses import dataclass
from typing import Any

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _, _STRUCT = range(1, 13)

_ROW_GROUPS = 4
_GROUP_COLUMNS, _GROUP_ROWS = 1, 3
_COLUMN_METADATA = 3
_CHUNK_PACKED_BYTES, _DATA_OFFSET, _DICTIONARY_OFFSET = 7, 9, 11
_PAGE_BYTES, _PAGE_PACKED_BYTES = 2, 3
_PAGE_KINDS, _PAGE_VALUES = (5, 7, 8), 1


@dataclass(frozen=True)
class UnpackedSize:
    rows: int
    page_bytes: int


def unpacked_size(data: bytes) -> UnpackedSize:
    """Measure what a Parquet file unpacks to.

    A damaged file raises LookupError, TypeError, ValueError or RecursionError.
    """
    if not data.endswith(b"PAR1"):
        raise ValueError("no footer")
    stream = io.BytesIO(data)
    stream.seek(len(data) - 8 - int.from_bytes(data[-8:-4], "little"))
    rows = page_bytes = packed_bytes = 0
    for group in _struct(stream).get(_ROW_GROUPS, []):
        rows += _size(group[_GROUP_ROWS])
        for column in group[_GROUP_COLUMNS]:
            chunk = column[_COLUMN_METADATA]
            packed_bytes += _size(chunk[_CHUNK_PACKED_BYTES])
            if packed_bytes > len(data):
                raise ValueError("chunks overlap")
            has_dictionary = _DICTIONARY_OFFSET in chunk and chunk[_DICTIONARY_OFFSET]
            start = stream.seek(
                _size(chunk[_DICTIONARY_OFFSET if has_dictionary else _DATA_OFFSET])
            )
            while stream.tell() < start + chunk[_CHUNK_PACKED_BYTES]:
                page = _struct(stream)
                # polars reserves room for the declared values, and aborts the process if it cannot.
                values = [_size(page[kind][_PAGE_VALUES]) for kind in _PAGE_KINDS if kind in page]
                page_bytes += max([_size(page[_PAGE_BYTES]), *values])
                stream.seek(_size(page[_PAGE_PACKED_BYTES]), io.SEEK_CUR)
    return UnpackedSize(rows, page_bytes)


def _size(value: int) -> int:
    if not 0 <= value < 2**62:
        raise ValueError("no size")
    return value


def _struct(stream: io.BytesIO) -> dict[int, Any]:
    fields: dict[int, Any] = {}
    number = 0
    while head := stream.read(1)[0]:
        step, kind = divmod(head, 16)
        number = number + step if step else _value(stream, _I16)
        fields[number] = kind == _TRUE if kind in (_TRUE, _FALSE) else _value(stream, kind)
    return fields


def _value(stream: io.BytesIO, kind: int) -> Any:
    if kind in (_I16, _I32, _I64):
        zigzag = _varint(stream)
        return (zigzag >> 1) ^ -(zigzag & 1)
    if kind in (_TRUE, _FALSE, _BYTE):
        return stream.read(1)[0]
    if kind == _DOUBLE:
        return stream.read(8)[7]
    if kind == _BINARY:
        return stream.read(_size(_varint(stream)))
    if kind in (_LIST, _SET):
        count, item = divmod(stream.read(1)[0], 16)
        return [_value(stream, item) for _ in range(_varint(stream) if count == 15 else count)]
    if kind == _STRUCT:
        return _struct(stream)
    raise ValueError("unknown type")


def _varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        byte = stream.read(1)[0]
        value |= (byte & 0x7F) << shift
        if byte < 0x80:
            return value
    raise ValueError("endless number")
