"""The column that orders a table's rows, its spacing, and the times that follow it."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import Field

from app.tables.cells.dates import DAY, Dates
from app.tables.cells.numbers import Numbers
from app.tables.encoding.columns import PERIODS, Column, DateColumn, Stored
from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.table import Table
from core.numerics.arrays import Array

_LAST_DATE = datetime(9999, 12, 31, tzinfo=UTC).timestamp()
_YEARS = (1000, 2500)
_FEWEST_WEEKDAYS = 10


class Timeline(Stored):
    name: str
    last: float = Field(description="The latest time so far; for dates, in seconds since 1970.")
    step: float = Field(gt=0)
    unit: Literal["number", "second", "weekday", "month", "month_end"]

    @classmethod
    def fit(cls, column: Column, values: Array) -> "Timeline":
        times = np.unique(values)
        found = cls(name=column.name, last=times[-1], step=_usual_step(times), unit="number")
        if not isinstance(column, DateColumn):
            return found
        days = (times // DAY).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        unit, step = "second", float(np.quantile(np.diff(times), 0.5, method="lower"))
        if len(np.unique(months)) == len(times):
            if ((days + 1).astype("datetime64[M]") > months).all():
                unit, step = "month_end", round(_usual_step(months.astype(np.float64)))
            elif not np.ptp((days - months).astype(np.int64)):
                unit, step = "month", round(_usual_step(months.astype(np.float64)))
        elif step == DAY and len(days) >= _FEWEST_WEEKDAYS and np.is_busday(days).all():
            unit, step = "weekday", 1
        return cls.model_validate(found.model_dump() | {"unit": unit, "step": step})

    def following(self, count: int) -> list[float] | list[str]:
        """Return the next `count` times after the last, as numbers or ISO 8601 dates."""
        steps = self.step * np.arange(1, count + 1, dtype=np.float64)
        if self.unit == "number":
            return [float(f"{time:.15g}") for time in self.last + steps]
        per_step = {"second": 1.0, "weekday": 1.4 * DAY}.get(self.unit, 31 * DAY)
        if not -_LAST_DATE < self.last <= _LAST_DATE - per_step * steps[-1]:
            raise TableError(
                "horizon_too_far",
                f"{count} steps of {quoted(self.name)} would pass the year 9999. Ask for fewer.",
            )
        seconds = self.last + steps if self.unit == "second" else self._on_the_calendar(steps)
        whole_days, whole_seconds = (not (seconds % unit).any() for unit in (DAY, 1.0))
        instants = np.rint(seconds * 1e6).astype("datetime64[us]")
        unit: Literal["D", "s", "us"] = "D" if whole_days else "s" if whole_seconds else "us"
        written: list[str] = np.datetime_as_string(instants, unit, "UTC").tolist()
        return written

    def _on_the_calendar(self, steps: Array) -> Array:
        day, counts = np.datetime64(int(self.last // DAY), "D"), steps.astype(np.int64)
        if self.unit == "weekday":
            days = np.busday_offset(day, counts, roll="backward")
        else:
            months = (month := day.astype("datetime64[M]")) + counts
            ends = (months + 1).astype("datetime64[D]") - 1
            same_days = months.astype("datetime64[D]") + (day - month.astype("datetime64[D]"))
            days = ends if self.unit == "month_end" else np.minimum(same_days, ends)
        seconds: Array = days.astype(np.float64) * DAY + self.last % DAY
        return seconds

    def periods(self, column: Column) -> tuple[float, ...]:
        """Return the seasonal periods. Numbers have one only if they look like decimal years."""
        if isinstance(column, DateColumn):
            return tuple(PERIODS[season] for season in column.seasons)
        return (1.0,) if _YEARS[0] < self.last < _YEARS[1] and self.step < 0.6 else ()


def time_column(
    asked: str | None, typed: Mapping[str, object], left_out: dict[str, str], table: Table
) -> str | None:
    """Return the time column that was asked for, or else the only date column if it is complete."""
    if asked is None:
        dates = {name: found for name, found in typed.items() if isinstance(found, Dates)}
        is_complete = len(dates) == 1 and not any(np.isnan(d.values).any() for d in dates.values())
        return next(iter(dates)) if is_complete else None
    if not isinstance(found := typed.get(asked), Numbers | Dates):
        fault = f"is {left_out[asked]}" if left_out.get(asked) in ("empty", "constant") else None
        fault = fault or f"has {table.cite(table.columns[asked], np.arange(table.n_rows) == 0)}"
    elif (is_missing := np.isnan(found.values)).any():
        fault = f"is missing in {table.locate(is_missing)}"
    else:
        return asked
    raise TableError(
        "invalid_time",
        f"Column {quoted(asked)} is the `time`, but {fault}. It takes a date or a number in every "
        "row, and they must differ. `date_format` sets how dates are read.",
    )


def _usual_step(times: Array) -> float:
    """Return the mean of the steps near the median step, which undoes any rounding of the times."""
    steps = np.diff(times)
    middle = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - middle) <= 0.25 * middle].mean())
