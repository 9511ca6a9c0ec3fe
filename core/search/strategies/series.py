"""A series with no other columns gets time-series components alone, on each likely scale.

They are weighted by their evidence, since a few forecasts could not tell them apart.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, softmax

from core.components.time_series.component import TimeSeries
from core.components.time_series.learning import recent_rows
from core.components.white_noise import WhiteNoise
from core.data.splits import Split
from core.likelihoods.base import Likelihood
from core.likelihoods.support import finds_shape
from core.likelihoods.transforms import AsinhTransform, LogTransform, Transform
from core.model.member import Member
from core.options import FitOptions
from core.report import MemberReport, OptimizerReport
from core.search.fitter import Resources
from core.search.problem import Problem
from core.search.relevance import relevance
from core.search.strategies.base import Fitted, Strategy, fields_obstacle, model_of

_MOST_ROWS_OF_MANY, _FEW_SERIES = 1200, 4
_LEAST_WEIGHT = 0.05
_LEAST_COUNT_FOR_A_LOG = 5  # which could not take a later 0


class Series(Strategy):
    name = "series"

    def suits(self, problem: Problem) -> bool:
        rows, time_axis = problem.rows, problem.time_axis
        if not (time_axis and time_axis.is_series and time_axis.is_alone):
            return False
        return len(rows) <= _MOST_ROWS_OF_MANY or len(np.unique(rows.part("group"))) <= _FEW_SERIES

    def obstacle(self, options: FitOptions) -> str | None:
        return fields_obstacle(
            options, "pseudo_inputs", "objective", "dimensions", "kernel", "noise_function"
        )

    def fit(self, problem: Problem, resources: Resources, rivals: Sequence[Strategy]) -> Fitted:
        assert problem.time_axis
        rows, tuning, learning = problem.rows, problem.tuning, resources.learning(problem)
        likelihoods = problem.likelihoods_on(_scales(problem))
        recent = recent_rows(rows, problem.time_axis)
        resources.monitor.begin("learning the trend and seasons", 0.5, 40 * (len(likelihoods) + 1))

        def learned(likelihood: Likelihood) -> Member | None:
            if likelihood is not likelihoods[0] and not resources.monitor.has_time():
                return None
            return Member(WhiteNoise(), likelihood).extended(TimeSeries, rows, learning)

        def evidence(member: Member) -> float:
            jacobian = float(member.likelihood.transform.log_slope(recent.y).sum())
            return jacobian - _optimizer(member).objective * len(recent)

        members = list(filter(None, resources.in_parallel(learned, likelihoods)))
        weights = softmax([evidence(member) / tuning.evidence_temper for member in members])
        # A trend that has lasted may yet end, so one more member, on the likeliest scale, has none.
        best = members[int(weights.argmax())]
        if isinstance(best.process, TimeSeries) and resources.monitor.has_time():
            level = replace(best, process=best.process.without_trend()).relearned(rows, learning)
            odds = (evidence(level) - evidence(best)) / tuning.trend_temper
            share = tuning.most_without_trend * float(expit(odds))
            members, weights = [*members, level], np.append((1.0 - share) * weights, share)
        weights = np.where(weights < _LEAST_WEIGHT, 0.0, weights.round(2))
        pairs = zip(members, (weights / weights.sum()).tolist(), strict=True)
        model = model_of(
            rows, (replace(member, weight=weight) for member, weight in pairs if weight)
        )
        everything = np.random.default_rng(0).permutation(len(rows))
        reports = [MemberReport(m.weight, m.structure(), _optimizer(m)) for m in model.members]
        return Fitted(model, reports, relevance([(model, rows, Split(everything, everything))]))


def _optimizer(member: Member) -> OptimizerReport:
    assert isinstance(member.process, TimeSeries)
    assert member.process.report
    return member.process.report


def _scales(problem: Problem) -> list[Transform]:
    """The target as it is, near its square root, and in logarithms."""
    y, first, least = problem.weighted_y, problem.likelihoods[0].transform, problem.rows.y.min()
    options = problem.options
    if not finds_shape(problem.rows, options) or options.target_transform or least < 0:
        return [first]
    scales = [first, AsinhTransform.fit(y, -float(y.mean()), float(y.mean()) / 4)]
    is_clear_of_zero = least > _LEAST_COUNT_FOR_A_LOG * problem.support.is_integer
    return [*scales, LogTransform.fit(y)] if is_clear_of_zero else scales
