"""Asking a model what its users will: from several past origins, about the rows that followed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.special import ndtri

from core.components.neighbours.kriging import Kriging, most_kept_rows
from core.components.time_series.learning import Learned, with_drift
from core.data.rows import Rows
from core.data.time_axis import TimeAxis
from core.gp.exact import ExactPosterior
from core.gp.objective import Posterior
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.scores import COVERAGE_LEVEL, RowScores
from core.model.trained import Model
from core.numerics.arrays import Array
from core.report import Ahead, Validation
from core.search import reporting as assessment

_ORIGINS = 5
_CHECKED, _MOST_CHECKED_STEPS = 0.3, 300  # of the times; the latter if a drift is all there is
_WINDOW = 0.7  # of those, that an origin looks ahead
_MOST_KNOWN, _MOST_ASKED = 50_000, 2000
_ROWS_PER_INDEPENDENT, _MOST_INDEPENDENT, _PRIOR_ROWS = 12, 30, 6
_NOTABLE_WIDENING, _WORSE_THAN_NAIVE = 1.2, 1.2


class Forecasts(NamedTuple):
    steps: Array  # how far ahead each row was
    scored: RowScores
    baseline: RowScores
    naive: RowScores
    origins: int

    @property
    def independent(self) -> int:
        """As how many rows they count: those of one origin err together."""
        return min(max(len(self.steps) // _ROWS_PER_INDEPENDENT, self.origins), _MOST_INDEPENDENT)

    @property
    def widening(self) -> float:
        """The factor on the variance that they call for. Luck is no ground to narrow it."""
        z = ndtri(np.clip((self.scored.below + self.scored.up_to) / 2, 1e-4, 1 - 1e-4))
        seen = self.scored.average(z**2)
        return max((self.independent * seen + _PRIOR_ROWS) / (self.independent + _PRIOR_ROWS), 1.0)

    def by_distance(self) -> list[Ahead]:
        """1, 2 to 3, 4 to 7 steps ahead, and so on."""
        octaves, table = np.floor(np.log2(self.steps)), []
        for own in (octaves == octave for octave in np.unique(octaves)):
            steps, scores = self.steps[own], self.scored.taking(own).summary()
            table.append(
                Ahead(
                    int(steps.min()),
                    int(steps.max()),
                    scores.rows,
                    scores.rmse,
                    scores.crps,
                    scores.coverage,
                )
            )
        return table


@dataclass(frozen=True)
class Forecaster:
    time_axis: TimeAxis
    alone: bool  # as in `with_drift`
    keep_rows: bool
    threads: int

    def learned(self, members: tuple[Member, ...], rows: Rows) -> list[Learned]:
        learn = partial(
            with_drift,
            rows=rows,
            time_axis=self.time_axis,
            alone=self.alone,
            keep_rows=self.keep_rows,
        )
        in_parallel = Parallel(self.threads, backend="threading", batch_size=1)
        return list(in_parallel(map(delayed(learn), members)))

    def with_drifts(self, mixture: Mixture, rows: Rows) -> Mixture:
        return replace(
            mixture, members=tuple(own.member for own in self.learned(mixture.members, rows))
        )

    def check(self, model: Model, rows: Rows) -> Forecasts:
        """The drifts are learned anew before the first origin, and later rows are appended."""
        times, rng = self.time_axis.times(rows), np.random.default_rng(0)
        distinct = np.unique(times)
        checked = min(
            int(_CHECKED * len(distinct)), _MOST_CHECKED_STEPS if self.alone else len(times)
        )
        origins = np.unique(len(distinct) - 1 - checked + np.arange(_ORIGINS) * checked // _ORIGINS)
        is_known = self.alone | (rng.random(len(rows)) < _MOST_KNOWN / len(rows))
        since, parts = -np.inf, list[tuple[Array, RowScores, RowScores, RowScores]]()
        for place in origins:
            origin, end = (
                distinct[place],
                distinct[min(place + max(int(_WINDOW * checked), 1), len(distinct) - 1)],
            )
            news = rows[is_known & (times > since) & (times <= origin)]
            model = model.remade(news, Mixture.appended if parts else self._from_scratch)
            later = np.flatnonzero((times > origin) & (times <= end))
            asked = rows[np.sort(rng.permutation(later)[:_MOST_ASKED])]
            parts.append(self._scored(model, rows[times <= origin], asked))
            since = origin
        steps, *scores = zip(*parts, strict=True)
        scored, plain, naive = map(RowScores.joined, scores)
        return Forecasts(np.concatenate(steps), scored, plain, naive, len(origins))

    def _from_scratch(self, mixture: Mixture, rows: Rows) -> Mixture:
        members = tuple(_knowing_only(member, rows) for member in mixture.members)
        return self.with_drifts(replace(mixture, members=members), rows)

    def _scored(
        self, model: Model, known: Rows, asked: Rows
    ) -> tuple[Array, RowScores, RowScores, RowScores]:
        lead = self.time_axis.times(asked) - self.time_axis.times(known)[-1]
        prediction = model.predict(asked.X, asked.uncertainty)
        support = replace(model.support, low=model.bounds[0], high=model.bounds[1])
        return (
            np.clip(np.rint(lead / self.time_axis.step), 1.0, 2.0**52),
            RowScores.of(prediction, asked.y, asked.weight),
            assessment.baseline(known.y, support, asked),
            assessment.as_gaussian(*self._naive(known, asked), support, asked),
        )

    def _naive(self, known: Rows, asked: Rows) -> tuple[Array, Array]:
        """The value a whole number of the shortest season ago, with a random walk's spread."""
        period, mean = (
            min(self.time_axis.periods, default=self.time_axis.step),
            np.empty(len(asked)),
        )
        times, wanted = self.time_axis.times(known), self.time_axis.times(asked)
        seasons, sd = (
            np.maximum(np.ceil((wanted - times[-1]) / period - 0.02), 1.0),
            np.empty(len(asked)),
        )
        for group in np.unique(asked.part("group")):
            own, past = asked.part("group") == group, known.part("group") == group
            past |= not past.any()
            t, y = times[past], known.y[past]
            nearest = partial(np.searchsorted, (t[:-1] + t[1:]) / 2)
            mean[own] = y[nearest(wanted[own] - seasons[own] * period)]
            changes = (y - y[nearest(t - period)])[t >= t[0] + 0.98 * period]
            sd[own] = np.sqrt(np.mean(changes**2)) if changes.any() else known.y.std()
        return mean, sd * np.sqrt(seasons)


