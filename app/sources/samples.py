"""A fair sample of a source, and the few other rows that an encoding must not miss."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.errors import ServiceError
from app.tables import EncodedRows, Table
from app.tables.messages import listed_names, quoted
from app.tables.table import Cells
from core.data.rows import MISSING, UNSEEN
from core.numerics.arrays import Indices, Mask

_SALT = 0x5A3B_1E07  # or a table that was simulated from the same seed would be sampled by value
_MOST_RARE_LEVELS = 100  # of a column: with more, they are too many to tell anything
_FEWEST_SERIES_ROWS = 4  # in the sample: with fewer, each group's last row would skew it


def drawn(rows: int, share: float, seed: int, piece: int) -> Mask:
    """Mark a piece's sampled rows, which are the same in every pass and on any machine."""
    return np.random.default_rng([_SALT, seed, piece]).random(rows) < share


def telling_rows(table: Table, encoded: EncodedRows) -> Mask:
    """Mark rows with an extreme, a rare level or missing value, a fraction, or a series' end."""
    rows, encoding, unknown = encoded.rows, encoded.encoding, encoded.uncertainty.unknown
    numbers = np.arange(table.n_rows) if table.rows is None else table.rows
    places = np.arange(len(rows)) if rows.number is None else numbers.searchsorted(rows.number - 1)
    amounts = [rows.X[:, j] for j, given in enumerate(rows.inputs) if given.kind == "number"]
    found: list[Indices] = [np.flatnonzero(rows.y % 1)[:1]]
    found += [np.array([values.argmin(), values.argmax()]) for values in (rows.y, *amounts)]
    for name, inputs in encoding.input_places.items() if unknown is not None else ():
        assert unknown is not None
        why = unknown[:, inputs.start]
        found.append(np.flatnonzero(why == MISSING)[:1])
        if len(unseen := np.flatnonzero(why == UNSEEN)):
            _, codes = table.columns[table.find(name) or name].take(places[unseen]).distinct()
            found.append(unseen[np.unique(codes, return_index=True)[1][:_MOST_RARE_LEVELS]])
    found.append(_series_ends(encoded))
    is_telling = np.zeros(table.n_rows, dtype=np.bool_)
    is_telling[places[np.concatenate(found)]] = True
    return is_telling


def _series_ends(encoded: EncodedRows) -> Indices:
    """Return the latest row of each known series, if that is later than the encoding knows of."""
    rows, time, group = encoded.rows, encoded.encoding.time, encoded.encoding.group_column
    if not (time and group) or sum(group.counts) < _FEWEST_SERIES_ROWS * len(group.counts):
        return np.zeros(0, np.intp)
    times, codes = rows.X[:, rows.time_input], rows.X[:, rows.group_input].astype(np.intp)
    if clock := encoded.encoding.clock:
        times = clock.instants(times)
    later = np.flatnonzero((codes >= 0) & (times > time.ends_of(codes.clip(0))))
    latest_first = later[np.argsort(-times[later], kind="stable")]
    return np.asarray(latest_first[np.unique(codes[latest_first], return_index=True)[1]])


def joined(tables: Sequence[Table]) -> Table:
    """Join tables that have the same columns, in the order of their rows' numbers."""
    first = tables[0]
    rows = np.concatenate([table.rows for table in tables if table.rows is not None])
    order = np.argsort(rows, kind="stable")
    content = [
        replace(
            Cells.joined([table.columns[name] for table in tables]).take(order),
            nested=any(table.columns[name].nested for table in tables),
        )
        for name in first.names
    ]
    return replace(first, content=content, rows=rows[order], lines=None, warnings=())


def check_alike(name: str, table: Table, first_name: str, first: Table) -> None:
    if odd := sorted(set(table.names) ^ set(first.names)):
        raise ServiceError(
            "source_unreadable",
            f"The parts {quoted(first_name)} and {quoted(name)} have different columns: only one "
            f"has {listed_names(odd)}.",
        )
