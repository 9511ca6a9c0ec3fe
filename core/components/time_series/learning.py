"""Giving a member a drift, whose variances maximise their posterior."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from core.components.time_series.component import MOST_SITES, Clock, Drift, Sites, thinned
from core.components.time_series.kernel import TimeKernel
from core.data.rows import Rows
from core.data.time_axis import TimeAxis
from core.model.member import Member
from core.numerics import blas
from core.numerics.arrays import Array
from core.report import Ending, OptimizerReport

# The usual log variance of each kernel, for a standardised target.
_USUAL = {"level": 0.0, "trend": -0.5, "walk": -1.3, "slope_walk": -2.0, "memory": -4.0}
_USUAL |= {"own_level": -1.0, "own_walk": -3.5, "own_memory": -4.5}
_USUAL |= {"season": -3.5, "smooth_season": -3.0, "season_walk": -3.5, "fixed_days": -4.5}
_USUAL_NOISE, _DOUBT = -3.5, 1.5
_LOWEST_PULL = 0.6  # the prior has a long lower tail, since a part may well be absent
_ITERATIONS, _TOLERANCE = 40, 0.02  # the latter in nats
_LEARNED_SITES, _BINS = 800, 300
_FEWEST_BINS, _ROWS_PER_BIN = 20, 4
_SEASONS_KEPT = _BINS_PER_SEASON = 4
_LEAST_NOISE_SHARE = 0.6
_REACH, _WARY_REACH = 10.0, 1.0  # in spans; the latter under a transform


class Learned(NamedTuple):
    member: Member
    evidence: float  # the log posterior of the kept targets, in their own units
    report: OptimizerReport


def with_drift(
    member: Member, rows: Rows, time_axis: TimeAxis, *, alone: bool, keep_rows: bool
) -> Learned:
    """If `alone`, the member's other parts are mute. One that it has is the starting point."""
    rows = _recent(rows, time_axis) if alone else rows
    times, series = time_axis.times(rows), rows.group_input
    span = float(np.ptp(times)) or time_axis.step
    count = 1 if series is None else len(np.unique(rows.X[:, series]))
    by_row = alone or (time_axis.is_series and keep_rows and len(rows) <= _LEARNED_SITES)
    if not by_row and (not time_axis.is_series or count * _FEWEST_BINS > _LEARNED_SITES):
        series, count = None, 1
    bins = min(_LEARNED_SITES // count, _BINS, max(len(rows) // count // _ROWS_PER_BIN, 2))
    width, step = 0.0 if by_row else 1.0 / bins, max(time_axis.step / span, 1e-9)
    since = float(times[-1]) if time_axis.input in member.inputs.used and not alone else None
    clock = Clock(time_axis.input, series, float(times[0]), span, since)
    periods = tuple(p / span for p in time_axis.periods if p / span > _BINS_PER_SEASON * width)
    reach = _REACH if member.target.name == "none" else _WARY_REACH
    reach = member.drift.kernel.reach if member.drift else reach
    kernel = TimeKernel(max(step, width), periods, series is not None, reach)
    sites = (each := member.sites(rows, clock)).binned(width)
    sites = sites.taking(thinned(len(sites.time), MOST_SITES))

    c = member.signal_variance
    usual = np.array([*(_USUAL[name] for name in kernel.names), _USUAL_NOISE * alone])
    if not alone:  # the other parts have taken much of the target's variance
        usual[:-1] += math.log(max(sites.residual.var(), c * sites.noise.mean()))
    start = usual
    if (old := member.drift) and old.kernel.names == kernel.names:
        start = np.log([*(c * old.variances), old.noise_factor])
    scaled = sites._replace(noise=c * sites.noise, known=c * sites.known)
    logs, loss, iterations = _optimum(kernel, scaled, usual, start)
    share = factor = math.exp(logs[-1])
    if width:  # parts that never saw the time took its effect for noise
        effect = max(sites.residual.var() - c * sites.noise.mean(), 0.0) * (since is None)
        share = max(1.0 - effect / (each.residual.var() + 1e-300), _LEAST_NOISE_SHARE)
    drift = Drift(clock, kernel, np.exp(logs[:-1]) / c, factor, float(share), width, sites)
    ending: Ending = "converged" if iterations < _ITERATIONS else "max_iterations"
    report = OptimizerReport(ending, iterations, loss / len(sites.time))
    evidence = float(member.target.log_slope(rows.y).sum()) - loss
    return Learned(replace(member, drift=drift), evidence, report)


def without_trend(member: Member) -> Member:
    """A starting point for `with_drift`."""
    assert member.drift
    return replace(
        member, drift=replace(member.drift, kernel=replace(member.drift.kernel, reach=0.0))
    )


def _recent(rows: Rows, time_axis: TimeAxis) -> Rows:
    """The latest, and where those would show too little of a season, some from further back."""
    times = time_axis.times(rows)
    first = np.searchsorted(times, times[-1] - _SEASONS_KEPT * max(time_axis.periods, default=0.0))
    rows = rows[min(int(first), max(len(rows) - _LEARNED_SITES, 0)) :]
    return rows[thinned(len(rows), _LEARNED_SITES)]


def _optimum(
    kernel: TimeKernel, sites: Sites, usual: Array, start: Array
) -> tuple[Array, float, int]:
    """The log variances and log noise factor, their negative log posterior, and the iterations."""
    n, z = len(sites.time), sites.residual
    parts = np.array([part.ravel() for part in kernel.parts(sites.when.as_column, sites.when)])

    def loss(logs: Array) -> tuple[float, Array]:
        variances, factor = np.exp(logs[:-1]), math.exp(logs[-1])
        L_inv = sites.whitener((variances @ parts).reshape(n, n), factor)
        whitened, misfit = L_inv @ z, (logs - usual) / _DOUBT
        alpha, twice_dK = whitened @ L_inv, blas.inverse_from_factor(L_inv)
        blas.add_outer(twice_dK, alpha, -alpha)
        pull = np.maximum(misfit, -_LOWEST_PULL)
        value = (
            0.5 * whitened @ whitened + pull @ (misfit - pull / 2) - np.log(L_inv.diagonal()).sum()
        )
        slopes = np.append(
            variances * (parts @ twice_dK.ravel()), twice_dK.diagonal() @ (factor * sites.noise)
        )
        return float(value), 0.5 * slopes + pull / _DOUBT

    options: Any = {"maxiter": _ITERATIONS, "gtol": 5 * _TOLERANCE, "ftol": _TOLERANCE / n / 10}
    bounds = [(mean - 18.0, mean + 12.0) for mean in usual.tolist()]
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.x, float(best.fun), int(best.nit)
