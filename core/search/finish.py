"""From chosen candidates to members that have seen every row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from core.components.neighbours.kriging import Kriging, most_kept_rows
from core.components.neighbours.learning import with_fitted_spread
from core.data.rows import Rows
from core.gp.exact import ExactPosterior
from core.gp.objective import Posterior
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.numerics.arrays import Indices
from core.numerics.blocks import OrderedMap
from core.search.candidates import Fitter, numerical_failure
from core.search.problem import Problem
from core.search.reweighting import reweighted
from core.search.trials import Candidate, Choice, Fit, Trial

_SHORT_FINISH = 10  # iterations that leave a held-out calibration as good as it was
_CLEARLY_WIDER = 1.5


def polished(fitter: Fitter, choices: Sequence[Choice]) -> list[Fit]:
    """Each choice after some more iterations, on all rows."""
    trials = [
        Trial(replace(c.structure, local=False), _iterations(fitter, c, len(choices)), c)
        for c, *_ in choices
    ]
    fitter.monitor.begin("finishing on all rows", 0.97, sum(trial.iterations for trial in trials))
    return fitter.share([partial(_polish, fitter, *pair) for pair in enumerate(trials)], trials)


def _iterations(fitter: Fitter, candidate: Candidate, members: int) -> int:
    """Fewer if the held-out rows had soon called a halt."""
    plan, structure = fitter.problem.plan, candidate.structure
    size = (structure.pseudo_inputs or plan.rows) + candidate.n_terms
    most, useful = plan.finishing_iterations(size, members), _useful_iterations(candidate)
    if fitter.problem.options.method == "auto":
        if not structure.objective:  # its priors hold it back, and no held-out rows did
            return plan.exact_finishing_iterations
        most = min(most, _SHORT_FINISH)
    # VFE needs its pseudo-inputs to cover every row that it conditions on, and is slow to overfit.
    least = 0 if structure.objective == "fitc" else min(4 * useful, _SHORT_FINISH)
    return min(most, max(least, useful // 4))


def _useful_iterations(candidate: Candidate) -> int:
    return min(fit.optimum.useful_iterations for fit in candidate.fits)


def _polish(fitter: Fitter, place: int, trial: Trial, map_blocks: OrderedMap) -> Fit:
    assert trial.parent
    # Members start from different folds, which makes their errors less alike.
    fit = trial.parent.fits[place % len(trial.parent.fits)]
    # A fit that never moved is the mean alone, which takes its variance from all rows.
    if (_useful_iterations(trial.parent) and not trial.iterations) or not fitter.monitor.has_time():
        return fit
    try:
        final = fitter.fit_all_rows(trial, fit, map_blocks)
    except np.linalg.LinAlgError:
        return fit
    # The search's ending is the one that tells a user something, unless time ran out here.
    report = replace(fit.optimum.report, objective=final.optimum.report.objective)
    if final.optimum.report.ending == "time_limit":
        report = replace(report, ending="time_limit")
    return Fit(replace(final.optimum, report=report), final.anchors, fit.local)


def conditioned_members(fitter: Fitter, choices: Sequence[Choice], fits: list[Fit]) -> list[Member]:
    fitter.monitor.begin("conditioning on all rows", 1.0)
    tasks = [partial(_member, fitter, *pair) for pair in zip(choices, fits, strict=True)]
    return fitter.share(tasks, [Trial(choice.candidate.structure, 0) for choice in choices])


def _member(fitter: Fitter, choice: Choice, fit: Fit, map_blocks: OrderedMap) -> Member:
    problem, structure, hyper = fitter.problem, choice.candidate.structure, fit.point.hyper
    inputs, c = problem.inputs(structure), fit.optimum.signal_variance
    prior: Posterior
    if structure.objective:
        prior = SparsePosterior.prior(hyper, structure.objective)
    else:
        no_rows = Rows(inputs.apply(problem.rows.X[:0]), np.zeros(0))
        prior = ExactPosterior.prior(hyper, no_rows if problem.options.method == "auto" else None)
    target = problem.targets[structure.target_transform]
    scale = _remaining_scale(fitter, choice, fit)
    member = Member(choice.weight, inputs, target, c * scale, prior, errors=choice.errors)
    try:
        rows, stream = member.standardised(problem.rows), problem.streamed(structure)
        if not isinstance(prior, SparsePosterior):
            return replace(member, posterior=prior.conditioned(rows, map_blocks))
        if structure.reweighted and choice.errors:
            start = fit.optimum.predictor
            posterior = reweighted(prior, start, rows, choice.errors, c * scale, map_blocks, stream)
            return replace(member, posterior=posterior)
        member = replace(member, posterior=prior.conditioned(rows, map_blocks, stream))
        if fit.local is None:
            return member
        kept = rows[_kept(problem, most_kept_rows(inputs.n_outputs))]
        predictor = member.posterior.predictor
        local = with_fitted_spread(Kriging(fit.local[1].settings, kept, predictor), predictor, c)
        return replace(member, local=local)
    except np.linalg.LinAlgError:
        raise numerical_failure() from None


def _kept(problem: Problem, most: int) -> Indices:
    """A fair sample in the table's order, so that appended rows push the earliest out."""
    rows, rng = len(problem.rows), np.random.default_rng(problem.options.seed)
    return np.sort(rng.choice(rows, min(rows, most), replace=False))


def _remaining_scale(fitter: Fitter, choice: Choice, fit: Fit) -> float:
    """The calibration, less what the fit on all rows has itself learned of the held-out errors.

    Otherwise an outlier or a drift among those rows would widen the variance twice.
    """
    if choice.variance_scale <= 1.0:
        return choice.variance_scale
    X = fitter.problem.scaled(choice.candidate.structure, fitter.held_out.rows.X)
    before = (choice.candidate.host or choice.candidate).held_out
    after = fit.optimum.predictor.moments(X).scaled(fit.optimum.signal_variance)
    widening = float(np.median((after.latent + after.noise) / (before.latent + before.noise)))
    if widening < _CLEARLY_WIDER:
        return choice.variance_scale
    return max(choice.variance_scale / widening, 1.0)
