"""Calendars whose steps are uneven: the times of a week, or the days of a month, that have rows.

Times are in seconds since 1970 on the table's own clock.
"""

from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from app.tables.cells.dates import DAY
from app.tables.encoding.stored import Stored
from core.numerics.arrays import Array, Indices

WEEK = 7 * DAY
MONDAY = 4 * DAY  # 5 January 1970
EVERY_DAY = "1111111"
MOST_MONTHS = 12_000

Days = NDArray[np.datetime64]


class WeeklyTimes(Stored):
    """The same times in every week, such as each hour from 09:00 to 17:00, Monday to Saturday."""

    kind: Literal["weekly"] = "weekly"
    times: tuple[Annotated[float, Field(ge=0, lt=WEEK)], ...] = Field(
        min_length=1, description="In seconds since Monday's midnight."
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (np.diff(self.times) <= 0).any():
            raise ValueError("the times of a week must be in order")
        return self

    def advance(self, starts: Array, counts: Indices) -> Array:
        """Return the time that is so many steps after each start, as [starts, counts]."""
        times = np.array(self.times)
        weeks, within = np.divmod(starts[:, None] - MONDAY, WEEK)
        more_weeks, places = np.divmod(times.searchsorted(within, "right") - 1 + counts, len(times))
        return np.asarray(MONDAY + (weeks + more_weeks) * WEEK + times[places])


class MonthlyDays(Stored):
    """Days of the month, each moved to the nearest of some weekdays in one direction.

    The first working day is day 1 rolled forward to Monday to Friday, and the last Friday is
    day 31 rolled backward to a Friday.
    """

    kind: Literal["monthly"] = "monthly"
    days: tuple[Annotated[int, Field(ge=1, le=31)], ...] = Field(
        min_length=1, max_length=31, description="A day that a month lacks stands for its last."
    )
    weekdays: str = Field(
        default=EVERY_DAY,
        pattern="^0*1[01]*$",
        min_length=7,
        max_length=7,
        description="From Monday on, 1 for each weekday that can have a row.",
    )
    roll: Literal["forward", "backward"] = "forward"
    offset: int = Field(default=0, ge=-31, le=31, description="Further such weekdays to move by.")
    every: int = Field(default=1, ge=1, le=MOST_MONTHS, description="3 for every third such day.")

    def dates(self, places: Indices) -> Days:
        """Return the calendar's dates by their places, which count from the first of 1970."""
        months, which = np.divmod(places, len(self.days))
        firsts = months.astype("datetime64[M]")
        ends = (firsts + 1).astype("datetime64[D]") - 1
        days = np.minimum(firsts.astype("datetime64[D]") + (np.array(self.days)[which] - 1), ends)
        return np.asarray(np.busday_offset(days, self.offset, self.roll, self.weekdays))

    def advance(self, starts: Array, counts: Indices) -> Array:
        """Return the time that is so many steps after each start, as [starts, counts].

        A start that a holiday moved off the calendar counts as the nearest date on it.
        """
        days, size = as_days(starts)[:, None], len(self.days)
        near = size * days.astype("datetime64[M]").astype(np.intp) + np.arange(-size, 2 * size)
        nearest = np.abs(self.dates(near) - days).argmin(axis=1, keepdims=True)
        dates = self.dates(np.take_along_axis(near, nearest, axis=1) + self.every * counts)
        return np.asarray(dates.astype(np.float64) * DAY + starts[:, None] % DAY)


Calendar = Annotated[WeeklyTimes | MonthlyDays, Field(discriminator="kind")]


def as_days(seconds: Array) -> Days:
    return (seconds // DAY).astype("datetime64[D]")
