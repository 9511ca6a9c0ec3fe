"""What may move all the series besides their own past: columns, calendar events, common seasons."""

from dataclasses import dataclass, field

import numpy as np

from core.components.time_series.kernel import waves
from core.data.input_scaling import center_and_spread
from core.data.rows import Rows
from core.data.time_axis import DAY, Clock, TimeAxis, calendar_days
from core.numerics.arrays import Array, Indices

# An event is a calendar and a place in it. A calendar from 0 up is a holiday's input.
DAY_OF_MONTH, DAYS_TO_MONTH_END, DAY_OF_YEAR, WEEK_OF_YEAR = range(-1, -5, -1)
_MARGIN = 0.5  # of a column's range, beyond which its effect stops growing
_FEW_VALUES = 10  # a column with no more gets a line alone
_SAMPLE = 20_000
_HOLIDAY_DAYS, _HOLIDAY_STEPS = 7, 2  # on each side, that a holiday may affect
_CLEAR, _FARTHEST = 3.7, 3.5  # standard errors: of an event, and of what one date can add to them
_MOST_EVENTS, _MOST_INPUTS = 100, 60  # since each series costs the cube of their number


@dataclass(frozen=True, eq=False)
class Features:
    """Each column gives a line, and a `bent` one a hyperbola too."""

    inputs: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    scaling: Array = field(default_factory=lambda: np.zeros((4, 0)))  # centre, spread, low, high
    bent: Indices = field(default_factory=lambda: np.zeros(0, np.intp))  # places in `inputs`
    events: Array = field(default_factory=lambda: np.zeros((0, 2)))
    frequencies: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of_columns(cls, rows: Rows, time_axis: TimeAxis) -> "Features":
        time, sample = rows.inputs[time_axis.input], rows.X[:: len(rows) // _SAMPLE + 1]
        low, high = rows.X.min(axis=0), rows.X.max(axis=0)
        is_other = [given.column != time.column and given.kind != "level" for given in rows.inputs]
        inputs = np.flatnonzero(is_other & (high > low))
        if len(inputs) > _MOST_INPUTS:
            inputs = np.sort(inputs[np.argsort(-_likeness(rows, inputs, time_axis))[:_MOST_INPUTS]])
        moments = np.reshape([center_and_spread(rows.X[:, j]) for j in inputs], (-1, 2)).T
        margin = _MARGIN * (high - low)
        scaling = np.vstack([moments, (low - margin)[inputs], (high + margin)[inputs]])
        bent = np.flatnonzero([len(np.unique(sample[:, j])) > _FEW_VALUES for j in inputs])
        return cls(inputs, scaling, bent)

    def __len__(self) -> int:
        return self.n_varying + 2 * len(self.frequencies)

    @property
    def n_varying(self) -> int:
        """How many, the first ones, may differ in their effect from series to series."""
        return len(self.inputs) + len(self.bent) + len(self.events)

    def values(self, X: Array, time_input: int, clock: Clock) -> Array:
        centre, spread, low, high = self.scaling
        x = (np.clip(X[:, self.inputs], low, high) - centre) / spread
        events = np.empty((len(X), len(self.events)))
        for calendar in np.unique(self.events[:, 0]):
            own = self.events[:, 0] == calendar
            events[:, own] = (
                _places(int(calendar), X, time_input, clock)[:, None] == self.events[own, 1]
            )
        ticks, places = np.unique(clock.steps(X[:, time_input]), return_inverse=True)
        return np.hstack(
            [x, np.hypot(1.0, x[:, self.bent]), events, waves(ticks, self.frequencies)[places]]
        )


def _likeness(rows: Rows, inputs: Indices, time_axis: TimeAxis) -> Array:
    """How often each input moves with the target from step to step, or against it."""
    series = time_axis.series(rows)
    order = np.argsort(series, kind="stable")[:_SAMPLE]
    moves = np.sign(np.diff(rows.X[np.ix_(order, inputs)], axis=0))
    of_target = np.sign(np.diff(rows.y[order])) * (np.diff(series[order]) == 0)
    return np.asarray(np.abs(of_target @ moves) / np.sqrt(np.abs(moves).sum(axis=0) + 1.0))


def find_events(rows: Rows, time_axis: TimeAxis, scores: Array, information: Array) -> Array:
    """The days that stand out whenever they come, given the smoother's word on each row's noise.

    A holiday itself always counts. If a day near it stands out, so may all the days near it.
    """
    clock, j, found = time_axis.clock, time_axis.input, dict[tuple[int, float], float]()
    if not clock.is_date:
        return np.zeros((0, 2))
    _, firsts, places = np.unique(
        calendar_days(rows.X[:, j]), return_index=True, return_inverse=True
    )
    # The rows of one date err together, so each date counts once.
    z = np.bincount(places, scores) / np.sqrt(np.bincount(places, information) + 1e-300)
    z = np.clip(z / (np.quantile(np.abs(z), 0.68) + 1e-300), -_FARTHEST, _FARTHEST)
    is_daily, is_weekly = clock.step < 2 * DAY, clock.step == 7 * DAY
    calendars = [DAY_OF_MONTH, DAYS_TO_MONTH_END, DAY_OF_YEAR] * is_daily
    calendars += [WEEK_OF_YEAR] * is_weekly
    calendars += [k for k, given in enumerate(rows.inputs) if given.kind == "holiday"]
    for calendar in calendars:
        labels, own, counts = np.unique(
            _places(calendar, rows.X[firsts], j, clock), return_inverse=True, return_counts=True
        )
        strengths = np.abs(np.bincount(own, z)) / np.sqrt(counts)
        if calendar == DAYS_TO_MONTH_END:
            strengths *= labels < 3
        if calendar >= 0:
            # A week's date may be its first day or its last, so either side may hold the holiday.
            distances = np.abs(labels if is_daily else labels + 0.5)
            is_near = distances <= (_HOLIDAY_DAYS if is_daily else _HOLIDAY_STEPS)
            is_itself = distances < 1
            has_span = (strengths * is_near * ~is_itself).max() > _CLEAR
            strengths = (
                is_near * np.maximum(strengths, 1.01 * _CLEAR * has_span) + 100.0 * is_itself
            )
        found |= {
            (calendar, label): s for label, s in zip(labels, strengths, strict=True) if s > _CLEAR
        }
    return np.asarray(
        np.reshape(sorted(found, key=lambda event: -found[event])[:_MOST_EVENTS], (-1, 2)) + 0.0
    )


def _places(calendar: int, X: Array, time_input: int, clock: Clock) -> Array:
    if calendar >= 0:
        return np.floor(X[:, calendar] / max(clock.step / DAY, 1.0))
    days = calendar_days(X[:, time_input]).astype("datetime64[D]")
    months, years = days.astype("datetime64[M]"), days.astype("datetime64[Y]")
    day_of_month = (days - months).astype(np.float64) + 1
    places: Array = {
        DAY_OF_MONTH: day_of_month,
        DAYS_TO_MONTH_END: (months + 1 - days).astype(np.float64) - 1,
        DAY_OF_YEAR: 100 * (months - years).astype(np.float64) + 100 + day_of_month,
        WEEK_OF_YEAR: (years + 1 - days).astype(np.float64) // 7,  # back from the New Year
    }[calendar]
    return places
