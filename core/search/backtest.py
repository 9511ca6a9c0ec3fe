"""Rolling-origin validation: forecasts from several past origins, of the rows that followed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from core.components.time_series.component import TimeSeries
from core.data.rows import Rows
from core.data.splits import Split
from core.data.time_axis import TimeAxis
from core.model.member import Member
from core.model.scores import COVERAGE_LEVEL, RowScores
from core.model.trained import Model
from core.numerics.arrays import Array
from core.report import Ahead, ValidationReport
from core.search import reporting
from core.search.fitter import Resources
from core.search.folds import Fold
from core.search.problem import Problem

_ORIGINS = 5
_CHECKED, _MOST_CHECKED_STEPS = 0.3, 300  # of the times; the latter for a series alone
_WINDOW = 0.7  # of those, that an origin looks ahead
_MOST_KNOWN, _MOST_ASKED = 50_000, 2000
_ROWS_PER_INDEPENDENT, _MOST_INDEPENDENT, _PRIOR_ROWS = 12, 30, 6
_NOTABLE_WIDENING, _WORSE_THAN_NAIVE = 1.2, 1.2


class Backtest(NamedTuple):
    steps: Array  # how far ahead each row was
    scored: RowScores
    baseline: RowScores
    naive: RowScores
    origins: int

    @property
    def independent(self) -> int:
        """As how many rows the forecasts count, since those of one origin err together."""
        return min(max(len(self.steps) // _ROWS_PER_INDEPENDENT, self.origins), _MOST_INDEPENDENT)

    @property
    def widening(self) -> float:
        """The factor on the variance that the forecasts call for. Luck must not narrow it."""
        z = ndtri(np.clip((self.scored.below + self.scored.up_to) / 2, 1e-4, 1 - 1e-4))
        seen = self.scored.average(z**2)
        return max((self.independent * seen + _PRIOR_ROWS) / (self.independent + _PRIOR_ROWS), 1.0)

    def widened(self, members: Sequence[Member], _: Rows) -> list[Member]:
        return [
            replace(m, process=replace(m.process, widening=self.widening))
            if isinstance(m.process, TimeSeries)
            else m
            for m in members
        ]

    def report(self) -> tuple[ValidationReport, list[str]]:
        """The scores of a series, and any warnings that they give cause for."""
        description = (
            f"Scored as a series, by a backtest: forecasts from {self.origins} past origins, up to "
            f"{self.steps.max():.0f} steps ahead.{self._widening_words} "
            "The stored model has since learned from all rows."
        )
        checked = reporting.summarised(
            self.scored, self.baseline, "origins", description, chose_model=True
        )
        checked = replace(checked, ahead=self._by_distance(), naive=(naive := self.naive.summary()))
        warnings = reporting.quality_warnings(checked, self.scored, self.independent)
        if checked.scores.crps > _WORSE_THAN_NAIVE * naive.crps:
            warnings.append(
                f"Repeating the last season or value forecast better than the model: its CRPS was "
                f"{naive.crps:.4g} against {checked.scores.crps:.4g}."
            )
        return checked, warnings

    def added_to(self, checked: ValidationReport) -> ValidationReport:
        """Add the forecasts' scores to those of a table that has a date but is no series."""
        scores = self.scored.summary()
        description = (
            f"{checked.description} Beyond the table's span of time, a backtest's forecasts had "
            f"an RMSE of {scores.rmse:.4g}, and their {COVERAGE_LEVEL:.0%} intervals covered "
            f"{scores.coverage:.0%}.{self._widening_words}"
        )
        return replace(checked, description=description, ahead=self._by_distance())

    @property
    def _widening_words(self) -> str:
        words = f" Later intervals are therefore {self.widening**0.5 - 1:.0%} wider than those."
        return words * (self.widening >= _NOTABLE_WIDENING)

    def _by_distance(self) -> list[Ahead]:
        """The scores 1, 2 to 3, 4 to 7 steps ahead, and so on."""
        octaves, table = np.floor(np.log2(self.steps)), []
        for within in (octaves == octave for octave in np.unique(octaves)):
            steps, s = self.steps[within], self.scored.taking(within).summary()
            table.append(
                Ahead(int(steps.min()), int(steps.max()), s.rows, s.rmse, s.crps, s.coverage)
            )
        return table


def backtest(model: Model, problem: Problem, resources: Resources) -> Backtest:
    """Learn the model anew from the rows before the first origin, and append the later ones."""
    time_axis, learning = problem.time_axis, resources.learning(problem)
    assert time_axis
    times, rng = time_axis.times(problem.rows), np.random.default_rng(0)
    distinct, is_alone = np.unique(times), not model.members[0].process.first.has_mean
    checked = min(int(_CHECKED * len(distinct)), _MOST_CHECKED_STEPS if is_alone else len(times))
    origins = np.unique(len(distinct) - 1 - checked + np.arange(_ORIGINS) * checked // _ORIGINS)
    is_known = is_alone | (rng.random(len(times)) < _MOST_KNOWN / len(times))
    is_early = times <= distinct[origins[0]]
    fold = Fold.of(problem, Split(np.flatnonzero(is_early), np.flatnonzero(~is_early)))

    def relearned(members: Sequence[Member], rows: Rows) -> list[Member]:
        return resources.in_parallel(lambda member: member.relearned(rows, learning), members)

    support = replace(model.support, low=model.bounds[0], high=model.bounds[1])
    model, since, steps, scores = replace(model, imputations=fold.imputations), -np.inf, [], []
    for place in origins:
        last = min(place + max(int(_WINDOW * checked), 1), len(distinct) - 1)
        origin, end = distinct[[place, last]]
        news = fold.rows[is_known & (times > since) & (times <= origin)]
        if len(news):
            model = model.changed(news, relearned) if since == -np.inf else model.append(news)
        later = rng.permutation(np.flatnonzero((times > origin) & (times <= end)))
        later, since = np.sort(later[:_MOST_ASKED]), origin
        known, asked, query = fold.rows[times <= origin], fold.rows[later], fold.query(later)
        steps.append(np.clip(np.rint((times[later] - origin) / time_axis.step), 1.0, 2.0**52))
        forecast = RowScores.of(model.predict(query.X, query.uncertainty), asked.y, asked.weight)
        naive = reporting.as_gaussian(*_naive(time_axis, known, asked), support, asked)
        scores.append((forecast, reporting.baseline(known.y, support, asked), naive))
    scored, plain, naive = map(RowScores.joined, zip(*scores, strict=True))
    return Backtest(np.concatenate(steps), scored, plain, naive, len(origins))


def _naive(time_axis: TimeAxis, known: Rows, asked: Rows) -> tuple[Array, Array]:
    """The value a whole number of the shortest season ago, with a random walk's spread."""
    period = min(time_axis.periods, default=time_axis.step)
    times, wanted = time_axis.times(known), time_axis.times(asked)
    seasons = np.maximum(np.ceil((wanted - times[-1]) / period - 0.02), 1.0)
    mean, sd = np.empty((2, len(asked)))
    for group in np.unique(asked.part("group")):
        in_group, past = asked.part("group") == group, known.part("group") == group
        past |= not past.any()
        t, y = times[past], known.y[past]
        nearest = partial(np.searchsorted, (t[:-1] + t[1:]) / 2)
        mean[in_group] = y[nearest(wanted[in_group] - seasons[in_group] * period)]
        changes = (y - y[nearest(t - period)])[t >= t[0] + 0.98 * period]
        sd[in_group] = np.sqrt(np.mean(changes**2)) if changes.any() else known.y.std()
    return mean, sd * np.sqrt(seasons)
