"""Series get one time-series component, in which each has its own scale and kernel.

Their other columns enter as effects that the series share. Those are nearly linear, so a table's
usual model is tried beside it, and a backtest weighs the two.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import starmap

import numpy as np

from core.components.base import Learning
from core.components.time_series.component import TimeSeries
from core.components.white_noise import WhiteNoise
from core.data.rows import Rows
from core.data.series_scales import SeriesRanges
from core.data.splits import Split
from core.data.time_axis import TimeAxis
from core.likelihoods.gaussian import Gaussian
from core.likelihoods.series_transform import SeriesTransform
from core.likelihoods.support import finds_shape
from core.likelihoods.transforms import Transform
from core.model.crps import RoughCrps
from core.model.distribution import Prediction
from core.model.hurdle import Link, PointMass, as_indicator
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.trained import Model
from core.numerics.blocks import thread_map
from core.options import FitOptions
from core.report import MemberReport, Skipped
from core.search.backtest import Backtest, Forecast
from core.search.fitter import Resources
from core.search.forecasting import Forecaster, findings_of
from core.search.hurdle import fit_link
from core.search.problem import Problem
from core.search.relevance import relevance
from core.search.series_warnings import series_warnings
from core.search.strategies.base import Fitted, Strategy, model_of, unused_field

_STEPS = 16  # of progress, in one learning
_BLUR = 0.02  # of a link that is not calibrated: a series that was never 0 is not about to be


class Series(Strategy):
    name, removes_outliers, reads_a_stream = "series", False, False

    def suits(self, problem: Problem) -> bool:
        return problem.is_series

    def obstacle(self, options: FitOptions) -> str | None:
        fields = "pseudo_inputs", "objective", "dimensions", "kernel", "noise_function"
        return unused_field(options, *fields)

    def fit(self, problem: Problem, resources: Resources, rivals: Sequence[Strategy]) -> Fitted:
        assert problem.time_axis
        backtest, monitor = Backtest(problem, problem.time_axis), resources.monitor
        monitor.allot(1.0 if problem.time_axis.is_alone else 0.3)
        fitted = own = _fitted(backtest, resources)
        skipped = [*starmap(Skipped, _skips(problem, own.model))]
        if not problem.time_axis.is_alone and monitor.has_time():
            monitor.allot(1.0)
            others = [other for other in rivals if other is not self]
            rival = next(other for other in others if other.can_fit(problem))
            fitted = _mixed(own, tried := rival.fit(problem, resources, others), problem)
            skipped += tried.skipped
        fitted = fitted.scored_as_series(backtest)
        return fitted._replace(request_warnings=own.request_warnings, skipped=skipped)


def _skips(problem: Problem, model: Model) -> Iterator[tuple[str, str]]:
    if any(value != 0 or not model.point_masses for value in problem.point_masses):
        yield "hurdle model", "A series gets one only for a lower bound of 0."
    if not problem.options.keep_rows:
        yield (
            "interpolation between past rows",
            "`keep_rows` is off, so a past time is told from a series' last state, and is unsure.",
        )


def _fitted(backtest: Backtest, resources: Resources) -> Fitted:
    problem, monitor = backtest.problem, resources.monitor
    with thread_map(resources.threads) as map_blocks:
        learning = resources.learning(problem, map_blocks)
        monitor.begin("learning the trends and seasons", 0.5, _STEPS)
        model = _model(problem, problem.rows, learning)
        monitor.begin("backtesting", 1.0, _STEPS)
        brief = replace(learning, options=replace(problem.options, keep_rows=False))
        forecasts = backtest.forecasts(_model(problem, backtest.early, brief))
    if model.point_masses and backtest.independent() >= problem.tuning.many_forecasts:
        model = _with_fitted_link(model, forecasts, backtest)
    forecaster, first = Forecaster.calibrated(model, forecasts, backtest), forecasts[0]
    [member], every = (
        forecaster.model.members,
        np.random.default_rng(0).permutation(len(first.rows)),
    )
    findings = findings_of(member)
    others = problem.rows[problem.rows.y != 0] if model.point_masses else problem.rows
    return Fitted(
        forecaster.model,
        [MemberReport(1.0, member.structure(), findings.report)],
        relevance([(first.model, first.rows, Split(every, every))]),
        request_warnings=series_warnings(others, backtest.time_axis, findings),
        forecaster=forecaster,
    )


def _model(problem: Problem, rows: Rows, learning: Learning) -> Model:
    """A model of these of the problem's rows, with a hurdle if some series are often 0."""
    time_axis, likelihood, masses, others = learning.time_axis, problem.likelihoods[0], [], rows
    assert time_axis
    if _is_intermittent(problem, time_axis) and rows.y[time_axis.series(rows) > 0].any():
        steady = replace(learning, finds_shocks=False)  # or each rare sale would be one
        process = TimeSeries.learn(WhiteNoise(), as_indicator(rows, 0.0), steady)
        classifier = Mixture((Member(process, Gaussian(Transform())),))
        masses = [PointMass(0.0, classifier, Link(0.0, 1.0, _BLUR, 0.2 / len(rows)))]
        support = replace(problem.support, low=float(problem.support.is_integer))
        likelihood, others = replace(likelihood, support=support), rows[rows.y != 0]
    if problem.options.target_transform or not finds_shape(rows, problem.options):
        member = Member(WhiteNoise(), likelihood)
        return model_of(rows, [member.extended(TimeSeries, others, learning) or member], masses)
    ranges = SeriesRanges.of(time_axis.series(others), others.y)
    member = Member(TimeSeries.learn(WhiteNoise(), others, learning, ranges), likelihood)
    scales = findings_of(member).scales
    assert scales
    transform = SeriesTransform(scales=scales, series_input=rows.group_input)
    return model_of(
        rows, [replace(member, likelihood=replace(likelihood, transform=transform))], masses
    )


