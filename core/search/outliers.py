"""A few targets that are far from what all the others predict, such as typing slips.

A tail that is really there thins out by degrees. Wild rows lie beyond a gap in it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import bdtrc

from core.data.rows import Rows
from core.data.splits import Split
from core.data.time_axis import find_time_axis
from core.fitting.monitor import Monitor
from core.numerics.arrays import Array, Indices, Mask
from core.options import FitOptions
from core.search.candidates import Fitter
from core.search.problem import Problem
from core.search.strategies.large_tables import plain_structure
from core.search.trials import LINEAR_TERMS, Trial

_FEWEST_ROWS = 15
_SAMPLE, _SIZE, _ITERATIONS = 2000, 32, 20
_SUSPECT, _WILD = 4.0, 8.0  # in robust standard deviations
_SURPRISE = 9.0  # a smooth tail has such a gap once in e⁹ times
_MOST_SHARE = 0.02
_NEIGHBOURS = 6
_MOST_CHECKED = 200  # against their neighbours: more than so many are no accident of a place


def wild_rows(rows: Rows, options: FitOptions) -> Indices:
    varied = len(rows) - np.unique(rows.y, return_counts=True)[1].max()
    most = int(min(max(3, _MOST_SHARE * varied), 0.15 * (varied + 1)))
    none = np.zeros(0, np.intp)
    if len(rows) < _FEWEST_ROWS or not most:
        return none
    low, high = np.sort(rows.y)[[most, -1 - most]]
    reach = (high - low) / 4
    tamed = replace(rows, y=rows.y.clip(low - reach, high + reach))
    suspects = none
    try:
        for known in (tamed, rows):
            distances, places = _distances(rows, known, suspects, options)
            ranked = np.argsort(-distances)
            suspects = ranked[:most][distances[ranked[:most]] > _SUSPECT]
            if not suspects.size:
                return none
    except np.linalg.LinAlgError:
        return none
    wild = np.sort(ranked[: _beyond_a_gap(distances[ranked], most)])
    if not 0 < len(wild) <= _MOST_CHECKED:
        return wild
    alone = [_stands_alone(rows.y, row, len(wild), places) for row in wild]
    return wild[alone & _have_usual_inputs(rows.X, wild) & ~_follow_time(rows, wild)]


def _distances(
    rows: Rows, known: Rows, suspects: Indices, options: FitOptions
) -> tuple[Array, Array]:
    """Of each target from a quick fit to the known rows but the suspects, and the rows' places."""
    order = np.random.default_rng(options.seed).permutation(len(rows))
    sample = known[order[~np.isin(order, suspects)][:_SAMPLE]]
    if not (np.ptp(sample.y) > 0 and np.ptp(sample.X, axis=0).any()):
        return np.zeros(len(rows)), rows.X
    problem = Problem(sample, FitOptions(seed=options.seed))
    structure = replace(
        plain_structure(min(_SIZE, problem.distinct_rows), LINEAR_TERMS),
        target_transform=list(problem.targets)[-1],
        input_warp=True,
    )
    everything = np.arange(len(sample))
    fitter = Fitter(problem, [Split(everything, everything)], Monitor(None, None), 1)
    fit = fitter.fit_all_rows(Trial(structure, _ITERATIONS), None, map)
    scaled = problem.targets[structure.target_transform].standardised(
        rows, problem.scaled(structure, rows.X)
    )
    f = fit.moments(scaled.X)
    noise = f.noise / np.minimum(rows.part("weight"), 1.0) + scaled.part("noise_sd") ** 2
    z = np.abs(scaled.y - f.mean) / np.sqrt(f.latent + noise)
    # A target on a coarse grid can be exactly right in most rows.
    step = np.diff(np.unique(problem.standardised(structure, everything).y)).min(initial=1.0)
    usual = max(float(np.quantile(z, 0.68)), 0.3 * step / float(np.sqrt(np.median(noise))), 0.01)
    return z / usual, fit.point.hyper.input_map.apply(scaled.X)


def _beyond_a_gap(descending: Array, most: int) -> int:
    """In a tail that falls as a power, k · log(rₖ/rₖ₊₁) is exponential, with one mean for all k."""
    below = min(max(12, most), len(descending) // 2)
    ratios = -np.diff(np.log(np.maximum(descending[: most + below + 1], 0.1)))
    ranks = np.arange(1, len(ratios) + 1)
    for k in range(most, 0, -1):
        if descending[k - 1] > _WILD and ratios[k - 1] > np.log(2.0):
            usual = (ratios[k : k + below] * ranks[:below]).mean()
            if k * ratios[k - 1] > _SURPRISE * usual:
                return k
    return 0


def _have_usual_inputs(X: Array, wild: Indices) -> Mask:
    """An elephant among mice is no slip."""
    others = np.delete(X, wild, axis=0)
    low, high = others.min(axis=0), others.max(axis=0)
    return np.asarray((np.abs(X[wild] - (low + high) / 2) <= high - low).all(axis=1))


def _follow_time(rows: Rows, wild: Indices) -> Mask:
    """A peak that returns with its season is no slip, and nor is a jump that has lasted so far."""
    if not (time_axis := find_time_axis(rows)) or not time_axis.is_series:
        return np.zeros(len(wild), np.bool_)
    times = time_axis.times(rows)
    lags = np.abs(times[wild, None] - times[wild])
    latest = times[wild] >= times[-1] - (len(wild) - 0.5) * time_axis.step
    follows: Mask = latest & (latest.sum() > 1)
    for period in time_axis.periods:
        is_back = (np.abs(lags - period) < 0.9 * time_axis.step) & (lags > 0)
        follows |= is_back.any(axis=1)
    return follows


def _stands_alone(y: Array, row: int, count: int, places: Array) -> bool:
    """Not if its neighbours lean its way."""
    distances = cdist(places[[row]], places)[0]
    distances[row] = np.inf
    near = np.sort(y[np.argpartition(distances, _NEIGHBOURS)[:_NEIGHBOURS]])
    # So many of them may be wild as well, by chance.
    chances = bdtrc(np.arange(3), _NEIGHBOURS, (count - 1) / len(y)) * count
    spare = int((chances > 0.01).sum().clip(max=2))
    least, most = near[spare], near[-1 - spare]
    return bool(max(y[row] - most, least - y[row]) > most - least)
