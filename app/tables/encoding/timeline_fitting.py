"""Finds a table's step and calendar, from the gaps between the times within each series.

Each candidate calendar predicts the time that follows each row. The one that describes the gaps in
the fewest nats wins, counting what it takes to state the calendar itself.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from app.tables.cells.dates import DAY, HOUR
from app.tables.cells.levels import MOST_GROUPS
from app.tables.encoding.calendars import (
    EVERY_DAY,
    MONDAY,
    MOST_MONTHS,
    WEEK,
    MonthlyDays,
    WeeklyTimes,
    as_days,
)
from app.tables.encoding.clocks import Clock
from app.tables.encoding.timeline import Timeline, Unit
from core.numerics.arrays import Array, Indices

_MONTH = 365.2425 / 12 * DAY
_FEWEST_WEEKDAYS, _FEWEST_MONTHLY_DATES = 10, 4
_MOST_GAPS, _MOST_MONTHLY_DATES, _MOST_WEEKLY_TIMES = 100_000, 600, 7 * 24 * 60
_STEPS_TRIED = np.arange(1, 13)
# The cost in nats of a gap that is none of those steps, and of stating each kind of calendar.
_ODD_GAP, _OTHER_SPACING = 8.0, 2.0
_CLOSED_WEEKEND, _CLOSED_WEEKDAY, _DAY_OF_MONTH = 3.0, 8.0, 5.0
_STRAY_SHARE = 0.25  # of the usual count, below which a time of the week is an exception
_WEEKLY_SHARE, _MONTHLY_SHARE = 0.9, 0.75  # of the times, which such a calendar must hold
_WORKING_DAYS = "1111100"
_WEEKDAYS = (EVERY_DAY, _WORKING_DAYS, "1111110", *(f"{64 >> day:07b}" for day in range(7)))
# Of days that fit alike, the earlier in this list is taken.
_DAYS_OF_MONTH = tuple(dict.fromkeys([1, 31, 15, 8, 22, *range(2, 31)]))


class _Gaps(NamedTuple):
    """The distinct pairs of a time and the next in its series, and how many series have each."""

    before: Array
    after: Array
    counts: Indices

    @property
    def times(self) -> Array:
        return np.union1d(self.before, self.after)

    @property
    def lengths(self) -> Array:
        return self.after - self.before

    def latest(self, count: int) -> "_Gaps":
        return _Gaps(self.before[-count:], self.after[-count:], self.counts[-count:])

    def median(self, lengths: Array) -> float:
        """Return the lower median of a value for each gap."""
        order = np.argsort(lengths)
        passed = np.cumsum(self.counts[order])
        return float(lengths[order[passed.searchsorted(passed[-1] / 2)]])

    def usual(self, lengths: Array) -> float:
        """Return the mean of the lengths near their median, which undoes any rounding of times."""
        middle = self.median(lengths)
        is_near = np.abs(lengths - middle) <= 0.25 * middle
        return float(np.average(lengths[is_near], weights=self.counts[is_near]))

    def on(self, clock: Clock | None) -> "_Gaps":
        """Return the gaps on a local clock, less those in which it was set back."""
        if clock is None:
            return self
        before, after = clock.local(self.before), clock.local(self.after)
        rises = before < after
        return _Gaps(before[rises], after[rises], self.counts[rises]) if rises.any() else self


def fit_timeline(
    name: str, times: Array, groups: Indices | None, *, is_date: bool, clock: Clock | None
) -> Timeline:
    """Fit a timeline to each row's number or instant, and its group's code if there are groups."""
    gaps = _gaps(times, groups)
    timeline_of = partial(Timeline, name=name, last=times.max(), required=True)
    if not is_date:
        return timeline_of(unit="number", step=gaps.usual(gaps.lengths))
    unit, step = _even_step(gaps.on(clock))
    even, latest = timeline_of(unit=unit, step=step), gaps.latest(_MOST_GAPS)
    candidates = [even]
    if clock and unit == "second":
        # Where no change of the clock tells, hours are taken to go on through one.
        candidates.insert(step > HOUR, even.model_copy(update={"elapsed": True}))
    costs = [_cost(timeline, latest, clock) for timeline in candidates]
    for cost, changes in _other_spacings(latest.on(clock), even) if min(costs) else ():
        candidates.append(even.model_copy(update=changes))
        costs.append(cost + _cost(candidates[-1], latest, clock))
    return candidates[int(np.argmin(costs))]


def with_ends(timeline: Timeline, times: Array, groups: Indices) -> Timeline:
    """Return the timeline with the latest time of each group."""
    is_named = (groups >= 0) & (groups < MOST_GROUPS)
    ends = np.full(groups[is_named].max() + 1, -np.inf)
    np.maximum.at(ends, groups[is_named], times[is_named])
    return timeline.model_copy(update={"ends": tuple(ends.tolist())})


def _gaps(times: Array, groups: Indices | None) -> _Gaps:
    """List the gaps in order of time. If no series has two times, all rows count as one series."""
    distinct = np.unique(times)
    if groups is not None:
        series, places = np.divmod(
            np.sort(groups * len(distinct) + distinct.searchsorted(times)), len(distinct)
        )
        is_gap = (np.diff(series) == 0) & (np.diff(places) > 0)
        if is_gap.any():
            pairs = places[1:][is_gap] * len(distinct) + places[:-1][is_gap]
            pairs, counts = np.unique(pairs, return_counts=True)
            return _Gaps(distinct[pairs % len(distinct)], distinct[pairs // len(distinct)], counts)
    return _Gaps(distinct[:-1], distinct[1:], np.ones(len(distinct) - 1, np.intp))


def _even_step(gaps: _Gaps) -> tuple[Unit, float]:
    days = as_days(np.stack([gaps.before, gaps.after]))
    months = days.astype("datetime64[M]")
    step = gaps.median(gaps.lengths)
    if (months[0] < months[1]).all():
        months_apart = round(gaps.usual((months[1] - months[0]).astype(np.float64)))
        if ((days + 1).astype("datetime64[M]") > months).all():
            return "month_end", months_apart
        if np.array_equal(*(days - months)):
            return "month", months_apart
    elif step == DAY and len(gaps.times) >= _FEWEST_WEEKDAYS and np.is_busday(days).all():
        return "weekday", 1
    return "second", step


def _cost(timeline: Timeline, gaps: _Gaps, clock: Clock | None) -> float:
    """Return the nats that it takes to say which steps have no row, and which gaps fit none."""
    following = timeline.advance(gaps.before, _STEPS_TRIED, clock)
    is_it = np.abs(following - gaps.after[:, None]) < 1e-3 * min(timeline.step_seconds, 1.0)
    # Series that share their times are no further evidence of the calendar.
    weights = gaps.counts * (len(np.unique(gaps.after)) / gaps.counts.sum())
    is_odd = ~is_it.any(axis=1)
    rows_and_skips = np.array([weights.sum(), weights @ (is_it.argmax(axis=1) + is_odd)])
    counts = rows_and_skips[rows_and_skips > 0]
    return float(-counts @ np.log(counts / counts.sum()) + _ODD_GAP * weights[is_odd].sum())


def _other_spacings(gaps: _Gaps, even: Timeline) -> Iterator[tuple[float, Mapping[str, object]]]:
    """Yield the fields of each spacing that the times suggest, with the cost of stating it."""
    step = gaps.median(gaps.lengths)
    # Where most times have no row, the median gap is several steps.
    shortest = float(gaps.lengths.min())
    is_unit = even.unit == "second" and not (gaps.lengths % shortest).any()
    if is_unit and shortest < step < min(WEEK, _STEPS_TRIED[-1] * shortest):
        yield _OTHER_SPACING, {"step": shortest}
    if step < WEEK:
        yield from ((cost, {"calendar": found}) for cost, found in _weekly(gaps.times))
    elif step > 9 * DAY:
        yield from ((cost, {"calendar": found}) for cost, found in _monthly(gaps.times, step))


def _weekly(times: Array) -> Iterator[tuple[float, WeeklyTimes]]:
    """Yield the same hours on each open day, and then whichever times of the week have rows."""
    days, hours = np.unique((times - MONDAY) // DAY), _usual_values(times % DAY)
    every_day = np.arange(days[0], days[-1] + 1)
    chances = np.bincount((every_day % 7).astype(np.intp), minlength=7)
    seen = np.bincount((days % 7).astype(np.intp), minlength=7) / np.maximum(chances, 1)
    # One weekend without rows shows a closure, but one weekday may be an outage.
    is_closed = (seen < _STRAY_SHARE * seen.max()) & (chances >= [2, 2, 2, 2, 2, 1, 1])
    closures = _CLOSED_WEEKDAY if is_closed[:5].any() else _CLOSED_WEEKEND * is_closed.any()
    patterns = [
        (_pattern_cost(hours, DAY) + cost, (DAY * open_days[:, None] + hours).ravel())
        for cost, open_days in ((0.0, np.arange(7)), (closures, np.flatnonzero(~is_closed)))
    ]
    if len(every_day) > 14:
        of_week = _usual_values((times - MONDAY) % WEEK)
        patterns.append((_pattern_cost(of_week, WEEK), of_week))
    for cost, pattern in patterns:
        held = np.isin((times - MONDAY) % WEEK, pattern).mean()
        if held >= _WEEKLY_SHARE and len(pattern) <= _MOST_WEEKLY_TIMES:
            yield _OTHER_SPACING + cost, WeeklyTimes(times=tuple(pattern.tolist()))


def _usual_values(values: Array) -> Array:
    """Return the distinct values that recur, less those that are far rarer than most."""
    distinct, counts = np.unique(values, return_counts=True)
    usual = np.median(np.repeat(counts, counts))
    return np.asarray(distinct[counts >= max(_STRAY_SHARE * usual, 2)])


def _pattern_cost(times: Array, cycle: float) -> float:
    """Return the nats that it takes to state both ends of each break in a cycle's times.

    A break that recurs at the same hours on another day costs only the naming of that day.
    """
    if not len(times):
        return math.inf
    gaps = np.diff(times, append=times[0] + cycle)
    lengths, counts = np.unique(gaps, return_counts=True)
    breaks = np.column_stack([times % DAY, gaps])[gaps != (step := lengths[counts.argmax()])]
    kinds = len(np.unique(breaks, axis=0))
    return 2 * kinds * math.log(cycle / step) + (len(breaks) - kinds) * math.log(7)


def _monthly(times: Array, step: float) -> Iterator[tuple[float, MonthlyDays]]:
    """Yield the monthly calendar that holds the most dates, if it holds nearly all."""
    dates = np.unique(as_days(times))[-_MOST_MONTHLY_DATES:]
    if len(dates) < _FEWEST_MONTHLY_DATES:
        return
    months = np.unique(dates.astype("datetime64[M]").astype(np.intp)[:, None] + [-1, 0, 1])
    size, every = max(round(_MONTH / step), 1), min(max(round(step / _MONTH), 1), MOST_MONTHS)
    best, most = None, _MONTHLY_SHARE * len(dates) - 0.5
    for rule in _monthly_rules():
        places = np.add.outer(np.arange(len(rule.days)), len(rule.days) * months)
        holds = np.array([np.isin(dates, row) for row in rule.dates(places)])
        days, is_held = set(), np.zeros(len(dates), bool)
        for _ in range(size):
            days.add(rule.days[choice := int((holds & ~is_held).sum(axis=1).argmax())])
            is_held |= holds[choice]
        if is_held.sum() > most:
            best = rule.model_copy(update={"days": tuple(sorted(days)), "every": every})
            most = is_held.sum()
    if best:
        yield _DAY_OF_MONTH * len(best.days), best


def _monthly_rules() -> Iterator[MonthlyDays]:
    """Yield each way to move a day of the month, with the days that it may start from."""
    ends: dict[Literal["forward", "backward"], tuple[int, int]] = {
        "forward": (1, 1),
        "backward": (31, -1),
    }
    for weekdays in _WEEKDAYS:
        for roll, (day, _) in ends.items():
            yield MonthlyDays(days=(day,), weekdays=weekdays, roll=roll)
        for roll in ends:
            yield MonthlyDays(days=_DAYS_OF_MONTH, weekdays=weekdays, roll=roll)
    for further in range(1, 10):
        for roll, (day, sign) in ends.items():
            yield MonthlyDays(days=(day,), weekdays=_WORKING_DAYS, roll=roll, offset=sign * further)
