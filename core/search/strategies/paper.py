"""The paper's methods, fitted as asked. Only G and the restart are chosen by validation."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from core.components.time_series.component import TimeSeries
from core.data.duplicates import units
from core.data.splits import make_splits
from core.fitting.optimizer import Optimum
from core.search.candidates import Candidate, Proposal, Specification, Weighted
from core.search.fitter import Fitter
from core.search.folds import Fold
from core.search.problem import Problem
from core.search.refit import refitted
from core.search.strategies.base import HeldOutStrategy

_BATCH = 8  # fits that are held in memory at once


class Paper(HeldOutStrategy):
    name, calibrates, removes_outliers = "paper", False, False

    def suits(self, problem: Problem) -> bool:
        return problem.options.method != "auto"

    def skips(self, problem: Problem, *, has_hurdle: bool) -> Iterator[tuple[str, str]]:
        if problem.time_axis:
            yield TimeSeries.title, "The paper's methods have none. `method: auto` forecasts."

    def folds(self, problem: Problem) -> list[Fold]:
        rows, options = problem.rows, problem.options
        if problem.time_axis and problem.is_series:
            [split] = make_splits(problem.time_axis.blocks(rows), "last", 1, options.seed)
        else:
            [split] = make_splits(units(rows), options.holdout, 1, options.seed)
        return [Fold.of(problem, split)]

    def choose(self, fitter: Fitter) -> list[Weighted]:
        problem, options, validation = fitter.problem, fitter.problem.options, fitter.validation
        iterations, rows = _iterations(problem), problem.plan.growing_rows
        proposals = [
            _with_warm_up(problem, Proposal(spec, iterations, restart=restart, rows=rows))
            for restart in range(options.restarts if options.regularize else 1)
            for spec in _specifications(problem)
        ]

        def nlpd(candidate: Candidate) -> float:
            alone = validation.predictions([Weighted.uncalibrated(candidate)])
            return -float(validation.log_density(alone).mean())

        share, best = 0.85 if options.regularize else 0.4, list[Candidate]()
        for first in range(0, len(proposals), _BATCH):
            batch = proposals[first : first + _BATCH]
            fitted = fitter.run(batch, "fitting", share * (first + len(batch)) / len(proposals))
            best = sorted(best + fitted, key=nlpd)
            while len(best) > 1:
                best.pop().fits.clear()  # each holds M×M factors, and the report needs none
        return [Weighted.uncalibrated(best[0])]

    def refit(self, fitter: Fitter, mixture: list[Weighted]) -> list[Optimum | None]:
        if fitter.problem.options.regularize:
            return refitted(fitter, mixture)
        return [_maximum_likelihood(fitter, mixture[0].candidate)]


def _iterations(problem: Problem) -> int:
    return problem.options.max_iterations or problem.tuning.paper_iterations


def _specifications(problem: Problem) -> list[Specification]:
    options, method = problem.options, problem.options.method
    # Few inputs need few pseudo-inputs: with too many, FITC is just the exact GP.
    usual = round(math.sqrt(len(problem.rows) * min(problem.n_inputs / 2, 4)))
    size = options.pseudo_inputs or int(np.clip(usual, *problem.tuning.paper_pseudo_inputs))
    spec = Specification(
        objective=None if method == "exact" else options.objective or "fitc",
        pseudo_inputs=None if method == "exact" else min(size, problem.most_pseudo_inputs),
        kernel=options.kernel or "rbf",
        pseudo_noise="hs" in method,
        noise_function=bool(options.noise_function),
        priors="weak" if options.regularize else "none",
        single_precision=options.regularize,
        early_stopping="nlpd" if options.regularize else "none",
        likelihood=problem.likelihoods[0],
    )
    wanted = [options.dimensions] if options.dimensions else problem.tuning.paper_dimensions
    sizes = sorted({min(G, problem.n_inputs) for G in wanted})
    if "pca" in method:
        return [replace(spec, principal_components=G) for G in sizes]
    return [replace(spec, dimensions=G) for G in sizes] if "dr" in method else [spec]


def _with_warm_up(problem: Problem, proposal: Proposal) -> Proposal:
    """Start with spare pseudo-inputs and keep the best, since a misplaced one cannot move far."""
    size, tuning = proposal.spec.pseudo_inputs or 0, problem.tuning
    with_spares = min(3 * size // 2, problem.most_pseudo_inputs)
    pays = size <= min(len(problem.rows) // tuning.rows_per_spare, tuning.paper_pseudo_inputs[1])
    if not (problem.options.regularize and pays and size < with_spares):
        return proposal
    spec = replace(proposal.spec, pseudo_inputs=with_spares, noise_function=False)
    iterations = min(proposal.iterations, tuning.warm_up_iterations)
    return replace(
        proposal, warm_up=replace(proposal, spec=spec, iterations=iterations, time_share=1 / 3)
    )


def _maximum_likelihood(fitter: Fitter, candidate: Candidate) -> Optimum:
    """The paper's fit: every row, no priors, and the restart with the best likelihood."""
    options, monitor = fitter.problem.options, fitter.monitor
    iterations, best = _iterations(fitter.problem), list[Optimum]()
    monitor.begin("fitting all rows", 0.97, iterations * options.restarts)

    def consider(optimum: Optimum | None) -> None:
        best[:] = [min(filter(None, [*best, optimum]), key=lambda o: o.report.objective)]

    for restart in range(options.restarts):
        proposal = Proposal(candidate.spec, iterations, restart=restart)
        if monitor.has_time():
            with suppress(np.linalg.LinAlgError):
                [fit] = fitter.share([partial(fitter.fit_all_rows, proposal, None)], [proposal])
                consider(fit.optimum)
    if not best or monitor.cut_short:
        consider(candidate.fits[0].optimum)
    return best[0]
