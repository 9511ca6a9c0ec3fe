"""Rows and options in, a model and its report out."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from core.data.rows import Rows
from core.data.stream import Stream
from core.fitting.journal import Journal
from core.fitting.monitor import Monitor
from core.model.description import describe_shape, history
from core.model.trained import MOST_RUNS, Model, margins_for
from core.options import FitLimits, FitOptions, check_exact_rows, check_problem
from core.report import Progress, Report
from core.search.cleaning import cleaned, gathered
from core.search.fitter import Resources
from core.search.problem import Problem
from core.search.skipped import skipped
from core.search.strategies import STRATEGIES
from core.search.strategies.base import Strategy
from core.search.tuning import TUNED, Tuning

_DEFAULT_OPTIONS, _DEFAULT_LIMITS = FitOptions(), FitLimits()
_SPANS_AHEAD = 1.0  # before a forecast is said to be out of range


def train(
    table: Rows,
    options: FitOptions = _DEFAULT_OPTIONS,
    *,
    groups: Sequence[str] = (),
    stream: Stream | None = None,
    limits: FitLimits = _DEFAULT_LIMITS,
    threads: int = 1,
    on_progress: Callable[[Progress], None] | None = None,
    journal: Journal | None = None,
    tuning: Tuning = TUNED,
) -> tuple[Model, Report]:
    """Fit rows in any units, on at most `threads` cores.

    With a stream, `table` is a fair sample. It chooses the model, which then learns from all rows.
    `groups` names each code of the group, for the report.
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
        problem = Problem(table, options, limits, tuning, stream=stream, groups=groups)
        warnings = list[str]()
        if stream and not _strategy(problem).reads_a_stream:
            problem, warnings = gathered(problem)
            total = len(problem.rows)
        problem, more = cleaned(problem, removes_outliers=_strategy(problem).removes_outliers)
        strategy, warnings = _strategy(problem), warnings + more
        fitted = strategy.fit(problem, Resources(monitor, threads), STRATEGIES)
    margins = margins_for(fitted.relevance.effects)
    if fitted.forecaster and problem.time_axis:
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
        skipped=skipped(problem, strategy, fitted._replace(model=model)),
        seconds=monitor.seconds,
    )


def _strategy(problem: Problem) -> Strategy:
    return next(strategy for strategy in STRATEGIES if strategy.can_fit(problem))
