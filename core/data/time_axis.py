"""What a table's time column makes of it: series, or a table that merely has a date."""

import math
from dataclasses import dataclass

import numpy as np

from core.data.rows import Rows
from core.numerics.arrays import Array, Indices

FEWEST_TIMES = 8
DAY = 86_400.0
_MONTH, _SHORTEST_MONTH = 365.2425 * DAY / 12, 27 * DAY
_FARTHEST_DATE, _FARTHEST_STEP = 1e13, 1e12
_ONE_EACH = 0.9  # of the rows, that are alone at their time in their group
_EVEN, _SLACK = 0.5, 0.12  # of the gaps, that are a step; months differ by this share of one
_ROUNDING = 0.03  # of a step, by which a written time may miss the grid
_FEWEST_BLOCKS = 60
_LONGEST_CYCLE, _CLEAR_CYCLE = 60, 0.3  # in steps; an autocorrelation


@dataclass(frozen=True)
class Clock:
    """Counts a table's steps. Months are all equally long on it."""

    origin: float
    step: float  # in the time's own units
    is_date: bool = False
    in_months: bool = False

    def steps(self, times: Array) -> Array:
        with np.errstate(over="ignore"):
            if self.in_months:
                passed = (_months(times) - _months(np.array(self.origin))) * _MONTH
            else:
                passed = times - self.origin
            return np.clip(passed / self.step, -_FARTHEST_STEP, _FARTHEST_STEP)

    def ticks(self, times: Array) -> Array:
        """The steps of observed times, which are whole wherever rounding alone says otherwise."""
        steps = self.steps(times)
        return np.where(np.abs(steps - np.rint(steps)) < _ROUNDING, np.rint(steps), steps)


@dataclass(frozen=True)
class TimeAxis:
    input: int
    clock: Clock
    periods: tuple[float, ...]  # in steps, the shortest first
    is_series: bool
    is_alone: bool  # no column but a group's goes with the time

    def ticks(self, rows: Rows) -> Array:
        return self.clock.ticks(rows.X[:, self.input])

    def series(self, rows: Rows) -> Indices:
        """Number each row's series from 1. A row of no known group has 0."""
        return series_numbers(rows.X, rows.group_input if self.is_series else None)

    def blocks(self, rows: Rows) -> Indices:
        """Label stretches of time to hold out whole, since a row's neighbours give it away."""
        places = np.unique(rows.X[:, self.input], return_inverse=True)[1]
        count = max(_FEWEST_BLOCKS, 2 * math.isqrt(places.max()))
        return np.unique(places * count // (places.max() + 1), return_inverse=True)[1]


def series_numbers(X: Array, group_input: int | None) -> Indices:
    if group_input is None:
        return np.ones(len(X), np.intp)
    return np.maximum(X[:, group_input] + 1, 0).astype(np.intp)


def calendar_days(times: Array) -> Indices:
    """The days since 1970 of times in seconds."""
    return (np.clip(times, -_FARTHEST_DATE, _FARTHEST_DATE) // DAY).astype(np.intp)


def find_time_axis(rows: Rows) -> TimeAxis | None:
    if (j := rows.time_input) is None or len(distinct := np.unique(rows.X[:, j])) < FEWEST_TIMES:
        return None
    time, series = rows.inputs[j], series_numbers(rows.X, rows.group_input)
    order = np.argsort(series, kind="stable")  # the rows are in the order of time already
    times, series = rows.X[order, j], series[order]
    gaps = np.diff(times)[(np.diff(series) == 0) & (series[1:] > 0)]
    is_alone = all(given.column == time.column or given.is_group for given in rows.inputs)
    # Series that skip many times may still keep to the grid that they share.
    spacings = [_usual_gap(own) for own in (gaps[gaps > 0], np.diff(distinct)) if len(own)]
    step, share = next((pair for pair in spacings if pair[1] >= _EVEN), spacings[0])
    is_one_each = gaps.any() and (gaps == 0).sum() <= (1.0 - _ONE_EACH) * len(rows)
    if not (is_series := bool(is_one_each and (is_alone or share >= _EVEN))):
        step, share = spacings[-1]
    months = round(step / _MONTH)
    is_monthly = step >= _SHORTEST_MONTH and abs(step / _MONTH - months) < _SLACK / 2
    # Four weeks are nearly a month, but they do not keep to one day of it.
    in_months = time.is_date and is_monthly and share >= _EVEN
    clock = Clock(
        float(distinct[0]), months * _MONTH if in_months else step, time.is_date, in_months
    )
    periods = [_whole(period / clock.step) for period in time.periods]
    periods = [period for period in periods if period >= 2]
    if is_series and (cycle := _cycle(series, clock.ticks(times), rows.y[order])):
        is_known = any(abs(p - cycle * round(p / cycle)) < 0.5 for p in periods[:1])
        is_a_month = time.is_date and _SHORTEST_MONTH <= cycle * clock.step <= 31 * DAY
        periods += [cycle] * (not is_known and not is_a_month and cycle not in np.rint(periods))
    return TimeAxis(j, clock, tuple(sorted(periods)), is_series, is_alone)


def _months(times: Array) -> Array:
    return calendar_days(times).astype("datetime64[D]").astype("datetime64[M]").astype(np.float64)


def _usual_gap(gaps: Array) -> tuple[float, float]:
    """The mean of the gaps near the median, which undoes any rounding, and their share of all."""
    middle = np.quantile(gaps, 0.5, method="lower")
    near = gaps[np.abs(gaps - middle) <= _SLACK * middle]
    return float(middle if np.ptp(near) == 0 else near.mean()), len(near) / len(gaps)


def _whole(period: float) -> float:
    return float(round(period)) if abs(period - round(period)) < 3e-4 * period else period


def _cycle(series: Indices, ticks: Array, y: Array) -> float | None:
    """The number of steps at which the series' changes repeat, if they clearly do."""
    is_step = (np.diff(series) == 0) & (np.rint(gaps := np.diff(ticks)) == 1)
    if is_step.sum() < len(y) / 3:
        return None
    # Laid end to end on one grid, with room between them for the longest lag.
    moves = np.where(
        np.diff(series) == 0, np.rint(gaps).clip(0, _LONGEST_CYCLE), _LONGEST_CYCLE + 1
    )
    places, own = np.cumsum(moves).astype(np.intp)[is_step], series[1:][is_step]
    changes, counts = np.diff(y / np.abs(y).max())[is_step], np.maximum(np.bincount(own), 1)
    changes -= (np.bincount(own, changes) / counts)[own]
    changes /= np.sqrt(np.bincount(own, changes**2) / counts + 1e-24)[own]
    even = np.zeros(places[-1] + 1)
    even[places] = changes
    lags = np.arange(3, min(_LONGEST_CYCLE, (counts.max() + 1) // 3) + 1)
    likeness = np.array([even[lag:] @ even[:-lag] for lag in lags]) / max(even @ even, 1.0)
    least = max(_CLEAR_CYCLE, 4.0 / len(y) ** 0.5, 0.85 * likeness.max(initial=0.0))
    peaks = (likeness >= least) & (np.diff(likeness, prepend=1.0) > 0)
    peaks &= np.diff(likeness, append=-1.0) < 0
    return float(lags[peaks][0]) if peaks.any() else None
