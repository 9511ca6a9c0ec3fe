"""What appended rows change in an encoding, as it is stored: its groups and their last times.

Appends that wait together each number their new groups from the same place, so only names count.
"""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from core.data.rows import Rows
from core.numerics.arrays import Array

Document = dict[str, Any]


def read_alike(first: Document, second: Document) -> bool:
    """Tell whether two encodings are equal, apart from their groups and their last times."""
    first, second = deepcopy(first), deepcopy(second)
    for column in filter(None, map(_group_column, (first, second))):
        del column["levels"], column["counts"]
    for time in filter(None, (first.get("time"), second.get("time"))):
        del time["last"]
        time.pop("ends", None)
    return first == second


def with_last_times(encoding: Document, rows: Rows) -> Document:
    """Move the last time on, and the end of each series that has rows. Their codes are final."""
    if not (time := encoding.get("time")):
        return encoding
    times = _instants(encoding, rows.X[:, rows.time_input])
    moved = {"last": max(time["last"], float(times.max()))}
    if time.get("ends") and (column := _group_column(encoding)):
        ends = np.full(len(column["levels"]), -np.inf)
        ends[: len(time["ends"])] = time["ends"]
        codes = rows.X[:, rows.group_input].astype(np.intp)
        np.maximum.at(ends, codes[codes >= 0], times[codes >= 0])
        moved["ends"] = np.where(np.isfinite(ends), ends, moved["last"]).tolist()
    return encoding | {"time": time | moved}


def _instants(encoding: Document, times: Array) -> Array:
    """Take the time's inputs off its local clock, if it has one."""
    if not (clock := next(filter(None, (c.get("clock") for c in encoding["columns"])), None)):
        return times
    from app.tables.encoding.clocks import Clock  # other appends are spared the table readers

    return Clock.model_validate(clock).instants(times)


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


def group_names(encoding: Document) -> Sequence[str]:
    return column["levels"] if (column := _group_column(encoding)) else ()


def _group_column(encoding: Document) -> Document | None:
    return next((c for c in encoding.get("columns", ()) if c.get("is_group")), None)
