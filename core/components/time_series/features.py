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
_MOST_EVENTS = 100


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
        time, inputs, scaling, bent = rows.inputs[time_axis.input], list[int](), [], []
        for j, (given, x) in enumerate(zip(rows.inputs, rows.X.T, strict=True)):
            if given.column != time.column and given.kind != "level" and (span := np.ptp(x)):
                bent += [len(inputs)] * (len(np.unique(x[:: len(x) // _SAMPLE + 1])) > _FEW_VALUES)
                inputs.append(j)
                scaling.append(
                    [*center_and_spread(x), x.min() - _MARGIN * span, x.max() + _MARGIN * span]
                )
        return cls(
            np.array(inputs, np.intp),
            np.reshape(scaling, (-1, 4)).T.copy(),
            np.array(bent, np.intp),
        )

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
    calendars = [DAY_OF_MONTH, DAYS_TO_MONTH_END, DAY_OF_YEAR] * is_daily + [
        WEEK_OF_YEAR
    ] * is_weekly
    calendars += [k for k, given in enumerate(rows.inputs) if given.kind == "holiday"]
    for calendar in calendars:
        labels, own, counts = np.unique(
            _places(calendar, rows.X[firsts], j, clock), return_inverse=True, return_counts=True
        )
        strengths = np.abs(np.bincount(own, z)) / np.sqrt(counts)
        if calendar == DAYS_TO_MONTH_END:
            strengths *= labels < 3
        if calendar >= 0:
            is_near = np.abs(labels + 0.5 * (not is_daily)) <= (
                _HOLIDAY_DAYS if is_daily else _HOLIDAY_STEPS
            )
            is_itself = (labels == 0) | ((labels == -1) & (not is_daily))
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
