"""The rows that a fit is to learn from, and which of them belong together."""

from functools import partial
from typing import NamedTuple

import numpy as np

from core.data.duplicates import originals, units
from core.data.rows import Rows
from core.data.stream import Stream
from core.numerics.arrays import Indices
from core.options import FitOptions
from core.search.outliers import wild_rows

_NOTABLE_COPIES = 0.05  # of the rows


class Cleaned(NamedTuple):
    rows: Rows
    units: Indices
    copied: float  # the share of the table's rows that were copies
    warnings: list[str]
    stream: Stream | None


def cleaned(table: Rows, options: FitOptions, stream: Stream | None = None) -> Cleaned:
    """The named methods are the paper's, and keep every row unless many are copies."""
    first, warnings, is_auto = originals(table), [], options.method == "auto"
    is_copy = first != np.arange(len(table))
    if is_notable := is_copy.mean() >= _NOTABLE_COPIES:
        warnings.append(
            f"{is_copy.sum()} of the {len(table)} rows are copies of earlier ones, such as "
            f"{table.locate(np.flatnonzero(is_copy)[:3])}. Each set of copies counts once, since "
            "it would pass for proof of no noise. To make a row count for more, use `weight`."
        )
    kept = np.flatnonzero(~is_copy) if is_auto or is_notable else np.arange(len(table))
    rows = table if len(kept) == len(table) else table[kept]
    if is_auto and options.target_shape == "auto" and (wild := wild_rows(rows, options)).size:
        warnings.append(
            f"Left out {table.locate(kept[wild])}: the target there is wild, far beyond the errors "
            "of all other rows. If such values are real, train with `target_shape: gaussian`."
        )
        rows = table[kept := np.delete(kept, wild)]
        if stream:  # they cannot be judged one by one, but the sample has shown that some are wild
            low, high = rows.y.min() - np.ptp(rows.y), rows.y.max() + np.ptp(rows.y)
            before, stream = len(stream), stream.filtered(partial(_within, low, high))
            if len(stream) < before:
                warnings.append(
                    f"Outside the sample, left out {before - len(stream):,} more with a target "
                    f"below {low:g} or above {high:g}."
                )
    return Cleaned(rows, units(rows, first[kept]), float(is_copy.mean()), warnings, stream)


def _within(low: float, high: float, rows: Rows) -> Rows:
    return rows[(low <= rows.y) & (rows.y <= high)]
