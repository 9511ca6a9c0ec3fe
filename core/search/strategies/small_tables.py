"""`method: auto` on a small table: a mixture of unlike exact GPs, each under firm priors.

A search would overfit the few rows that could be held out. Here those rows only tilt the weights
and scale the variances.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

from core.gp.hyperparameters import best_signal_variance
from core.options import FitLimits, KernelName
from core.report import Structure
from core.search import stacking as mixing
from core.search.candidates import Fitter
from core.search.problem import Problem
from core.search.strategies.large_tables import (
    ALL_TERMS,
    LEAST_SCALE,
    MOST_WARPED_INPUTS,
    NARROW_PROJECTION,
    as_requested,
    or_the_mean,
)
from core.search.trials import LINEAR_TERMS, Candidate, Choice, Trial

_MOST_INPUTS = 500  # with more, a projection does better than a length scale for each
_ROWS_FOR_A_PROJECTION = 100
_MOST_RUNS = 100  # with more rows, a fit finds by itself that there is no noise
_NEAR_COPY = 0.01  # of the usual distance to the nearest row
_MOST_MULTIPLIED_INPUTS = 12
_LEAST_EVIDENCE = 1.5  # in nats, for one fit to rule another out
_CHANCE_EVIDENCE = 0.15  # what an input's hyperparameters can gain on pure noise


def suits_exact(problem: Problem, limits: FitLimits) -> bool:
    options = problem.options
    sparse_is_asked_for = options.pseudo_inputs or options.objective or options.dimensions
    most = min(problem.plan.most_exact_rows, limits.max_exact_rows)
    is_small = not problem.stream and len(problem.rows) <= most and problem.n_inputs <= _MOST_INPUTS
    return options.keep_rows and is_small and not sparse_is_asked_for


def mix_exact(fitter: Fitter, most_pseudo_inputs: int) -> list[Choice]:
    problem = fitter.problem
    structures = _credible_without_noise(fitter) or _noisy(problem, most_pseudo_inputs)
    iterations = problem.plan.scouting_iterations
    trials = [
        Trial(structure, iterations * (2 if structure.objective else 1), restart=restart)
        for restart in range(problem.options.restarts)
        for structure in dict.fromkeys(as_requested(problem, s) for s in structures)
    ]
    chosen = mixing.blend(fitter.held_out, fitter.run(trials, "fitting", 0.8, racing=True))
    # The likelihood of all the rows is not overruled by a few that happened to be easy.
    chosen = mixing.recalibrated(fitter.held_out, chosen, LEAST_SCALE)
    if any(_shows_a_signal(fitter, choice.candidate) for choice in chosen):
        return chosen
    return or_the_mean(fitter, chosen)


def _shows_a_signal(fitter: Fitter, candidate: Candidate) -> bool:
    """By its evidence against plain noise, which can be clear where a few held-out rows are not."""
    problem, structure = fitter.problem, candidate.structure
    if structure.objective:
        return False
    gains = []
    for split, fit in zip(fitter.splits, candidate.fits, strict=True):
        rows = problem.standardised(structure, split.fit)
        y, weight = rows.y, rows.part("weight")
        _, plain = best_signal_variance(float(weight @ y**2), -float(np.log(weight).sum()), len(y))
        gains.append(plain - fit.optimum.penalised)
    return float(np.mean(gains)) > _LEAST_EVIDENCE + _CHANCE_EVIDENCE * problem.n_inputs


def _smooth(problem: Problem) -> Structure:
    return Structure(
        method="exact",
        objective=None,
        kernel="rbf",
        pseudo_inputs=None,
        dimensions=None,
        noise_function=False,
        target_transform=next(iter(problem.targets)),
        input_warp=False,
        terms=("slope", "level", "level_slope"),
    )


def _rough(problem: Problem) -> Structure:
    is_warped = problem.n_inputs <= MOST_WARPED_INPUTS
    return replace(_smooth(problem), kernel="matern32", terms=ALL_TERMS, learned_warp=is_warped)


def _noisy(problem: Problem, most_pseudo_inputs: int) -> list[Structure]:
    smooth, skewed, D = _smooth(problem), problem.has_skewed_inputs, problem.n_inputs
    rough = _rough(problem)
    uneven = replace(
        smooth, kernel="matern52", terms=ALL_TERMS, input_warp=skewed, noise_function=True
    )
    linear = replace(smooth, terms=LINEAR_TERMS)
    structures = [rough, uneven, smooth, replace(rough, noise_function=True), linear]
    for transform in list(problem.targets)[1:]:
        structures += [
            replace(s, target_transform=transform, input_warp=skewed)
            for s in (rough, uneven, linear)
        ]
    if D > NARROW_PROJECTION and len(problem.rows) >= _ROWS_FOR_A_PROJECTION:
        # Priors cannot hold back so many weights, so this one is sparse, and is stopped early.
        size = min(problem.plan.first_size, most_pseudo_inputs)
        sparse = replace(smooth, objective="vfe", pseudo_inputs=size, terms=("slope",))
        structures.append(replace(sparse, method="spgp-dr", dimensions=NARROW_PROJECTION))
    return structures


def _interpolating(problem: Problem) -> list[Structure]:
    """For the runs of a simulator: a response surface, and a smooth GP for what that leaves."""
    smooth = replace(_smooth(problem), noise_free=True)
    if problem.n_inputs <= _MOST_MULTIPLIED_INPUTS:
        smooth = replace(smooth, terms=(*smooth.terms, "product"))
    kernels: tuple[KernelName, ...] = ("rbf", "matern52")
    return [
        replace(smooth, kernel=kernel, target_transform=transform)
        for transform in problem.targets
        for kernel in kernels
    ]


def _credible_without_noise(fitter: Fitter) -> list[Structure]:
    """None unless they rule out noise and roughness. A few held-out rows could not tell."""
    problem, rows = fitter.problem, len(fitter.problem.rows)
    has_noise = problem.options.noise_function or problem.rows.noise_sd is not None
    if rows > _MOST_RUNS or has_noise or _has_near_copies(problem):
        return []
    fitter.monitor.begin("looking for noise", 0.1)

    def evidence(structure: Structure) -> float:
        trial = Trial(structure, problem.plan.scouting_iterations)
        try:
            penalised = fitter.fit_all_rows(trial, None, map).optimum.penalised
        except np.linalg.LinAlgError:
            return -math.inf
        target = problem.targets[structure.target_transform]
        return float(target.log_slope(problem.rows.y).sum()) - penalised

    without = {s: evidence(s) for s in (as_requested(problem, s) for s in _interpolating(problem))}
    least = max(without.values()) - _LEAST_EVIDENCE
    rivals = [
        *(replace(s, noise_free=False) for s in without),
        as_requested(problem, _rough(problem)),
    ]
    if any(evidence(rival) >= least for rival in rivals):
        return []
    return [structure for structure, value in without.items() if value > least]


def _has_near_copies(problem: Problem) -> bool:
    """Two exports of one row, even if one was rounded, would pass for proof of no noise."""
    rows = problem.standardised(_smooth(problem), np.arange(len(problem.rows)))
    X = rows.X[:, [given.kind != "summary" for given in rows.inputs]]
    distances = squareform(pdist(X))
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    return bool(nearest.min() <= _NEAR_COPY * np.median(nearest))
