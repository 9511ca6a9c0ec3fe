"""Names the groups that several columns define together, as in `north / tea`.

A name gives its values back: one that is empty, or holds a slash or a quote, is quoted as in CSV.
"""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from app.tables.cells.levels import read_levels
from app.tables.table import Cells

_VALUE = re.compile(r'/\s*(?:"((?:[^"]|"")*)"\s*(?=/|$)|([^/]*))')


def group_name(values: Iterable[str]) -> str:
    return " / ".join(map(_quoted_if_needed, values))


def group_values(name: str) -> list[str]:
    """Split a group's name into the value of each column."""
    if '"' not in name:
        return [value.strip() for value in name.split("/")]
    found = _VALUE.findall(f"/{name}")
    return [in_quotes.replace('""', '"') or bare.strip() for in_quotes, bare in found]


def group_cells(columns: Sequence[Cells]) -> Cells:
    """Return the name of each row's group, which is missing only if all its values are."""
    if len(columns) == 1:
        return columns[0]
    parts = list(map(read_levels, columns))
    codes = firsts = np.zeros(len(columns[0]), np.intp)
    for part in parts:
        joint = codes * (len(part.keys) + 1) + part.codes + 1
        _, firsts, codes = np.unique(joint, return_index=True, return_inverse=True)
    values = (np.array([*part.spellings, ""], object)[part.codes[firsts]] for part in parts)
    names = [group_name(row) if any(row) else None for row in zip(*values, strict=True)]
    text = pl.Series(names, dtype=pl.String).gather(codes)
    return Cells(np.full(len(text), np.nan), text, nested=any(cells.nested for cells in columns))


def _quoted_if_needed(value: str) -> str:
    if value and "/" not in value and '"' not in value:
        return value
    return '"{}"'.format(value.replace('"', '""'))
