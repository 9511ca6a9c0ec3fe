"""Outliers: a few targets far from what all the others predict, such as typing errors.

A tail that is really there thins out by degrees. Outliers lie beyond a gap in it.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import bdtrc

from core.data.rows import Rows
from core.data.time_axis import find_time_axis
from core.fitting.gp import Run
from core.numerics.arrays import Array, Indices, Mask
from core.options import FitOptions
from core.search.candidates import LINEAR_TERMS, Proposal, Specification
from core.search.folds import Fold
from core.search.problem import Problem
from core.search.tuning import Tuning


def find_outliers(rows: Rows, options: FitOptions, tuning: Tuning) -> Indices:
    varied = len(rows) - np.unique(rows.y, return_counts=True)[1].max()
    most = int(min(max(3, tuning.most_outlying * varied), 0.15 * (varied + 1)))
    none = np.zeros(0, np.intp)
    if len(rows) < tuning.rows_for_outliers or not most:
        return none
    low, high = np.sort(rows.y)[[most, -1 - most]]
    reach = (high - low) / 4
    tamed = replace(rows, y=rows.y.clip(low - reach, high + reach))
    suspects = none
    try:
        for known in (tamed, rows):
            distances, places = _distances(rows, known, suspects, options, tuning)
            ranked = np.argsort(-distances)
            suspects = ranked[:most][distances[ranked[:most]] > tuning.suspect_distance]
            if not suspects.size:
                return none
    except np.linalg.LinAlgError:
        return none
    outliers = np.sort(ranked[: _beyond_a_gap(distances[ranked], most, tuning)])
    if not 0 < len(outliers) <= tuning.most_checked_outliers:
        return outliers
    alone = [_stands_alone(rows.y, row, len(outliers), places, tuning) for row in outliers]
    return outliers[alone & _have_usual_inputs(rows.X, outliers) & ~_follow_time(rows, outliers)]


def _distances(
    rows: Rows, known: Rows, suspects: Indices, options: FitOptions, tuning: Tuning
) -> tuple[Array, Array]:
    """Each target's distance from a pilot fit that omits the suspects, and each row's point."""
    most_rows, size, iterations = tuning.outlier_pilot
    order = np.random.default_rng(options.seed).permutation(len(rows))
    sample = known[order[~np.isin(order, suspects)][:most_rows]]
    if not (np.ptp(sample.y) > 0 and np.ptp(sample.X, axis=0).any()):
        return np.zeros(len(rows)), rows.X
    problem = Problem(sample, FitOptions(seed=options.seed))
    size, likelihood = min(size, problem.most_pseudo_inputs), problem.likelihoods[-1]
    spec = Specification("vfe", size, input_warp=True, terms=LINEAR_TERMS, likelihood=likelihood)
    member, optimum = Fold.of_all_rows(problem).fit(
        Proposal(spec), None, Run(iterations, lambda _: True)
    )
    assert optimum
    scaled = problem.inputs(spec).standardised(likelihood.working_rows(rows))
    f = optimum.predictor.moments(scaled.X).scaled(member.signal_variance)
    noise = f.noise / np.minimum(rows.part("weight"), 1.0) + scaled.part("noise_sd") ** 2
    z = np.abs(scaled.y - f.mean) / np.sqrt(f.latent + noise)
    # A target on a coarse grid can be exactly right in most rows.
    step = np.diff(np.unique(likelihood.working_rows(sample).y)).min(initial=1.0)
    usual = max(float(np.quantile(z, 0.68)), 0.3 * step / float(np.sqrt(np.median(noise))), 0.01)
    return z / usual, optimum.predictor.hyper.input_map.apply(scaled.X)


def _beyond_a_gap(descending: Array, most: int, tuning: Tuning) -> int:
    """In a tail that falls as a power, k · log(rₖ/rₖ₊₁) is exponential, with one mean for all k."""
    below = min(max(12, most), len(descending) // 2)
    ratios = -np.diff(np.log(np.maximum(descending[: most + below + 1], 0.1)))
    ranks = np.arange(1, len(ratios) + 1)
    for k in range(most, 0, -1):
        if descending[k - 1] > tuning.outlying_distance and ratios[k - 1] > np.log(2.0):
            usual = (ratios[k : k + below] * ranks[:below]).mean()
            if k * ratios[k - 1] > tuning.gap_surprise * usual:
                return k
    return 0


def _have_usual_inputs(X: Array, outliers: Indices) -> Mask:
    """Whether each row's inputs are ordinary. An elephant among mice is no error."""
    others = np.delete(X, outliers, axis=0)
    low, high = others.min(axis=0), others.max(axis=0)
    return np.asarray((np.abs(X[outliers] - (low + high) / 2) <= high - low).all(axis=1))


def _follow_time(rows: Rows, outliers: Indices) -> Mask:
    """Whether each row is a peak that returns with its season, or a jump that has lasted."""
    if not (time_axis := find_time_axis(rows)) or not time_axis.is_series:
        return np.zeros(len(outliers), np.bool_)
    times = time_axis.ticks(rows)
    lags = np.abs(times[outliers, None] - times[outliers])
    latest = times[outliers] >= times[-1] - (len(outliers) - 0.5)
    follows: Mask = latest & (latest.sum() > 1)
    for period in time_axis.periods:
        is_back = (np.abs(lags - period) < 0.9) & (lags > 0)
        follows |= is_back.any(axis=1)
    return follows


def _stands_alone(y: Array, row: int, count: int, places: Array, tuning: Tuning) -> bool:
    """Whether none of a row's neighbours leans its way."""
    distances, k = cdist(places[[row]], places)[0], tuning.outlier_neighbours
    distances[row] = np.inf
    near = np.sort(y[np.argpartition(distances, k)[:k]])
    # So many of them may be outliers as well, by chance.
    chances = bdtrc(np.arange(3), k, (count - 1) / len(y)) * count
    spare = int((chances > 0.01).sum().clip(max=2))
    least, most = near[spare], near[-1 - spare]
    return bool(max(y[row] - most, least - y[row]) > most - least)
