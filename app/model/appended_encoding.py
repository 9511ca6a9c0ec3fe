"""What appended rows change in an encoding, as it is stored: its groups and its last time.

Appends that wait together each number their new groups from the same place, so only names count.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from core.data.rows import Rows

Document = dict[str, Any]


def read_alike(first: Document, second: Document) -> bool:
    """Tell whether two encodings are equal, apart from their groups and their last time."""
    first, second = deepcopy(first), deepcopy(second)
    for column in filter(None, map(_group_column, (first, second))):
        del column["levels"], column["counts"]
    for time in filter(None, (first.get("time"), second.get("time"))):
        del time["last"]
    return first == second


def with_last_time(encoding: Document, rows: Rows) -> Document:
    if not (time := encoding.get("time")):
        return encoding
    last = max(time["last"], float(rows.X[:, rows.time_input].max()))
    return encoding | {"time": time | {"last": last}}


def with_groups(encoding: Document, rows: Rows, names: Sequence[str]) -> tuple[Document, Rows]:
    """Add the rows' groups to the encoding, and recode the rows. `names` names their old codes."""
    if not (column := _group_column(encoding := deepcopy(encoding))):
        return encoding, rows
    j = rows.group_input
    X, codes = rows.X.copy(), {name: code for code, name in enumerate(column["levels"])}
    is_named = X[:, j] >= 0
    sent, places, counts = np.unique(X[is_named, j], return_inverse=True, return_counts=True)
    recoded = [codes.setdefault(names[int(code)], len(codes)) for code in sent]
    X[is_named, j] = np.array(recoded, dtype=np.float64)[places]
    totals = np.pad(column["counts"], (0, len(codes) - len(column["counts"])))
    totals[recoded] += counts
    column |= {"levels": list(codes), "counts": totals.tolist()}
    return encoding, replace(rows, X=X)


def _group_column(encoding: Document) -> Document | None:
    return next((c for c in encoding.get("columns", ()) if c.get("is_group")), None)
