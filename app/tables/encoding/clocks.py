"""The local clock that a column of dates was written by.

A model stores the clock's changes, so its answers never depend on a database of time zones.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Self
from zoneinfo import available_timezones

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from app.tables.cells.dates import DAY, HOUR, Dates
from app.tables.encoding.stored import Lookups, Stored
from core.numerics.arrays import Array, Mask

_YEAR = 365.2425 * DAY
_YEARS_BEFORE, _YEARS_AFTER = 10, 50
_MOST_COMPARED = 5000
# Several zones may fit a table's offsets. These are the most populous of each rule of summer time.
_LIKELY_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "America/Halifax", "America/Anchorage"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland", "America/Santiago"),
)
_FIXED_OFFSET = re.compile(r"([+-])([01][0-9]):([0-5][0-9])")


class Clock(Stored):
    """Converts between instants and wall-clock times, both in seconds since 1970."""

    zone: str | None = Field(
        default=None, description="The zone that the dates named, or one that fits their offsets."
    )
    changes: tuple[float, ...] = Field(default=(), description="When the offset changes, in UTC.")
    offsets: tuple[Annotated[float, Field(gt=-DAY, lt=DAY)], ...] = Field(
        description="The seconds ahead of UTC, before the first change and after each."
    )

    @model_validator(mode="after")
    def _check_changes(self) -> Self:
        if len(self.offsets) != len(self.changes) + 1 or (np.diff(self.changes) <= 0).any():
            raise ValueError("a clock needs its changes in order, and an offset around each")
        return self

    def offset(self, instants: Array) -> Array:
        changes, offsets, _ = self._lookups.arrays
        return offsets[changes.searchsorted(instants, "right")]

    def local(self, instants: Array) -> Array:
        return instants + self.offset(instants)

    def instants(self, local: Array) -> Array:
        """A time that occurs twice is taken as the first, and a skipped one moves forward."""
        _, offsets, local_changes = self._lookups.arrays
        return local - offsets[local_changes.searchsorted(local, "right")]

    def read(self, dates: Dates) -> Array:
        """Return dates on this clock. One that states no offset is taken to be on it already."""
        if dates.offsets is None:
            return dates.values
        return np.where(np.isnan(dates.offsets), dates.values, self.local(dates.values))

    def unforeseen(self, dates: Dates) -> Mask | None:
        """Mark any dates that look like summer time to a clock that knows of no change."""
        if self.changes or self.zone or dates.offsets is None:
            return None
        is_shifted = (np.abs(dates.offsets - self.offsets[0]) == HOUR) & (dates.offsets != 0)
        return is_shifted if is_shifted.any() else None

    @cached_property
    def _lookups(self) -> Lookups:
        changes, offsets = np.array(self.changes), np.array(self.offsets)
        return Lookups([changes, offsets, changes + np.maximum(offsets[:-1], offsets[1:])])


def fit_clock(dates: Dates) -> Clock | None:
    """Return the one clock that the dates' zone or offsets show, unless that is UTC."""
    if dates.offsets is None or not (is_stated := np.isfinite(dates.offsets + dates.values)).any():
        return None
    span = float(np.nanmin(dates.values)), float(np.nanmax(dates.values))
    clock = _of_zone(dates.zone, *span) if dates.zone else None
    clock = clock or _of_offsets(dates.values[is_stated], dates.offsets[is_stated], span)
    return clock if clock and any(clock.offsets) else None


def offset_text(seconds: float) -> str:
    """Write an offset from UTC as ISO 8601 does, such as +05:30."""
    minutes, rest = divmod(round(abs(seconds)), 60)
    sign = "-" if seconds < 0 else "+"
    return f"{sign}{minutes // 60:02}:{minutes % 60:02}" + f":{rest:02}" * bool(rest)


def _of_zone(zone: str, first: float, last: float) -> Clock | None:
    if fixed := _FIXED_OFFSET.fullmatch(zone):
        seconds = int(fixed[2]) * HOUR + int(fixed[3]) * 60
        return Clock(offsets=(-seconds if fixed[1] == "-" else seconds,))
    days = DAY * np.arange(
        (first - _YEARS_BEFORE * _YEAR) // DAY, (last + _YEARS_AFTER * _YEAR) // DAY
    )
    # Until 1912 many zones kept solar time, whose offset has seconds that ISO 8601 cannot write.
    if np.isnan(daily := 60 * np.rint(_zone_offsets(zone, days) / 60)).any():
        return None
    changed = np.flatnonzero(np.diff(daily))
    minutes = days[changed, None] + np.arange(0, DAY + 1, 60)
    within = _zone_offsets(zone, minutes.ravel()).reshape(minutes.shape)
    changes = days[changed] + 60 * (within != within[:, :1]).argmax(axis=1)
    return Clock(zone=zone, changes=changes.tolist(), offsets=(daily[0], *daily[changed + 1]))


def _of_offsets(instants: Array, offsets: Array, span: tuple[float, float]) -> Clock | None:
    """Find a zone whose offsets are these. Dates from several places have none."""
    if not np.ptp(offsets):
        return Clock(offsets=(offsets[0],))
    order = np.argsort(instants, kind="stable")
    instants, offsets = instants[order], offsets[order]
    changed = np.flatnonzero(np.diff(offsets))
    if len(changed) > 4 * (1 + np.ptp(instants) / _YEAR):
        return None
    spread = np.linspace(0, len(instants) - 1, min(len(instants), _MOST_COMPARED)).astype(np.intp)
    some = np.concatenate([changed, changed + 1, spread])
    for zone in _zones():
        if np.array_equal(_zone_offsets(zone, instants[some]), offsets[some]):
            return _of_zone(zone, *span)
    changes = instants[changed + 1]
    if np.ptp(offsets) > HOUR or (changes == instants[changed]).any() or 0 in np.diff(changes):
        return None
    return Clock(changes=changes.tolist(), offsets=(offsets[0], *offsets[changed + 1]))


def _zones() -> Iterator[str]:
    yield from _LIKELY_ZONES
    yield from sorted(zone for zone in available_timezones() if "/" in zone)


def _zone_offsets(zone: str, instants: Array) -> Array:
    """Return a zone's offset at each instant, or NaN if there is no such zone."""
    milliseconds = np.floor(instants).astype(np.int64) * 1000
    utc = pl.Series(milliseconds).cast(pl.Datetime("ms", "UTC"))
    try:
        local = utc.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    except pl.exceptions.PolarsError:
        return np.full(len(instants), np.nan)
    return np.asarray((local.dt.epoch("ms").to_numpy() - milliseconds) / 1000)
