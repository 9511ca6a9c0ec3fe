"""A fit's journal as bytes. Pieces of it, laid end to end, read as one."""

import struct
from collections.abc import Mapping

import numpy as np

from core.numerics.arrays import Array

_SIZES = struct.Struct("<BI")  # of an entry's key in bytes, and of its values in numbers
_NUMBER = np.dtype("<f8")


def write_entries(entries: Mapping[str, Array]) -> bytes:
    return b"".join(
        _SIZES.pack(len(key), len(values)) + key.encode() + values.astype(_NUMBER).tobytes()
        for key, values in entries.items()
    )


def read_entries(data: memoryview) -> dict[str, Array]:
    """Read a journal's entries, or none if any is damaged, since the fit can do without them."""
    entries, place = {}, 0
    try:
        while place < len(data):
            letters, count = _SIZES.unpack_from(data, place)
            start = place + _SIZES.size + letters
            key = str(data[start - letters : start], "ascii")
            entries[key] = np.frombuffer(data, _NUMBER, count, start).copy()
            place = start + count * _NUMBER.itemsize
    except (struct.error, ValueError):
        return {}
    return entries
