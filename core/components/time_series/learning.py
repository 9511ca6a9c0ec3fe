"""Laying a time series out on some rows, and finding the variances of its kernels."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from core.components.base import Component, Learning
from core.components.time_series.kernel import TimeKernel
from core.components.time_series.sites import MOST_SITES, Clock, Sites, thinned
from core.data.rows import Rows
from core.data.time_axis import TimeAxis
from core.fitting.journal import fingerprint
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


class Learned(NamedTuple):
    """The fields of a `TimeSeries` that follow its base."""

    clock: Clock
    kernel: TimeKernel
    variances: Array
    noise_factor: float
    noise_share: float
    width: float
    sites: Sites
    report: OptimizerReport


def learn_time_series(
    base: Component,
    rows: Rows,
    learning: Learning,
    reach: float,
    start: dict[tuple[str, ...], Array],
) -> Learned:
    """`start` may hold log variances to begin from, under the names of their kernels."""
    time_axis, c = learning.time_axis, learning.signal_variance
    assert time_axis
    may_keep = time_axis.is_series and learning.options.keep_rows
    is_alone = may_keep and not base.first.has_mean
    rows = recent_rows(rows, time_axis) if is_alone else rows
    times, series = time_axis.times(rows), rows.group_input
    span = float(np.ptp(times)) or time_axis.step
    count = 1 if series is None else len(np.unique(rows.X[:, series]))
    by_row = may_keep and len(rows) <= _LEARNED_SITES
    if not by_row and (not time_axis.is_series or count * _FEWEST_BINS > _LEARNED_SITES):
        series, count = None, 1
    bins = min(_LEARNED_SITES // count, _BINS, max(len(rows) // count // _ROWS_PER_BIN, 2))
    width, step = 0.0 if by_row else 1.0 / bins, max(time_axis.step / span, 1e-9)
    since = float(times[-1]) if time_axis.input in base.inputs_read else None
    clock = Clock(time_axis.input, series, float(times[0]), span, since)
    periods = tuple(p / span for p in time_axis.periods if p / span > _BINS_PER_SEASON * width)
    kernel = TimeKernel(max(step, width), periods, series is not None, reach)
    sites = (unbinned := clock.sites(base, rows)).binned(width)
    sites = sites.taking(thinned(len(sites.time), MOST_SITES))

    usual = np.array([*(_USUAL[name] for name in kernel.names), _USUAL_NOISE * is_alone])
    if not is_alone:  # the earlier components have taken much of the target's variance
        usual[:-1] += math.log(max(sites.residual.var(), c * sites.noise.mean()))
    scaled = sites._replace(noise=c * sites.noise, known=c * sites.known)
    logs, report = _optimum(kernel, scaled, usual, start.get(tuple(kernel.names), usual), learning)
    share = factor = math.exp(logs[-1])
    if width:  # components that never saw the time took its effect for noise
        effect = max(sites.residual.var() - c * sites.noise.mean(), 0.0) * (since is None)
        share = max(1.0 - effect / (unbinned.residual.var() + 1e-300), _LEAST_NOISE_SHARE)
    return Learned(clock, kernel, np.exp(logs[:-1]) / c, factor, float(share), width, sites, report)


def recent_rows(rows: Rows, time_axis: TimeAxis) -> Rows:
    """The latest rows, and some from further back if those would show too little of a season."""
    times = time_axis.times(rows)
    first = np.searchsorted(times, times[-1] - _SEASONS_KEPT * max(time_axis.periods, default=0.0))
    rows = rows[min(int(first), max(len(rows) - _LEARNED_SITES, 0)) :]
    return rows[thinned(len(rows), _LEARNED_SITES)]


def _optimum(
    kernel: TimeKernel, sites: Sites, usual: Array, start: Array, learning: Learning
) -> tuple[Array, OptimizerReport]:
    """The log variances and the log noise factor that maximise their posterior."""
    n, z, journal = len(sites.time), sites.residual, learning.journal
    most, is_late = learning.most_iterations(_ITERATIONS), False

    def outcome(entry: Array) -> tuple[Array, OptimizerReport]:
        ending: Ending = "converged" if entry[0] < most else "max_iterations"
        return entry[2:], OptimizerReport(
            "time_limit" if is_late else ending, int(entry[0]), float(entry[1]) / n
        )

    sums = (float(np.abs(values).sum()) for values in (*sites, usual, start))
    key = fingerprint(kernel.names, kernel.reach, n, most, *sums)
    if journal and (entry := journal.recall(key)) is not None:
        return outcome(entry)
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

    def step(intermediate_result: OptimizeResult) -> None:
        nonlocal is_late
        if is_late := not learning.on_iteration(float(intermediate_result.fun) / n):
            raise StopIteration

    options: Any = {"maxiter": most, "gtol": 5 * _TOLERANCE, "ftol": _TOLERANCE / n / 10}
    bounds = [(mean - 18.0, mean + 12.0) for mean in usual.tolist()]
    best = minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, callback=step, options=options
    )
    entry = np.concatenate([[best.nit, best.fun], best.x])
    if journal and not is_late:
        journal.record(key, entry)
    return outcome(entry)
