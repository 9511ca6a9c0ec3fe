"""Models that forecast: judging them by a backtest, and calibrating them to it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from core.components.time_series.component import TimeSeries
from core.components.time_series.filtering import PULSE
from core.components.time_series.learning import Findings
from core.components.time_series.panel import Panel
from core.data.rows import Rows
from core.model.member import Member
from core.model.scores import RowScores
from core.model.trained import Model
from core.numerics.arrays import Array, Mask
from core.numerics.blocks import thread_map
from core.search.backtest import Backtest, Forecast
from core.search.fitter import Resources

_FARTHEST = 3.7  # standard deviations, so that one row cannot decide
_MATCHED = 0.8  # the central interval by which the errors' spread is measured
_NARROWEST = 0.95  # of that interval's width: all the series may have had the same calm spell
_ANY_VARIANCE = 1e30  # up to which the shape of the errors applies


class Forecaster(NamedTuple):
    """A model of all the rows, and the forecasts that it would have made of some."""

    model: Model
    forecasts: list[Forecast]
    independent: int  # as how many rows they count
    widening: float  # that they called for, and the model has

    @classmethod
    def calibrated(
        cls, model: Model, forecasts: list[Forecast], backtest: Backtest
    ) -> "Forecaster":
        """Scale the model's variances to the forecasts' errors. Luck must not narrow them."""
        members, tuning = model.members, backtest.problem.tuning
        independent = backtest.independent(max(_series_of(m).settings.correlation for m in members))
        z, weight, steps = np.hstack([_z_scores(forecast) for forecast in forecasts])
        counts = ~np.isnan(z)
        # Among many series, shocks have a rate. One in a few series is no guide to the future.
        if not (are_many := min(independent, counts.sum()) >= tuning.many_forecasts):
            counts &= ~_are_near_changes(findings_of(members[0]).shocks, backtest)
        z, weight, steps = np.array([z, weight, steps])[:, counts]
        telling = independent * float(counts.mean())
        seen = float(np.average(np.minimum(z**2, _FARTHEST**2), weights=weight)) if len(z) else 1.0
        typical = 1.0
        if are_many and not members[0].process.first.has_mean:
            member, seen, typical = _shaped(members[0], z, steps, independent)
            members = (member,)
        prior = tuning.forecast_prior_rows
        widening = (telling * seen + prior) / (telling + prior)
        if widening < 1.0:
            widening = min(widening * (1.0 + (2.0 / independent) ** 0.5), 1.0) if are_many else 1.0
        widened = (
            replace(m, process=replace(_series_of(m), widening=widening / typical)) for m in members
        )
        return cls(replace(model, members=(*widened,)), forecasts, independent, widening)

    @property
    def scores(self) -> RowScores:
        return RowScores.joined(
            RowScores.of(f.prediction, f.rows.y, f.rows.weight) for f in self.forecasts
        )


def with_time_series(model: Model, backtest: Backtest, resources: Resources) -> Forecaster:
    """Give each member of a table's model a time-series component, on what it leaves."""
    resources.monitor.begin("backtesting", 1.0, 100)
    rows = backtest.problem.rows
    with thread_map(resources.threads) as map_blocks:
        learning = resources.learning(backtest.problem, map_blocks)
        brief = replace(learning, options=replace(learning.options, keep_rows=False))

        def extended(members: Sequence[Member], rows: Rows) -> list[Member]:
            return [member.extended(TimeSeries, rows, learning) or member for member in members]

        def relearned(members: Sequence[Member], rows: Rows) -> list[Member]:
            return [member.relearned(rows, brief) for member in members]

        model = model.changed(rows, extended)
        early = model.changed(backtest.early, relearned)
    return Forecaster.calibrated(model, backtest.forecasts(early), backtest)


def findings_of(member: Member) -> Findings:
    """What the time-series component found that this member has just learned."""
    findings = _series_of(member).findings
    assert findings
    return findings


def _series_of(member: Member) -> TimeSeries:
    assert isinstance(member.process, TimeSeries)
    return member.process


def _are_near_changes(shocks: Panel, backtest: Backtest) -> Mask:
    """Which forecasts were made across a lasting shock, or soon after one."""
    changes, time_axis = shocks[shocks.shock_kind != PULSE], backtest.time_axis
    ticks = time_axis.ticks(backtest.problem.rows[backtest.asked])
    reach = backtest.steps + backtest.problem.tuning.settling_steps
    # Complex numbers sort by their real part first, and so by the series and then the time.
    known = changes.series + 1j * time_axis.clock.ticks(changes.time)
    first, end = (
        np.searchsorted(known, backtest.series + 1j * t, "right")
        for t in (ticks - reach - 0.5, ticks)
    )
    return first < end


def _shaped(
    member: Member, z: Array, steps: Array, independent: int
) -> tuple[Member, float, float]:
    """Fit how the errors grow with the steps ahead, and their tails.

    Also gives their variance at a typical distance, and the new factor at that distance.
    """
    logs, octaves = np.log1p(steps), np.log2(steps).astype(np.intp)
    groups = [octaves == octave for octave in np.unique(octaves)]
    spreads = np.log([np.quantile(np.abs(z[group]), _MATCHED) + 1e-3 for group in groups])
    sizes, centre = np.array([group.sum() for group in groups]), float(logs.mean())
    distances = np.array([logs[group].mean() for group in groups]) - centre
    slope = float(
        np.clip(sizes @ (distances * spreads) / (sizes @ distances**2 + 1.0), -0.25, 0.25)
    )
    z = z * np.exp(-slope * (logs - centre))
    scale = float(np.quantile(np.abs(z), _MATCHED) / ndtri((1 + _MATCHED) / 2)) + 1e-3
    # The forecasts of one period err to one side, which says nothing of the next period.
    both = np.append(z, -z) / scale
    likelihood, found = member.likelihood.calibrated(both, independent, np.full(1, _ANY_VARIANCE))
    if likelihood is member.likelihood:  # it is Gaussian, so its variance must take in the tails
        found = float(np.mean(np.minimum(both**2, _FARTHEST**2)))
    process = _series_of(member)
    settings = process.settings._replace(spreading=2.0 * slope, checked_steps=float(steps.max()))
    member = replace(member, likelihood=likelihood, process=replace(process, settings=settings))
    return member, max(scale, _NARROWEST) ** 2 * found, math.exp(2.0 * slope * centre)


def _z_scores(forecast: Forecast) -> Array:
    """How far off each row was, or NaN on a point mass; its weight, and its steps ahead."""
    model, rows, query, steps, _ = forecast
    is_free = ~np.isin(rows.y, [mass.value for mass in model.point_masses])
    first, *others = model.members
    if others or first.process.first.has_mean or rows.noise_sd is not None:
        rest = replace(model, point_masses=()).predict(query.X, query.uncertainty)
        z = ndtri((rest.below(rows.y) + rest.cdf(rows.y)) / 2).clip(-_FARTHEST, _FARTHEST)
    else:
        f, transform = first.latent(query).moments(), first.likelihood.at(query.X).transform
        z = (transform.standardise(rows.y) - f.mean) / np.sqrt(f.latent + f.noise)
    return np.array([np.where(is_free, z, np.nan), rows.part("weight"), steps])