def _with_fitted_link(model: Model, forecasts: list[Forecast], backtest: Backtest) -> Model:
    """Calibrate the chance of 0 on the forecasts that had a hurdle."""
    [mass] = model.point_masses
    if not (own := [forecast for forecast in forecasts if forecast.model.point_masses]):
        return model
    h = [f.model.point_masses[0].classifier.predict(f.query.without_noise) for f in own]
    is_zero = np.concatenate([forecast.rows.y == 0 for forecast in own])
    link = fit_link(h, is_zero, len(np.unique(backtest.asked)) // 2 + 1, model.n_rows)
    return replace(model, point_masses=(replace(mass, link=link),))


def _is_intermittent(problem: Problem, time_axis: TimeAxis) -> bool:
    rows, tuning, support = problem.rows, problem.tuning, problem.support
    if support.low != 0 or support.high == 1 or not finds_shape(rows, problem.options):
        return False
    zeros, counts = (np.bincount(time_axis.series(rows), v) for v in (rows.y == 0, None))
    is_often = (zeros >= tuning.fewest_zeros) & (zeros >= tuning.least_zero_share * counts)
    return bool(is_often.any()) and tuning.uses("hurdle")


def _mixed(own: Fitted, rival: Fitted, problem: Problem) -> Fitted:
    """The mixture of the two whose forecasts had the best CRPS. A hurdle model mixes with none."""
    if not (own.forecaster and rival.forecaster):
        return own
    can_mix = not (own.model.point_masses or rival.model.point_masses)
    shares = np.linspace(0.0, 1.0, problem.tuning.forecast_weight_steps + 1 if can_mix else 2)
    losses = 0.0
    evenness = problem.tuning.forecast_evenness
    pairs = [*zip(own.forecaster.forecasts, rival.forecaster.forecasts, strict=True)]
    for ours, theirs in pairs:
        crps = RoughCrps.near(ours.prediction, ours.rows.y)
        first, second = crps.terms(ours.prediction), crps.terms(theirs.prediction)
        squares = [((1 - s) * first + s * second) ** 2 * ours.rows.part("weight") for s in shares]
        losses += crps.scale * np.sum(squares, axis=(1, 2, 3))
    share = float(shares[np.argmin(losses * (1.0 + evenness * (2.0 * shares - 1.0) ** 2))])
    if share in (0.0, 1.0):
        return rival if share else own
    sides, forecasts = ((1.0 - share, own), (share, rival)), []
    members = [replace(m, weight=w * m.weight) for w, side in sides for m in side.model.members]
    reports = [replace(m, weight=w * m.weight) for w, side in sides for m in side.members]
    for ours, theirs in pairs:
        assert isinstance(ours.prediction, Prediction)
        assert isinstance(theirs.prediction, Prediction)
        marginals = [*ours.prediction.marginals, *theirs.prediction.marginals]
        forecasts.append(
            ours._replace(prediction=Prediction(marginals, [m.weight for m in members]))
        )
    model = replace(own.model, members=(*members,))
    widening = (1.0 - share) * own.forecaster.widening + share * rival.forecaster.widening
    return (rival if share > 0.5 else own)._replace(
        model=model,
        members=reports,
        candidates=[replace(c, weight=share * c.weight) for c in rival.candidates],
        forecaster=Forecaster(model, forecasts, own.forecaster.independent, widening),
    )
