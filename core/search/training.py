"""Rows and options in, a model and its report out."""

from collections.abc import Callable
from dataclasses import replace

from threadpoolctl import threadpool_limits

from core.model.trained import Model, margins_for
from core.options import FitLimits, FitOptions, check_problem
from core.report import MemberReport, Progress, Report
from core.rows import Rows
from core.search import assessment
from core.search.auto import AutoSearch
from core.search.candidates import Fitter
from core.search.finish import conditioned_members, polished
from core.search.mixing import Choice
from core.search.monitor import Monitor
from core.search.named import maximum_likelihood, search_named
from core.search.problem import Problem
from core.search.small_tables import mix_exact, suits_exact
from core.search.splits import make_splits

_DEFAULT_OPTIONS, _DEFAULT_LIMITS = FitOptions(), FitLimits()


def train(
    rows: Rows,
    options: FitOptions = _DEFAULT_OPTIONS,
    *,
    limits: FitLimits = _DEFAULT_LIMITS,
    threads: int = 1,
    on_progress: Callable[[Progress], None] | None = None,
) -> tuple[Model, Report]:
    """Fit rows in any units, on at most `threads` cores."""
    check_problem(rows, options, limits)
    monitor = Monitor(options.time_limit, on_progress)
    # Sparse fits run threads of their own. An exact one is all large products, which suit BLAS's.
    blas_threads, own_threads = (threads, 1) if options.method == "exact" else (1, threads)
    with threadpool_limits(blas_threads, user_api="blas"):
        problem = Problem(rows, options)
        plan = problem.plan
        folds = plan.folds if options.method == "auto" else 1
        splits = make_splits(len(rows), options.holdout, folds, options.seed)
        fitter = Fitter(problem, splits, monitor, own_threads)
        allowed = min(limits.max_pseudo_inputs, problem.distinct_rows)
        most = min(options.pseudo_inputs or allowed, allowed)
        if options.method != "auto":
            choices = search_named(fitter, plan, allowed)
        elif suits_exact(problem, limits):
            choices = mix_exact(fitter, most)
        else:
            choices = AutoSearch(fitter, plan, most).run()
        if options.regularize:
            fits = polished(fitter, choices)
        else:
            fits = [maximum_likelihood(fitter, choices[0].candidate)]
        members = tuple(conditioned_members(fitter, choices, fits))
        model = Model(
            members,
            rows.X.min(axis=0),
            rows.X.max(axis=0),
            len(rows),
            max(m.kept_rows for m in members),
        )
        validation = assessment.validation(fitter, choices)
        relevance = assessment.relevance(model, rows.X)
        return replace(model, margins=margins_for(relevance)), Report(
            method=options.method,
            rows=len(rows),
            members=[
                MemberReport(
                    choice.weight, assessment.as_fitted(choice.candidate), fit.optimum.report
                )
                for choice, fit in zip(choices, fits, strict=True)
            ],
            candidates=assessment.candidate_reports(fitter, choices),
            validation=validation,
            relevance=relevance,
            warnings=_request_warnings(fitter, most, choices)
            + assessment.quality_warnings(validation),
            seconds=monitor.seconds,
        )


def _request_warnings(fitter: Fitter, most_pseudo_inputs: int, choices: list[Choice]) -> list[str]:
    options, warnings = fitter.problem.options, []
    if (options.pseudo_inputs or 0) > most_pseudo_inputs:
        warnings.append(
            f"`pseudo_inputs` was lowered from {options.pseudo_inputs} to {most_pseudo_inputs}, "
            "the number of distinct rows."
        )
    if fitter.monitor.cut_short:
        warnings.append(
            f"Training reached its time limit of {options.time_limit:g} s and kept the best fit "
            "so far. Raise `time_limit` for a better model."
        )
    reached = choices[0].candidate.structure.pseudo_inputs or 0
    if options.pseudo_inputs and reached < most_pseudo_inputs:
        warnings.append(f"The search ended at {reached} pseudo-inputs, short of `pseudo_inputs`.")
    return warnings
