"""`method: auto` on series with no other inputs: a drift alone, on each likely scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from core.components.time_series.learning import without_trend
from core.fitting import starting_points as start
from core.gp.kernels import KERNELS
from core.gp.sparse import SparsePosterior
from core.likelihoods.gaussian_mixture import USUAL_ERRORS
from core.likelihoods.transforms import AsinhTransform, LogTransform, Transform
from core.model.member import Member
from core.model.mixture import Mixture
from core.report import MemberReport, Structure
from core.search.backtest import Forecaster
from core.search.problem import Problem
from core.search.strategies.large_tables import plain_structure

_MOST_ROWS_OF_MANY, _FEW_SERIES = 1200, 4
_TEMPER, _TREND_TEMPER = 6.0, 3.0  # evidence is sharper than its model deserves
_LEAST_WEIGHT = 0.05
_MOST_WITHOUT_TREND = 0.7


class Blended(NamedTuple):
    mixture: Mixture
    reports: list[MemberReport]


def suits_a_drift_alone(problem: Problem) -> bool:
    options, rows, time_axis = problem.options, problem.rows, problem.time_axis
    if not (time_axis and time_axis.is_series and time_axis.is_alone and options.method == "auto"):
        return False
    is_steered = options.pseudo_inputs or options.objective or options.dimensions or options.kernel
    fits = len(rows) <= _MOST_ROWS_OF_MANY or len(np.unique(rows.part("group"))) <= _FEW_SERIES
    return options.keep_rows and fits and not (is_steered or options.noise_function)


def blend_scales(problem: Problem, forecaster: Forecaster) -> Blended:
    """Weighted by their evidence. A few forecasts could not tell them apart."""
    rows, members = problem.rows, tuple(_mute(problem, target) for target in _scales(problem))
    learned = forecaster.learned(members, rows)
    weights = softmax([own.evidence / _TEMPER for own in learned])
    # A trend that has lasted may yet end, so one more member, on the likeliest scale, has none.
    best = learned[int(weights.argmax())]
    [level] = forecaster.learned((without_trend(best.member),), rows)
    share = _MOST_WITHOUT_TREND * float(expit((level.evidence - best.evidence) / _TREND_TEMPER))
    learned, weights = [*learned, level], np.append((1.0 - share) * weights, share)
    weights = np.where(weights < _LEAST_WEIGHT, 0.0, weights.round(2))
    shares = (weights / weights.sum()).tolist()
    kept = [(share, own) for share, own in zip(shares, learned, strict=True) if share]
    reports = [MemberReport(share, _structure(own.member), own.report) for share, own in kept]
    members = tuple(replace(own.member, weight=share) for share, own in kept)
    return Blended(Mixture(members, problem.support), reports)


def _scales(problem: Problem) -> list[Transform]:
    """As it is; about its square root; its logarithm."""
    y, first = problem.weighted_y, next(iter(problem.targets.values()))
    if not problem.is_shaped or problem.options.target_transform or problem.rows.y.min() < 0:
        return [first]
    scales = [first, AsinhTransform.fit(y, -float(y.mean()), float(y.mean()) / 4)]
    # A logarithm could not take a later 0, which a count this small may well have.
    is_clear_of_zero = problem.rows.y.min() > (5 if problem.support.whole else 0)
    return [*scales, LogTransform.fit(y)] if is_clear_of_zero else scales


def _mute(problem: Problem, target: Transform) -> Member:
    """One that knows nothing of its inputs, and has a noise of 1."""
    inputs = problem.inputs(plain_structure(1))
    X = np.zeros((1, len(inputs.used)))
    hyper = start.muted(start.exact(X, KERNELS["matern32"], start.scales(X))).hyper
    c, errors = 1.0 / hyper.noise, USUAL_ERRORS if problem.is_shaped else None
    prior = SparsePosterior.prior(replace(hyper, signal_variance=c), "vfe")
    return Member(1.0, inputs, target, c, prior, errors=errors).conditioned(problem.rows[-1:])


def _structure(member: Member) -> Structure:
    """`auto`, since it is none of the paper's."""
    assert member.drift
    plain = Structure("auto", None, "rbf", None, None, False, member.target.name, False, drift=True)
    return replace(plain, terms=("slope",)) if member.drift.kernel.reach else plain
