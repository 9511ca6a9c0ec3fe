"""The rows that a fit is to learn from, and which of them belong together."""

from typing import NamedTuple

import numpy as np

from core.copies import originals, units
from core.numerics.arrays import Indices
from core.options import FitOptions
from core.rows import Rows
from core.search.wild_rows import wild_rows

_NOTABLE_COPIES = 0.05  # of the rows


class Cleaned(NamedTuple):
    rows: Rows
    units: Indices
    copied: float  # the share of the table's rows that were copies
    warnings: list[str]


def cleaned(table: Rows, options: FitOptions) -> Cleaned:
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
    return Cleaned(rows, units(rows, first[kept]), float(is_copy.mean()), warnings)