def _knowing_only(member: Member, rows: Rows) -> Member:
    old, hyper = member.posterior, member.posterior.predictor.hyper
    prior: Posterior = ExactPosterior.prior(hyper, member.standardised(rows[:0]))
    if isinstance(old, SparsePosterior):
        prior = SparsePosterior.prior(hyper, old.objective)
    fresh = replace(member, posterior=prior, local=None).conditioned(rows)
    if not member.local:
        return fresh
    kept = fresh.standardised(rows[-most_kept_rows(member.inputs.n_outputs) :])
    return replace(fresh, local=Kriging(member.local.settings, kept, fresh.posterior.predictor))


def widened(model: Model, rows: Rows, widening: float) -> Model:
    def wider(mixture: Mixture, _: Rows) -> Mixture:
        members = (
            replace(m, drift=m.drift and replace(m.drift, widening=widening))
            for m in mixture.members
        )
        return replace(mixture, members=tuple(members))

    return model.remade(rows, wider) if widening > 1.0 else model


def series_validation(forecasts: Forecasts) -> tuple[Validation, list[str]]:
    description = (
        f"Scored as a series: forecasts from {forecasts.origins} past origins, up to "
        f"{forecasts.steps.max():.0f} steps ahead.{_widening_words(forecasts)} "
        "The stored model has since learned from all rows."
    )
    checked = assessment.summarised(
        forecasts.scored, forecasts.baseline, "origins", description, chose_model=True
    )
    checked = replace(
        checked, ahead=forecasts.by_distance(), naive=(naive := forecasts.naive.summary())
    )
    warnings = assessment.quality_warnings(checked, forecasts.scored, forecasts.independent)
    if checked.scores.crps > _WORSE_THAN_NAIVE * naive.crps:
        warnings.append(
            f"Repeating the last season or value forecast better than the model: its CRPS was "
            f"{naive.crps:.4g} against {checked.scores.crps:.4g}."
        )
    return checked, warnings


def with_forecasts(checked: Validation, forecasts: Forecasts) -> Validation:
    """For a table that is no series."""
    scores = forecasts.scored.summary()
    description = (
        f"{checked.description} Beyond the table's span of time, forecasts from past "
        f"origins had an RMSE of {scores.rmse:.4g}, and their {COVERAGE_LEVEL:.0%} intervals "
        f"covered {scores.coverage:.0%}.{_widening_words(forecasts)}"
    )
    return replace(checked, description=description, ahead=forecasts.by_distance())


def _widening_words(forecasts: Forecasts) -> str:
    if forecasts.widening < _NOTABLE_WIDENING:
        return ""
    return f" Later intervals are therefore {forecasts.widening**0.5 - 1:.0%} wider than those."
