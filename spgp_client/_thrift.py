"""Encodes the part of Thrift's compact protocol that Parquet's headers and footer use."""

from typing import Any

Struct = dict[int, Any]  # from a field's number to its value


class Long(int):
    """An integer in a 64-bit field. A plain `int` goes in a 32-bit one."""


_TYPE_CODES: dict[type, int] = {int: 5, Long: 6, bytes: 8, list: 9, dict: 12}
_TRUE, _FALSE = 1, 2


def encoded(value: Struct | list[Any] | bytes | int) -> bytes:
    """Encode a value. Successive field numbers of a struct may differ by at most 15."""
    if isinstance(value, int):
        return varint(2 * value)  # the zigzag form of a number that is never negative
    if isinstance(value, bytes):
        return varint(len(value)) + value
    if isinstance(value, list):
        code, size = _TYPE_CODES[type(value[0]) if value else dict], len(value)
        head = bytes([size << 4 | code]) if size < 15 else bytes([0xF0 | code]) + varint(size)
        return head + b"".join(map(encoded, value))
    parts, previous = [], 0
    for number, field in sorted(value.items()):
        step, previous = (number - previous) << 4, number
        if isinstance(field, bool):
            parts.append(bytes([step | (_TRUE if field else _FALSE)]))
        else:
            parts.append(bytes([step | _TYPE_CODES[type(field)]]) + encoded(field))
    return b"".join(parts) + b"\0"


def varint(number: int) -> bytes:
    """Encode a number seven bits at a time, the lowest first."""
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*digits, number])
