"""Rows and options in, a model and its report out."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from core.model.asked import stand_ins
from core.model.description import describe_shape
from core.model.mixture import Mixture
from core.model.spikes import Spike
from core.model.trained import Model, margins_for
from core.options import FitLimits, FitOptions, check_problem
from core.report import MemberReport, Progress, Report
from core.rows import Rows
from core.search import assessment
from core.search.auto import AutoSearch
from core.search.candidates import Fitter
from core.search.cleaning import cleaned
from core.search.design import Design, Searched, with_spikes
from core.search.finish import conditioned_members, polished
from core.search.monitor import Monitor
from core.search.named import maximum_likelihood, search_named
from core.search.problem import Problem
from core.search.relevance import relevance
from core.search.shapes import find_spikes, find_support
from core.search.small_tables import mix_exact, suits_exact
from core.search.splits import make_splits

_SEARCHED = 0.85  # of the progress
_DEFAULT_OPTIONS, _DEFAULT_LIMITS = FitOptions(), FitLimits()


def train(
    table: Rows,
    options: FitOptions = _DEFAULT_OPTIONS,
    *,
    limits: FitLimits = _DEFAULT_LIMITS,
    threads: int = 1,
    on_progress: Callable[[Progress], None] | None = None,
) -> tuple[Model, Report]:
    """Fit rows in any units, on at most `threads` cores."""
    check_problem(table, options, limits)
    monitor = Monitor(options.time_limit, on_progress)
    # Sparse fits run threads of their own. An exact one is all large products, which suit BLAS's.
    blas_threads, own_threads = (threads, 1) if options.method == "exact" else (1, threads)
    with threadpool_limits(blas_threads, user_api="blas"):
        rows, units, copied, warnings = cleaned(table, options)
        problem = Problem(rows, options, find_support(rows, options), copied)
        groups = None if rows.group is None else int(units.max()) + 1
        folds = problem.plan.folds_for(groups) if options.method == "auto" else 1
        splits = make_splits(units, options.holdout, folds, options.seed)
        spikes = find_spikes(rows.y, problem.support) if problem.is_shaped else []
        monitor.allot(_SEARCHED / (len(spikes) + 2) if spikes else 1.0)
        search = partial(_search, limits=limits)
        plain = search(Fitter(problem, splits, monitor, own_threads))
        design = with_spikes(plain, spikes, search, _SEARCHED)
        model, members = _finished(design)
        validation, doubts = assessment.validation(design)
        shares, effects = relevance(design)
        return replace(model, n_rows=len(table), margins=margins_for(effects)), Report(
            method=options.method,
            rows=len(table),
            members=members,
            candidates=assessment.candidate_reports(design.rest),
            validation=validation,
            relevance=shares.tolist(),
            warnings=warnings + _request_warnings(design.rest, limits) + doubts,
            shape=describe_shape(model) if options.method == "auto" else None,
            seconds=monitor.seconds,
        )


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
    model = Model(
        mixture.members,
        rows.X.min(axis=0),
        rows.X.max(axis=0),
        len(rows),
        support=mixture.support,
        spikes=tuple(spikes),
        stand_ins=stand_ins(rows),
    )
    return replace(model, kept_rows=max(m.kept_rows for m in model.all_members)), reports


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
