"""Rows and options in, a model and its report out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from core.components.time_series.component import TimeSeries
from core.data.rows import Rows
from core.data.stream import Stream
from core.fitting.journal import Journal
from core.fitting.monitor import Monitor
from core.model.description import describe_shape, history
from core.model.member import Member
from core.model.trained import MOST_RUNS, Model, margins_for
from core.options import FitLimits, FitOptions, check_exact_rows, check_problem
from core.report import Progress, Report
from core.search.backtest import backtest
from core.search.cleaning import cleaned
from core.search.fitter import Resources, numerical_failure
from core.search.problem import Problem
from core.search.skipped import skipped
from core.search.strategies import STRATEGIES
from core.search.strategies.base import Fitted
from core.search.tuning import TUNED, Tuning

_DEFAULT_OPTIONS, _DEFAULT_LIMITS = FitOptions(), FitLimits()
_SPANS_AHEAD = 1.0  # before a forecast is said to be out of range
_UNCHECKED = (
    "The backtest broke down numerically, so the scores hold only within the table's span of time."
)


def train(
    table: Rows,
    options: FitOptions = _DEFAULT_OPTIONS,
    *,
    stream: Stream | None = None,
    limits: FitLimits = _DEFAULT_LIMITS,
    threads: int = 1,
    on_progress: Callable[[Progress], None] | None = None,
    journal: Journal | None = None,
    tuning: Tuning = TUNED,
) -> tuple[Model, Report]:
    """Fit rows in any units, on at most `threads` cores.

    With a stream, `table` is a fair sample. It chooses the model, which then learns from all rows.
    """
    check_problem(table, options, limits)
    total, is_auto = len(table) + len(stream or ()), options.method == "auto"
    if stream and options.method == "exact":
        check_exact_rows(
            total, replace(limits, max_exact_rows=min(limits.max_exact_rows, len(table)))
        )
    monitor = Monitor(options.time_limit, on_progress, journal)
    # Sparse fits run threads of their own. An exact one is all large products, which suit BLAS's.
    blas_threads, threads = (threads, 1) if options.method == "exact" else (1, threads)
    with threadpool_limits(blas_threads, user_api="blas"):
        problem, warnings = cleaned(Problem(table, options, limits, tuning, stream=stream))
        strategy = next(strategy for strategy in STRATEGIES if strategy.can_fit(problem))
        fitted = strategy.fit(problem, Resources(monitor, threads), STRATEGIES)
        total = total if fitted.validation else len(table)  # a series alone reads no stream
        margins = margins_for(fitted.relevance.effects)
        if is_auto and problem.time_axis:
            fitted = _forecasting(fitted, problem, Resources(monitor, threads))
            margins[problem.time_axis.input] = _SPANS_AHEAD
    assert fitted.validation
    if monitor.cut_short:
        warnings.append(
            f"Training reached its time limit of {options.time_limit:g} s and kept the best fit "
            "so far. Raise `time_limit` for a better model."
        )
    may_keep = options.keep_rows and is_auto
    runs = table if may_keep and total <= MOST_RUNS else None
    model = replace(fitted.model, n_rows=total, margins=margins, runs=runs)
    return model, Report(
        method=options.method,
        rows=total,
        members=fitted.members,
        candidates=list(fitted.candidates),
        validation=fitted.validation,
        relevance=fitted.relevance.shares.tolist(),
        warnings=[*warnings, *fitted.request_warnings, *fitted.validation_warnings],
        shape=describe_shape(model) if is_auto else None,
        history=history(problem.rows) if may_keep and problem.is_series else None,
        strategy=strategy.name,
        skipped=skipped(problem, strategy, model),
        seconds=monitor.seconds,
    )


def _forecasting(fitted: Fitted, problem: Problem, resources: Resources) -> Fitted:
    """Give each member a time series if it has none, as wide as a backtest calls for."""
    resources.monitor.begin("backtesting", 1.0, 200)
    rows, learning = problem.rows, resources.learning(problem)

    def extended(members: Sequence[Member], rows: Rows) -> list[Member]:
        return resources.in_parallel(lambda m: m.extended(TimeSeries, rows, learning) or m, members)

    model = fitted.model.changed(rows, extended) if fitted.validation else fitted.model
    pairs = zip(fitted.members, model.members, strict=True)
    members = [replace(told, structure=member.structure(told.structure)) for told, member in pairs]
    fitted = fitted._replace(model=model, members=members)
    try:
        forecasts = backtest(model, problem, resources)
    except np.linalg.LinAlgError:
        if not fitted.validation:
            raise numerical_failure() from None
        return fitted._replace(validation_warnings=[*fitted.validation_warnings, _UNCHECKED])
    fitted = fitted._replace(model=model.changed(rows, forecasts.widened))
    if fitted.validation and not problem.is_series:
        return fitted._replace(validation=forecasts.added_to(fitted.validation))
    validation, warnings = forecasts.report()
    return fitted._replace(validation=validation, validation_warnings=warnings)
