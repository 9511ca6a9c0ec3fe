"""From chosen candidates to members that have seen every row."""

from dataclasses import replace

import numpy as np

from core.gp.exact import ExactPosterior
from core.gp.objective import Posterior
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.numerics.blocks import thread_map
from core.search.candidates import Fit, Fitter, Trial, numerical_failure
from core.search.mixing import Choice

_SHORT_FINISH = 10  # iterations that leave a held-out calibration as good as it was
_CLEARLY_WIDER = 1.5


def polished(fitter: Fitter, choice: Choice, fold: int, most: int, until: float) -> Fit:
    """More iterations, on all rows: fewer if the held-out rows had soon called a halt."""
    structure, fits = choice.candidate.structure, choice.candidate.fits
    fit = fits[fold % len(fits)]
    useful = min(f.optimum.useful_iterations for f in fits)
    if fitter.problem.options.method == "auto":
        most = min(most, _SHORT_FINISH)
    # VFE needs its pseudo-inputs to cover every row that it conditions on, and is slow to overfit.
    least = 0 if structure.objective == "fitc" else min(4 * useful, _SHORT_FINISH)
    iterations = min(most, max(least, useful // 4))
    fitter.monitor.begin("finishing on all rows", until, iterations)
    # A fit that never moved is the mean alone, which takes its variance from all rows.
    if (useful and not iterations) or not fitter.monitor.has_time():
        return fit
    try:
        final = fitter.fit_all_rows(Trial(structure, iterations), fit)
    except np.linalg.LinAlgError:
        return fit
    # The search's ending is the one that tells a user something, unless time ran out here.
    report = replace(fit.optimum.report, objective=final.optimum.report.objective)
    if final.optimum.report.ending == "time_limit":
        report = replace(report, ending="time_limit")
    return Fit(replace(final.optimum, report=report), final.anchors)


def conditioned_member(fitter: Fitter, choice: Choice, fit: Fit) -> Member:
    problem, structure, hyper = fitter.problem, choice.candidate.structure, fit.point.hyper
    prior: Posterior = (
        SparsePosterior.prior(hyper, structure.objective)
        if structure.objective
        else ExactPosterior.prior(hyper)
    )
    member = Member(
        choice.weight,
        problem.inputs(structure),
        problem.targets[structure.target_transform],
        fit.optimum.signal_variance * _remaining_scale(fitter, choice, fit),
        prior,
    )
    try:
        with thread_map(fitter.threads) as each:
            return member.conditioned(problem.rows, each)
    except np.linalg.LinAlgError:
        raise numerical_failure() from None


def _remaining_scale(fitter: Fitter, choice: Choice, fit: Fit) -> float:
    """The calibration, less what the fit on all rows has itself learned of the held-out errors.

    Otherwise an outlier or a drift among those rows would widen the variance twice.
    """
    if choice.variance_scale <= 1.0:
        return choice.variance_scale
    rows = np.concatenate([split.held_out for split in fitter.splits])
    X = fitter.problem.standardised(choice.candidate.structure, rows).X
    before = choice.candidate.held_out
    after = fit.optimum.predictor.moments(X).scaled(fit.optimum.signal_variance)
    widening = float(np.median((after.latent + after.noise) / (before.latent + before.noise)))
    if widening < _CLEARLY_WIDER:
        return choice.variance_scale
    return max(choice.variance_scale / widening, 1.0)
