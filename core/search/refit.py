"""From chosen candidates to members that have seen every row."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from core.components.base import Component, ResidualComponent
from core.components.gp.component import GaussianProcess
from core.data.query import Query
from core.fitting.optimizer import Optimum
from core.model.member import Member
from core.numerics.blocks import OrderedMap
from core.report import MemberReport, OptimizerReport
from core.search.calibration import applied_to_refit
from core.search.candidates import Candidate, Proposal, Weighted
from core.search.fitter import Fitter, numerical_failure

_NOT_OPTIMISED = OptimizerReport("converged", 0, 0.5 * math.log(2 * math.pi * math.e))
_FARTHEST_CENTRE = 8.0  # standard deviations


def refitted(
    fitter: Fitter, mixture: Sequence[Weighted], most: int | None = None
) -> list[Optimum | None]:
    """Give each GP at most so many more iterations, on all rows."""
    proposals = [
        Proposal(replace(c.spec, residual=None), _iterations(fitter, c, len(mixture), most), c)
        for c, *_ in mixture
    ]
    fitter.monitor.begin("refitting on all rows", 0.97, sum(p.iterations for p in proposals))
    return fitter.share(
        [partial(_refit, fitter, *pair) for pair in enumerate(proposals)], proposals
    )


def _iterations(fitter: Fitter, candidate: Candidate, members: int, most: int | None) -> int:
    """As many as can be afforded, and fewer if the held-out rows had soon called a halt."""
    plan, tuning, spec = fitter.problem.plan, fitter.problem.tuning, candidate.spec
    optima = [fit.optimum for fit in candidate.fits if fit.optimum]
    if not optima or not tuning.uses("refit"):
        return 0
    if spec.priors in ("firm", "stiff"):  # its priors hold it back, and no held-out rows did
        return plan.exact_refit_iterations
    size = (spec.pseudo_inputs or plan.rows) + len(optima[0].predictor.hyper.terms or ())
    useful = min(optimum.useful_iterations for optimum in optima)
    affordable = plan.refit_iterations(size, members)
    # VFE needs its pseudo-inputs to cover every row that it conditions on, and is slow to overfit.
    least = 0 if spec.objective == "fitc" else min(4 * useful, tuning.refit_iterations)
    return min(affordable, most or affordable, max(least, useful // 4))


def _refit(
    fitter: Fitter, place: int, proposal: Proposal, map_blocks: OrderedMap
) -> Optimum | None:
    assert proposal.parent
    # Members start from different folds, which makes their errors less alike.
    start = proposal.parent.fits[place % len(proposal.parent.fits)].optimum
    if not (start and proposal.iterations and fitter.monitor.has_time()):
        return start
    try:
        final = fitter.fit_all_rows(proposal, start, map_blocks).optimum
    except np.linalg.LinAlgError:
        return start
    assert final
    # The search's ending is the one that tells a user something, unless time ran out here.
    ending = "time_limit" if final.report.ending == "time_limit" else start.report.ending
    return replace(
        final, report=OptimizerReport(ending, start.report.iterations, final.report.objective)
    )


def final_members(
    fitter: Fitter, mixture: Sequence[Weighted], optima: Sequence[Optimum | None]
) -> tuple[tuple[Member, ...], list[MemberReport]]:
    """Condition each member on all rows, and give it its calibration."""
    fitter.monitor.begin("conditioning on all rows", 1.0)
    pairs = list(zip(mixture, optima, strict=True))
    tasks = [partial(_member, fitter, place, *pair) for place, pair in enumerate(pairs)]
    members, reports = fitter.share(tasks, [Proposal(m.candidate.spec) for m in mixture]), []
    for member, (weighted, optimum) in zip(members, pairs, strict=True):
        report = optimum.report if optimum else _NOT_OPTIMISED
        structure = member.structure(weighted.candidate.structure)
        reports.append(MemberReport(member.weight, structure, report))
    return (*members,), reports


def _member(
    fitter: Fitter, place: int, weighted: Weighted, optimum: Optimum | None, map_blocks: OrderedMap
) -> Member:
    problem, (spec, fits) = fitter.problem, (weighted.candidate.spec, weighted.candidate.fits)
    if optimum is None:
        member = fitter.all_rows.intercept_only(spec.likelihood).member
        member = applied_to_refit(fitter.validation, weighted, member)
        return _centred(member, float(problem.weighted_y.mean()))
    inputs = replace(problem.inputs(spec), is_snapped=False)
    process: Component = GaussianProcess(inputs, optimum.posterior)
    for residual in fits[place % len(fits)].member.components[1:]:
        assert isinstance(residual, ResidualComponent)
        process = replace(residual, base=process)
    member = Member(process, weighted.likelihood, optimum.signal_variance)
    learning = fitter.resources.learning(problem, map_blocks)
    try:
        member = member.relearned(problem.rows, learning, problem.stream)
    except np.linalg.LinAlgError:
        raise numerical_failure() from None
    return applied_to_refit(fitter.validation, weighted, member)


def _centred(member: Member, mean: float) -> Member:
    """Move a member that ignores its inputs until it predicts this mean, despite any bound."""
    likelihood, transform = member.likelihood, member.likelihood.transform

    def moved(shift: float) -> Member:
        span = transform.span and (transform.span[0] - shift, transform.span[1] - shift)
        shifted = replace(transform, center=transform.center + shift * transform.spread, span=span)
        return replace(member, likelihood=replace(likelihood, transform=shifted))

    def excess(shift: float) -> float:
        return float(moved(shift).mean(Query(np.zeros((1, 0))))[0]) - mean

    if likelihood.is_linear or not excess(-_FARTHEST_CENTRE) < 0 < excess(_FARTHEST_CENTRE):
        return member
    return moved(brentq(excess, -_FARTHEST_CENTRE, _FARTHEST_CENTRE, xtol=1e-9))
