"""A small table gets a mixture of unlike exact GPs, each under firm priors.

A search would overfit the few rows that could be held out. Here those rows only tilt the weights
and scale the variances.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist, squareform

from core.gp.hyperparameters import best_signal_variance
from core.likelihoods.base import Likelihood
from core.likelihoods.gaussian import Gaussian
from core.options import FitOptions
from core.search.candidates import (
    ALL_TERMS,
    LINEAR_TERMS,
    Candidate,
    Proposal,
    Specification,
    Weighted,
)
from core.search.fitter import Fitter
from core.search.problem import Problem
from core.search.strategies.base import (
    HeldOutStrategy,
    as_requested,
    calibrated_or_the_mean,
    unused_field,
)


class SmallTables(HeldOutStrategy):
    name = "small_tables"

    def suits(self, problem: Problem) -> bool:
        most = min(problem.plan.budget.most_exact_rows, problem.limits.max_exact_rows)
        is_narrow = problem.n_inputs <= problem.tuning.most_exact_inputs
        return not problem.stream and len(problem.rows) <= most and is_narrow

    def obstacle(self, options: FitOptions) -> str | None:
        unused = unused_field(options, "pseudo_inputs", "objective", "dimensions")
        return options.kept_rows_obstacle or unused

    def choose(self, fitter: Fitter) -> list[Weighted]:
        problem, tuning, stacker = fitter.problem, fitter.problem.tuning, fitter.stacker
        specs = _credible_without_noise(fitter) or _noisy(problem)
        iterations = problem.plan.budget.pilot_iterations
        proposals = [
            Proposal(spec, iterations * (2 if spec.objective else 1), restart=restart)
            for restart in range(problem.options.restarts)
            for spec in dict.fromkeys(as_requested(problem, spec) for spec in specs)
        ]
        candidates = fitter.run(proposals, "fitting", 0.8, racing=True)
        if tuning.uses("credible_only"):  # evenness would give a share to a clearly wrong fit
            best = stacker.losses(min(candidates, key=stacker.solo_loss)).nlpd
            is_worse = partial(fitter.validation.is_beyond_chance, standard_errors=tuning.clearly)
            candidates = [c for c in candidates if not is_worse(stacker.losses(c).nlpd - best)]
        mixture = stacker.stack(candidates, tuning.small_table_members, tuning.small_table_evenness)
        has_signal = problem.rows.group_input is not None or any(
            _has_evidence(fitter, m.candidate) for m in mixture
        )
        # It may not narrow: a few easy rows must not overrule the likelihood of them all.
        return calibrated_or_the_mean(fitter, mixture, has_signal=has_signal)


def _has_evidence(fitter: Fitter, candidate: Candidate) -> bool:
    """Whether its evidence beats plain noise's, which can be clear where held-out rows are not."""
    tuning, gains = fitter.problem.tuning, []
    for fold, (_, optimum) in zip(fitter.folds, candidate.fits, strict=True):
        if candidate.spec.objective or not optimum:
            return False
        rows = fold.standardised(candidate.spec, fold.split.fit)
        y, weight = rows.y, rows.part("weight")
        _, plain = best_signal_variance(float(weight @ y**2), -float(np.log(weight).sum()), len(y))
        gains.append(plain - optimum.penalised)
    # The median, since a fold whose targets are all equal has unbounded evidence.
    least = tuning.least_evidence + tuning.chance_evidence * fitter.problem.n_inputs
    return float(np.median(gains)) > least


def _smooth(likelihood: Likelihood) -> Specification:
    terms = (*LINEAR_TERMS, "level_slope")
    return Specification(
        None, kernel="rbf", terms=terms, priors="firm", early_stopping="none", likelihood=likelihood
    )


def _rough(problem: Problem, likelihood: Likelihood) -> Specification:
    is_warped = problem.may_learn_a_warp
    return replace(_smooth(likelihood), kernel="matern32", terms=ALL_TERMS, learned_warp=is_warped)


