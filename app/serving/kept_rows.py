"""Picks the training rows to show, of those that a model holds."""

import numpy as np

from app.model.table_model import TableModel
from app.serving.series import Series, series_codes
from app.tables.encoding.decoding import Cell, as_cells, column_values
from core.data.rows import Rows
from core.model.kept import kept_rows


def shown_rows(
    served: TableModel, limit: int, series: Series
) -> tuple[list[dict[str, Cell]], list[float | None]]:
    """Return the records and targets of an even sample, or of one series' latest rows."""
    encoding = served.encoding
    code = None if series is None else int(series_codes(encoding, [series])[0])
    kept = kept_rows(served.model, served.report.history, encoding.described_inputs)
    if code is None:
        rows = kept[np.linspace(0, len(kept) - 1, min(limit, len(kept))).astype(np.intp)]
    else:
        rows = _of_series(served, Rows(kept.X, kept.y, encoding.described_inputs), code)[-limit:]
    values = column_values(encoding, rows.X)
    records = [
        {
            name: cell
            for column in encoding.columns
            for name, cell in as_cells(column, values[column.name][i].item()).items()
        }
        for i in range(len(rows))
    ]
    return records, [None if np.isnan(y) else y for y in rows.y.tolist()]


def _of_series(served: TableModel, kept: Rows, code: int) -> Rows:
    """Return a series' rows in order of time, from the report's history if that tells more."""
    rows, time = kept[np.rint(kept.X[:, kept.group_input]) == code], kept.time_input
    if time is None:
        return rows
    if history := served.report.history:
        is_its = np.array(history.group) == code
        X = np.full((int(is_its.sum()), kept.n_inputs), np.nan)
        X[:, time], X[:, kept.group_input] = np.array(history.time)[is_its], code
        # Other columns are only in the kept rows, while the history's targets are exact.
        if len(X) + (len(served.encoding.columns) == 2) > np.isfinite(rows.y).sum():
            rows = Rows(X, np.array(history.target)[is_its])
    return rows[np.argsort(rows.X[:, time], kind="stable")]
