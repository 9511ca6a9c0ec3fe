"""The latest rows of a series, which a model's report keeps for plots."""

import numpy as np

from core.data.rows import Rows
from core.report import History

_MOST_ROWS = 600


def history(rows: Rows, before: History | None = None) -> History:
    j, before = rows.group_input, before or History([], [], [])
    time = np.append(before.time, rows.X[:, rows.time_input])
    group = np.append(before.group, np.zeros(len(rows)) if j is None else rows.X[:, j])
    latest = np.lexsort([group, time])[-_MOST_ROWS:]
    y = np.append(before.target, rows.y)
    return History(time[latest].tolist(), y[latest].tolist(), group[latest].astype(int).tolist())
