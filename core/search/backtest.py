"""Rolling-origin validation: forecasts from several past origins, of the rows that followed.

Each series has origins of its own, counted back from its own end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.data.query import Query
from core.data.rows import Rows
from core.data.splits import Split
from core.data.time_axis import TimeAxis
from core.model.distribution import Distribution
from core.model.scores import RowScores
from core.model.trained import Model
from core.numerics.arrays import Array, Indices
from core.search import reporting
from core.search.folds import Fold
from core.search.problem import Problem


class Origin(NamedTuple):
    """Places among the problem's rows."""

    news: Indices  # that have come since the origin before
    asked: Indices
    steps: Array  # how far ahead each asked row is
    ends: Array  # the last known time of each asked row's series, in steps


class Forecast(NamedTuple):
    model: Model
    rows: Rows
    query: Query
    steps: Array
    prediction: Distribution


@dataclass(frozen=True, eq=False)
class Backtest:
    """The same origins and rows for every model of a problem, so that their scores compare."""

    problem: Problem
    time_axis: TimeAxis

    @cached_property
    def early(self) -> Rows:
        """The rows before the first origin, from which a model is to learn all that it can."""
        return self._fold.rows[self.origins[0].news]

    @cached_property
    def asked(self) -> Indices:
        return np.concatenate([origin.asked for origin in self.origins])

    @cached_property
    def series(self) -> Indices:
        """Of each asked row."""
        return self._series[self.asked]

    @cached_property
    def steps(self) -> Array:
        return np.concatenate([origin.steps for origin in self.origins])

    def independent(self, correlation: float = 0.0) -> int:
        """As how many rows the forecasts count, since those of one origin err together."""
        tuning, rows = self.problem.tuning, np.unique(self.series, return_counts=True)[1]
        each = np.clip(
            rows / tuning.rows_per_independent,
            np.minimum(rows, len(self.origins)),
            tuning.most_independent,
        )
        return max(int(each.sum() / (1.0 + correlation**2 * (len(rows) - 1))), 1)

    def forecasts(self, model: Model) -> list[Forecast]:
        """Take a model of the `early` rows through the origins, appending the rows between."""
        fold, found = self._fold, list[Forecast]()
        model = replace(model, imputations=fold.imputations)
        for origin in self.origins:
            if found and len(origin.news):
                model = model.append(fold.rows[origin.news])
            query = fold.query(origin.asked)
            prediction = model.predict(query.X, query.uncertainty)
            found.append(Forecast(model, fold.rows[origin.asked], query, origin.steps, prediction))
        return found

    @cached_property
    def origins(self) -> list[Origin]:
        tuning, series, ticks = self.problem.tuning, self._series, self._ticks
        order, rng = self._order, np.random.default_rng(0)
        is_new_time = np.diff(series[order], prepend=-1) != 0
        is_new_time |= np.diff(ticks[order], prepend=0.0) != 0
        times, places = ticks[order][is_new_time], np.empty(len(order), np.intp)
        places[order] = np.cumsum(is_new_time) - 1  # among the distinct times of all the series
        counts = np.bincount(series[order][is_new_time])
        checked = np.minimum(np.ceil(tuning.checked_share * counts - 0.5), counts - 1).clip(0)
        if self.time_axis.is_alone:  # other columns can tell of a far future, too
            checked = checked.clip(max=tuning.most_checked_steps)
        checked[0], n_series = 0, int(np.count_nonzero(checked[1:]))
        count = tuning.origins if n_series <= tuning.few_series else tuning.origins_of_many
        window = np.maximum(np.floor(tuning.checked_window * checked), 1)[series]
        wanted = min(max(tuning.most_asked / count / n_series, 2), tuning.most_asked_of_one)
        found, before = [], np.full(len(series), -1)
        for k in range(count):
            last = (np.cumsum(counts) - 1 - checked + k * checked // count).astype(np.intp)[series]
            ahead = places - last
            is_asked = (ahead > 0) & (ahead <= window) & (last > before)
            # Many series leave each room for few rows, and then the nearer ones are likelier.
            odds = is_asked / np.maximum(ahead, 1) ** (n_series > tuning.few_series)
            chances = odds * wanted / np.maximum(np.bincount(series, odds), 1e-9)[series]
            is_few = (np.bincount(series, is_asked) <= wanted)[series]
            asked = np.flatnonzero(is_asked & (is_few | (rng.random(len(odds)) < chances)))
            if len(asked):
                steps = np.clip(np.rint(ticks[asked] - times[last[asked]]), 1.0, 2.0**52)
                news = np.flatnonzero((places > before) & (places <= last))
                found.append(Origin(news, asked, steps, times[last[asked]]))
                before = last
        return found

    @cached_property
    def plain_scores(self) -> tuple[RowScores, RowScores]:
        """Of the early rows' mean, and of repeating the last season or value."""
        rows, support = self.problem.rows[self.asked], self.problem.support
        mean, sd = np.hstack([*self._naive()])
        naive = reporting.as_gaussian(mean, sd, support, rows)
        return reporting.baseline(self.early.y, support, rows), naive

    def _naive(self) -> Iterator[Array]:
        """The value a whole number of the shortest season ago, with a random walk's spread."""
        period, order = min(self.time_axis.periods, default=1.0), self._order
        series, ticks, y = self._series[order], self._ticks[order], self.problem.rows.y[order]
        room = 2.0 * (np.ptp(ticks) + period) + 1.0  # keeps the series apart on one line
        line = series * room + ticks

        def nearest(places: Array) -> Indices:
            return np.searchsorted((line[:-1] + line[1:]) / 2, places)

        earlier = nearest(line - period)
        is_change = np.abs(line - period - line[earlier]) < 0.5 * period
        is_change &= np.isin(order, self.origins[0].news)
        sums, counts = (np.bincount(series, is_change * v) for v in ((y - y[earlier]) ** 2, 1.0))
        spreads = np.sqrt(
            np.where(sums > 0, sums, sums.sum() or y.var())
            / np.where(sums > 0, counts, max(counts.sum(), 1))
        )
        for origin in self.origins:
            own, wanted = self._series[origin.asked], self._ticks[origin.asked]
            seasons = np.maximum(np.ceil((wanted - origin.ends) / period - 0.02), 1.0)
            at = own * room + np.minimum(wanted - seasons * period, origin.ends)
            yield np.array([y[nearest(at)], spreads[own] * np.sqrt(seasons)])

    @cached_property
    def _fold(self) -> Fold:
        early = self.origins[0].news
        return Fold.of(self.problem, Split(early, np.delete(np.arange(len(self._series)), early)))

    @cached_property
    def _series(self) -> Indices:
        return self.time_axis.series(self.problem.rows)

    @cached_property
    def _ticks(self) -> Array:
        return self.time_axis.ticks(self.problem.rows)

    @cached_property
    def _order(self) -> Indices:
        return np.argsort(self._series, kind="stable")
