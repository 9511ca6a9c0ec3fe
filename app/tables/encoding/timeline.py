"""The column that orders a table's rows, its spacing, and the times that follow it."""

from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import Field

from app.tables.cells.dates import DAY
from app.tables.encoding.calendars import Calendar, as_days
from app.tables.encoding.clocks import Clock, offset_text
from app.tables.encoding.columns import PERIODS, Column, DateColumn
from app.tables.encoding.stored import Stored
from app.tables.errors import TableError
from app.tables.messages import quoted
from core.numerics.arrays import Array, Indices

Unit = Literal["number", "second", "weekday", "month", "month_end"]

_LAST_DATE = datetime(9999, 12, 31, tzinfo=UTC).timestamp()
_YEARS = (1000, 2500)
_LONGEST_UNIT = {"second": 1.0, "weekday": 1.4 * DAY, "month": 31 * DAY, "month_end": 31 * DAY}


class Timeline(Stored):
    name: str
    last: float = Field(description="The latest time so far; for dates, in seconds since 1970.")
    step: float = Field(gt=0)
    unit: Unit
    ends: tuple[float, ...] = Field(
        default=(), description="Each group's latest time. If empty, all go on from `last`."
    )
    calendar: Calendar | None = Field(
        default=None, description="Uneven steps, of which `step` is then only the usual one."
    )
    elapsed: bool = Field(
        default=False, description="Whether steps are of elapsed time, whatever the clock shows."
    )
    required: bool = Field(
        default=False, description="Whether a labelled row with no time is left out."
    )

    @property
    def step_seconds(self) -> float:
        """About how long a step of dates is."""
        return self.step * _LONGEST_UNIT[self.unit]

    def ends_of(self, codes: Indices) -> Array:
        """Return the latest time of each of these groups."""
        return np.array([*self.ends, self.last])[np.minimum(codes, len(self.ends))]

    def advance(self, starts: Array, counts: Indices, clock: Clock | None) -> Array:
        """Return the time that is so many steps after each start, as [starts, counts]."""
        if clock and not self.elapsed:
            return clock.instants(self.advance(clock.local(starts), counts, None))
        if self.calendar:
            return self.calendar.advance(starts, counts)
        starts, steps = starts[:, None], self.step * counts
        if self.unit in ("number", "second"):
            return starts + steps
        day, whole_steps = as_days(starts), steps.astype(np.int64)
        if self.unit == "weekday":
            days = np.busday_offset(day, whole_steps, roll="backward")
        else:
            months = (month := day.astype("datetime64[M]")) + whole_steps
            ends = (months + 1).astype("datetime64[D]") - 1
            same_days = months.astype("datetime64[D]") + (day - month.astype("datetime64[D]"))
            days = ends if self.unit == "month_end" else np.minimum(same_days, ends)
        return np.asarray(days.astype(np.float64) * DAY + starts % DAY)

    def check_reach(self, count: int) -> None:
        """Refuse so many steps if they would pass the last date that can be written."""
        if self.unit == "number":
            return
        is_near = -_LAST_DATE < min(self.ends, default=self.last) <= self.last <= _LAST_DATE
        if is_near and self.calendar:
            end = self.calendar.advance(np.array([self.last]), np.array([count])).item()
        else:
            end = self.last + self.step_seconds * count
        if not (is_near and self.last > -_LAST_DATE and end <= _LAST_DATE):
            raise TableError(
                "horizon_too_far",
                f"{count} steps of {quoted(self.name)} would pass the year 9999. Ask for fewer.",
            )

    def written(self, times: Array, clock: Clock | None) -> list[float] | list[str]:
        """Write times as numbers, or as ISO 8601 dates with their clock's offset."""
        if self.unit == "number":
            return [float(f"{time:.15g}") for time in times]
        seconds = clock.local(times) if clock else times
        whole_days, whole_seconds = (not (seconds % unit).any() for unit in (DAY, 1.0))
        moments = np.rint(seconds * 1e6).astype("datetime64[us]")
        unit: Literal["D", "s", "us"] = "s" if whole_seconds else "us"
        if clock:
            texts = zip(np.datetime_as_string(moments, unit), clock.offset(times), strict=True)
            return [f"{text}{offset_text(offset)}" for text, offset in texts]
        dates: list[str] = np.datetime_as_string(
            moments, "D" if whole_days else unit, "UTC"
        ).tolist()
        return dates

    def periods(self, column: Column) -> tuple[float, ...]:
        """Return the seasonal periods. Numbers have one only if they look like decimal years."""
        if isinstance(column, DateColumn):
            return tuple(PERIODS[season] for season in column.seasons)
        return (1.0,) if _YEARS[0] < self.last < _YEARS[1] and self.step < 0.6 else ()
