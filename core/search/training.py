"""Rows and options in, a model and its report out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from core.data.query import stand_ins
from core.data.rows import Rows
from core.data.splits import Split, make_splits
from core.data.stream import Stream
from core.fitting.journal import Journal
from core.fitting.monitor import Monitor
from core.model.description import describe_shape
from core.model.history import history
from core.model.hurdle import Spike
from core.model.mixture import Mixture
from core.model.trained import MOST_RUNS, Model, margins_for
from core.numerics.arrays import Indices
from core.options import FitLimits, FitOptions, check_exact_rows, check_problem
from core.report import CandidateReport, MemberReport, Progress, Report, Validation
from core.search import reporting as assessment
from core.search.backtest import Forecaster, series_validation, widened, with_forecasts
from core.search.candidates import Fitter, numerical_failure
from core.search.cleaning import cleaned
from core.search.finish import conditioned_members, polished
from core.search.hurdle import Design, Searched, with_spikes
from core.search.problem import Problem
from core.search.relevance import Relevance, relevance
from core.search.shapes import find_spikes, find_support
from core.search.strategies.large_tables import AutoSearch
from core.search.strategies.paper import maximum_likelihood, search_named
from core.search.strategies.series import blend_scales, suits_a_drift_alone
from core.search.strategies.small_tables import mix_exact, suits_exact

_SEARCHED = 0.85  # of the progress
_DEFAULT_OPTIONS, _DEFAULT_LIMITS = FitOptions(), FitLimits()

_SPANS_AHEAD = 1.0  # before a forecast is said to be out of range
_UNCHECKED = (
    "Forecasts from past origins broke down numerically, so the scores hold only within the "
    "table's span of time."
)


class _Fitted(NamedTuple):
    model: Model
    members: list[MemberReport]
    relevance: Relevance
    candidates: list[CandidateReport]
    notes: list[str]  # warnings about the request
    validation: Validation | None
    uncertainty: list[str]  # warnings about that


def train(
    table: Rows,
    options: FitOptions = _DEFAULT_OPTIONS,
    *,
    stream: Stream | None = None,
    limits: FitLimits = _DEFAULT_LIMITS,
    threads: int = 1,
    on_progress: Callable[[Progress], None] | None = None,
    journal: Journal | None = None,
) -> tuple[Model, Report]:
    """Fit rows in any units, on at most `threads` cores.

    With `more` rows, `table` is a fair sample. It chooses the model, which then learns from all.
    """
    check_problem(table, options, limits)
    total = len(table) + len(stream or ())
    if stream and options.method == "exact":
        check_exact_rows(
            total, replace(limits, max_exact_rows=min(limits.max_exact_rows, len(table)))
        )
    monitor = Monitor(options.time_limit, on_progress, journal)
    # Sparse fits run threads of their own. An exact one is all large products, which suit BLAS's.
    blas_threads, own_threads = (threads, 1) if options.method == "exact" else (1, threads)
    with threadpool_limits(blas_threads, user_api="blas"):
        rows, units, copied, warnings, stream = cleaned(table, options, stream)
        problem = Problem(rows, options, find_support(rows, options), copied, stream=stream)
        if suits_a_drift_alone(problem):
            fitted = _series(problem, monitor, own_threads)
            total = len(table)
        else:
            fitted = _searched(problem, units, limits, monitor, own_threads)
        if problem.time_axis and options.method == "auto":
            fitted = _checked_ahead(fitted, problem, monitor, own_threads)
    assert fitted.validation
    model, margins = fitted.model, margins_for(fitted.relevance.effects)
    if problem.time_axis and model.members[0].drift:
        margins[problem.time_axis.input] = _SPANS_AHEAD
    may_keep = options.keep_rows and options.method == "auto"
    latest = history(rows) if may_keep and problem.is_series else None
    runs = table if may_keep and total <= MOST_RUNS else None
    beside = len(latest.time) if latest else 0, len(runs or ())
    kept = max(*beside, *(member.kept_rows for member in model.all_members))
    return replace(model, n_rows=total, kept_rows=kept, margins=margins, runs=runs), Report(
        method=options.method,
        rows=total,
        members=fitted.members,
        candidates=fitted.candidates,
        validation=fitted.validation,
        relevance=fitted.relevance.shares.tolist(),
        warnings=warnings + fitted.notes + fitted.uncertainty,
        shape=describe_shape(model) if options.method == "auto" else None,
        history=latest,
        seconds=monitor.seconds,
    )


def _searched(
    problem: Problem, units: Indices, limits: FitLimits, monitor: Monitor, threads: int
) -> _Fitted:
    rows, splits = problem.rows, _splits(problem, units)
    spikes = find_spikes(rows.y, problem.support) if problem.is_shaped else []
    monitor.allot(_SEARCHED / (len(spikes) + 2) if spikes else 1.0)
    search = partial(_search, limits=limits)
    plain = search(Fitter(problem, splits, monitor, threads))
    design = with_spikes(plain, spikes, search, _SEARCHED)
    model, members = _finished(design)
    return _Fitted(
        model,
        members,
        relevance(rows, splits, design.predict),
        assessment.candidate_reports(design.rest),
        _request_warnings(design.rest, limits),
        *assessment.validation(design),
    )


def _splits(problem: Problem, units: Indices) -> list[Split]:
    options, rows, holdout = problem.options, problem.rows, problem.options.holdout
    groups = None if rows.group is None else int(units.max()) + 1
    if problem.time_axis and problem.is_series:
        # `auto` learns the other columns' effects here, and is asked for forecasts later.
        groups, units = None, problem.time_axis.blocks(rows)
        holdout = "random" if options.method == "auto" else "last"
    folds = problem.plan.folds_for(groups) if options.method == "auto" else 1
    return make_splits(units, holdout, folds, options.seed)


def _series(problem: Problem, monitor: Monitor, threads: int) -> _Fitted:
    assert problem.time_axis
    monitor.begin("learning the trend and seasons", 0.5)
    rows = problem.rows
    mixture, members = blend_scales(problem, Forecaster(problem.time_axis, True, True, threads))
    model, everything = _model(rows, mixture), np.random.default_rng(0).permutation(len(rows))
    shares = relevance(
        rows, [Split(everything, everything)], lambda asked: model.predict(asked[0].X)
    )
    return _Fitted(model, members, shares, [], [], None, [])


def _checked_ahead(fitted: _Fitted, problem: Problem, monitor: Monitor, threads: int) -> _Fitted:
    """With drifts, if it has none yet, that are as wide as forecasts from past origins call for."""
    assert problem.time_axis
    monitor.begin("forecasting from past origins", 1.0)
    model, rows, is_alone = fitted.model, problem.rows, fitted.validation is None
    forecaster = Forecaster(problem.time_axis, is_alone, problem.options.keep_rows, threads)
    model = model if is_alone else model.remade(rows, forecaster.with_drifts)
    members = [replace(m, structure=replace(m.structure, drift=True)) for m in fitted.members]
    fitted = fitted._replace(model=model, members=members)
    try:
        forecasts = forecaster.check(model, rows)
    except np.linalg.LinAlgError:
        if is_alone:
            raise numerical_failure() from None
        return fitted._replace(uncertainty=[*fitted.uncertainty, _UNCHECKED])
    fitted = fitted._replace(model=widened(model, rows, forecasts.widening))
    if fitted.validation and not problem.is_series:
        return fitted._replace(validation=with_forecasts(fitted.validation, forecasts))
    validation, uncertainty = series_validation(forecasts)
    return fitted._replace(validation=validation, uncertainty=uncertainty)


def _search(fitter: Fitter, limits: FitLimits) -> Searched:
    problem = fitter.problem
    allowed = _most_pseudo_inputs(problem, limits)
    most = min(problem.options.pseudo_inputs or allowed, allowed)
    if problem.options.method != "auto":
        return Searched(fitter, search_named(fitter, problem.plan, allowed))
    if suits_exact(problem, limits):
        return Searched(fitter, mix_exact(fitter, most))
    return Searched(fitter, AutoSearch(fitter, problem.plan, most).run())


def _most_pseudo_inputs(problem: Problem, limits: FitLimits) -> int:
    return min(limits.max_pseudo_inputs, problem.distinct_rows)


def _finished(design: Design) -> tuple[Model, list[MemberReport]]:
    rows, spikes = design.whole.problem.rows, []
    for value, searched, link in design.gates:
        design.whole.monitor.allot(_SEARCHED)
        spikes.append(Spike(value, _mixture(searched)[0], link))
    design.whole.monitor.allot(1.0)
    mixture, reports = _mixture(design.rest)
    return _model(rows, mixture, tuple(spikes)), reports


def _model(rows: Rows, mixture: Mixture, spikes: tuple[Spike, ...] = ()) -> Model:
    low, high = rows.X.min(axis=0), rows.X.max(axis=0)
    return Model(
        mixture.members, low, high, len(rows), 0, None, mixture.support, spikes, stand_ins(rows)
    )


def _mixture(searched: Searched) -> tuple[Mixture, list[MemberReport]]:
    fitter, choices = searched
    if fitter.problem.options.regularize:
        fits = polished(fitter, choices)
    else:
        fits = [maximum_likelihood(fitter, choices[0].candidate)]
    reports = [
        MemberReport(choice.weight, assessment.as_fitted(choice.candidate), fit.optimum.report)
        for choice, fit in zip(choices, fits, strict=True)
    ]
    return Mixture((*conditioned_members(fitter, choices, fits),), fitter.problem.support), reports


def _request_warnings(searched: Searched, limits: FitLimits) -> list[str]:
    (fitter, choices), warnings = searched, []
    options, most = fitter.problem.options, _most_pseudo_inputs(fitter.problem, limits)
    if (options.pseudo_inputs or 0) > most:
        warnings.append(
            f"`pseudo_inputs` was lowered from {options.pseudo_inputs} to {most}, "
            "the number of distinct rows."
        )
    if left := fitter.problem.groups_without_terms:
        warnings.append(
            f"The {left} smallest groups have no effect of their own, and are predicted as new "
            "ones are. To give them one, train without `group`, and list it in `categorical`."
        )
    if fitter.monitor.cut_short:
        warnings.append(
            f"Training reached its time limit of {options.time_limit:g} s and kept the best fit "
            "so far. Raise `time_limit` for a better model."
        )
    reached = choices[0].candidate.structure.pseudo_inputs or 0
    if reached < min(options.pseudo_inputs or 0, most):
        warnings.append(f"The search ended at {reached} pseudo-inputs, short of `pseudo_inputs`.")
    return warnings