def _noisy(problem: Problem) -> list[Specification]:
    (plain, *others), tuning = problem.likelihoods, problem.tuning
    specs, skewed = [rough := _rough(problem, plain)], problem.has_skewed_inputs
    if tuning.uses("exact_heteroscedastic"):
        unwarped = replace(rough, kernel="matern52", learned_warp=False, input_warp=skewed)
        specs.append(replace(unwarped, noise_function=True))
    if tuning.uses("exact_linear"):
        specs.append(replace(_smooth(plain), terms=LINEAR_TERMS, priors="stiff"))
    specs += [replace(s, likelihood=other, input_warp=skewed) for other in others for s in specs]
    G, has_rows = tuning.narrow_projection, len(problem.rows) >= tuning.rows_for_a_projection
    if problem.n_inputs > G and has_rows and tuning.uses("small_projection"):
        # Priors cannot hold back so many weights, so this one is sparse, and is stopped early.
        size = min(problem.plan.first_size, problem.most_pseudo_inputs)
        specs.append(Specification("vfe", size, "rbf", G, terms=("slope",), likelihood=plain))
    return specs


def _interpolating(problem: Problem) -> list[Specification]:
    """For the runs of a simulator: a response surface, and a smooth GP for what that leaves."""
    specs = []
    for transform in dict.fromkeys(likelihood.transform for likelihood in problem.likelihoods):
        smooth = replace(_smooth(Gaussian(transform, problem.support)), noise_free=True)
        if problem.n_inputs <= problem.tuning.most_multiplied_inputs:
            smooth = replace(smooth, terms=(*smooth.terms, "product"))
        specs += [smooth, replace(smooth, kernel="matern52")]
    return [as_requested(problem, spec) for spec in specs]


def _credible_without_noise(fitter: Fitter) -> list[Specification]:
    """The fits whose evidence rules out noise and roughness. A few held-out rows could not tell."""
    problem, tuning = fitter.problem, fitter.problem.tuning
    has_noise = problem.options.noise_function or problem.rows.noise_sd is not None
    if has_noise or len(problem.rows) > tuning.most_noise_free_rows:
        return []
    if _has_near_duplicates(problem) or _is_mostly_tied(problem) or not tuning.uses("noise_free"):
        return []
    fitter.monitor.begin("looking for noise", 0.1)

    def evidence(spec: Specification) -> float:
        proposal = Proposal(spec, problem.plan.budget.pilot_iterations)
        try:
            optimum = fitter.fit_all_rows(proposal, None).optimum
        except np.linalg.LinAlgError:
            return -math.inf
        assert optimum
        return float(spec.likelihood.transform.log_slope(problem.rows.y).sum()) - optimum.penalised

    without = {spec: evidence(spec) for spec in _interpolating(problem)}
    least = max(without.values()) - tuning.least_evidence
    rough = as_requested(problem, _rough(problem, problem.likelihoods[0]))
    if any(evidence(replace(rival, noise_free=False)) >= least for rival in (*without, rough)):
        return []
    return [spec for spec, value in without.items() if value > least]


def _has_near_duplicates(problem: Problem) -> bool:
    """Two exports of one row, even if one was rounded, would pass for proof of no noise."""
    rows = problem.inputs(_smooth(problem.likelihoods[0])).standardised(problem.rows)
    distances = squareform(pdist(rows.X[:, [given.kind != "summary" for given in rows.inputs]]))
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    return bool(nearest.min() <= problem.tuning.near_duplicate * np.median(nearest))


def _is_mostly_tied(problem: Problem) -> bool:
    """Equal targets pass for proof of no noise, and a fit through the odd one out swings wide."""
    counts = np.unique(problem.rows.y, return_counts=True)[1]
    return bool(counts.max() > problem.tuning.most_tied * len(problem.rows))
