"""Makes the rows that a `horizon` stands for: the next steps of each series, from its own end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from app.errors import ServiceError
from app.serving.series import Series, series_codes, series_values
from app.tables import Encoding, Table
from app.tables.encoding.timeline import Timeline
from app.tables.messages import listed, listed_names, quoted
from app.tables.table import Cells
from core.numerics.arrays import Array, Indices

# Each row's `time` and `group`. With several group columns, `group` has a list for each.
Labels = dict[str, list[float] | list[str] | dict[str, list[str]]]

LONGEST_HORIZON = 10_000
_LONG_ENDED_STEPS = 6
_MOST_NAMED = 5


class Steps(NamedTuple):
    """The next times of some series, as a table and as a reply labels them."""

    table: Table
    labels: Labels


def horizon_rows(encoding: Encoding, horizon: int, series: Sequence[Series] | None) -> int:
    return horizon * max(len(series or encoding.groups), 1)


def check_needs_no_columns(encoding: Encoding) -> None:
    """Refuse to forecast by `horizon` with a model that needs more than the time and the group."""
    time = _timeline(encoding).name
    if others := [name for name in encoding.needed if name != time]:
        raise ServiceError(
            "horizon_needs_inputs",
            f"`horizon` cannot tell the future of {listed_names(others)}, which the model needs. "
            "Send rows with those columns and the time, or train a model without them. "
            "`GET /models/{model}/future` lists the next times.",
        )


def next_steps(encoding: Encoding, horizon: int, series: Sequence[Series] | None) -> Steps:
    """Return the next `horizon` steps, one series after another."""
    timeline, clock = _timeline(encoding), encoding.clock
    codes = series_codes(encoding, series)
    timeline.check_reach(horizon)
    ends = timeline.ends_of(codes) if len(codes) else np.array([timeline.last])
    # Series mostly share their times, so each distinct time is found and written only once.
    starts, start_places = np.unique(ends, return_inverse=True)
    following = timeline.advance(starts, np.arange(1, horizon + 1), clock)
    distinct, places = np.unique(following, return_inverse=True)
    places = places.reshape(following.shape)[start_places].ravel()
    times = pl.Series(timeline.written(distinct, clock)).gather(places)

    is_number = timeline.unit == "number"
    columns = {timeline.name: Cells(times.to_numpy()) if is_number else Cells.of_text(times)}
    labels: Labels = {"time": times.to_list()}
    if len(codes):
        rows, groups = np.arange(len(codes)).repeat(horizon), {}
        for name, values in series_values(encoding, codes).items():
            columns[name] = Cells.of_text(pl.Series(values, dtype=pl.String).gather(rows))
            groups[name] = np.array(values, object)[rows].tolist()
        labels["group"] = groups if len(groups) > 1 else groups.popitem()[1]
    warnings = _ended_warnings(encoding, timeline, codes, ends)
    return Steps(Table(tuple(columns), list(columns.values()), warnings=warnings), labels)


def _timeline(encoding: Encoding) -> Timeline:
    if encoding.time is None:
        raise ServiceError(
            "no_time_column",
            "`horizon` needs a model that was trained with a `time` column, or with one column of "
            "dates that has few missing values. Send rows, or train again with `time`.",
        )
    return encoding.time


def _ended_warnings(
    encoding: Encoding, timeline: Timeline, codes: Indices, ends: Array
) -> tuple[str, ...]:
    """Name the series that ended long before the latest, the earliest first."""
    if ends.min() >= timeline.last:
        return ()
    later = timeline.advance(ends, np.array([_LONG_ENDED_STEPS]), encoding.clock)[:, 0]
    if not len(ended := np.flatnonzero(later <= timeline.last)):
        return ()
    first = ended[np.argsort(ends[ended], kind="stable")[:_MOST_NAMED]]
    *dates, latest = timeline.written(np.append(ends[first], timeline.last), encoding.clock)
    names = (quoted(encoding.groups[code]) for code in codes[first])
    named = [f"{name} ({date})" for name, date in zip(names, dates, strict=True)]
    return (
        f"The series {listed(named, total=len(ended))} ended long before the latest time, "
        f"{latest}. Each series is forecast from its own end; `series` picks the ones to forecast.",
    )
