"""Choosing each series' kernel and scale from a pool, under a prior that all the series teach.

The pool is drawn from a broad prior, and then again round the kernels that suit the series, as
in adaptive importance sampling. Expectation-maximisation gives each kernel its share of the
series. A series then takes the mean of its own posterior, so a short one stays near the others.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from core.components.time_series.evidence import Evidence
from core.components.time_series.kernel import Layout
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap

_LONGEST_SPAN = 300.0  # in steps: a longer series is no steadier for its length
_LASTING_SEASONS = 8  # a season changes no faster than if the span held so many
_NOISE_SHARES = (0.02, 0.95)
_FLAT_SERIES, _EM_STEPS = 10.0, 10  # the broad prior counts for so many series
_JITTER = 0.45  # of the prior's spread, at least, round a series' own kernel
_MOST_SERIES, _FEWEST_SERIES = 1000, 100  # that teach; the others choose among their kernels
_WORK = 2.5e9  # multiply-adds for the pool, about, within the next two limits
_FEWEST_KERNELS, _MOST_KERNELS = 320, 2000
_FEWEST_OFFERED = 40
_ROUNDS = 6  # after the first, which draws twice as many


def broad_prior(layout: Layout, span: float, noise: float) -> tuple[Array, Array]:
    """The mean and spread of each of a kernel's entries, for series of `span` steps.

    Variances are shares of a series' own, of which noise seems to be `noise`. Those that add up
    are for the whole span.
    """
    n, signal = math.log(min(max(span, 8.0), _LONGEST_SPAN)), math.log(1.0 - noise)
    entries = [(math.log(noise), 2.5), (signal - 1.3 - n, 2.5), (signal - 4.0, 2.5)]
    entries += [(signal - 1.0 - 2 * n, 2.5)] * 2  # the slopes
    entries += [(1.2, 1.2), (n - 1.9, 1.2), (n + 1.1, 0.9)]  # their steps, after the memory's
    lives = [max(n, math.log(_LASTING_SEASONS * period)) for period in layout.periods]
    for life in lives:
        entries += [(-3.0, 3.5), (1.5, 1.0), (-1.5 - life, 2.5), (1.5, 1.0)]
    for life in lives[:1]:
        entries += [(-0.5 - 2 * life, 3.5), (life, 1.2)]
    mean, spread = np.transpose(entries)
    return mean, spread


def _noise_share(evidence: Evidence) -> float:
    """What the changes from step to step, or from season to season, say of a usual series."""
    panel, x = evidence.panel, evidence.values[:, 0]
    if np.isin(x, (0.0, 1.0)).all():  # whether something happens is mostly chance
        return _NOISE_SHARES[1]
    variances = panel.means((x - panel.each_row(panel.means(x))) ** 2)
    shares, places = np.ones(len(variances)), panel.places
    for lag in (1, *map(round, evidence.layout.periods[:1])):
        squares = panel.sums((x - np.roll(x, lag)) ** 2 * (places >= lag))
        counts = panel.lengths - lag
        shares = np.where(
            counts > 3, np.minimum(shares, squares / (2 * counts * variances + 1e-300)), shares
        )
    return float(
        np.clip(np.median(shares[variances > 0]) if variances.any() else 1.0, *_NOISE_SHARES)
    )


class Choice(NamedTuple):
    kernels: Array  # [S, entries]
    scales: Array  # [S, A], the posterior chance of each


class _Pool(NamedTuple):
    kernels: Array
    shares: Array  # [kernels, A], of all the series

    def weights(self, logs: Array) -> Array:
        """Each series' posterior, given its log evidence [S, kernels, A]."""
        weights: Array = softmax(logs + np.log(self.shares), axis=(1, 2))
        return weights

    def choice(self, logs: Array) -> Choice:
        weights = self.weights(logs)
        return Choice(weights.sum(axis=2) @ self.kernels, weights.sum(axis=1))


def choose(
    evidence: Evidence,
    effort: float,
    rng: np.random.Generator,
    goes_on: Callable[[], bool],
    map_blocks: OrderedMap,
) -> Choice:
    """Spend about `effort` times the usual work, in rounds for as long as `goes_on` allows."""
    count, affordable = len(evidence.panel.numbers), _WORK / evidence.work
    taught_by = int(np.clip(count * affordable / _FEWEST_KERNELS, _FEWEST_SERIES, _MOST_SERIES))
    # A sample spares little unless it is a small one, since all must then be scored again.
    is_sampled = 2 * taught_by < count
    sample = evidence.of_series(rng.permutation(count) < taught_by) if is_sampled else evidence
    size = effort * np.clip(_WORK / sample.work, _FEWEST_KERNELS, _MOST_KERNELS)
    pool, logs = _adapted(sample, math.ceil(size / (_ROUNDS + 2) / 2), rng, goes_on, map_blocks)
    if not is_sampled:
        return pool.choice(logs)
    offered = math.ceil(effort * np.clip(affordable, _FEWEST_OFFERED, _FEWEST_KERNELS))
    likeliest = np.argsort(-pool.shares.sum(axis=1))[:offered]
    pool = _Pool(pool.kernels[likeliest], pool.shares[likeliest])
    return pool.choice(evidence.under(pool.kernels, map_blocks))


def _adapted(
    evidence: Evidence,
    pairs: int,
    rng: np.random.Generator,
    goes_on: Callable[[], bool],
    map_blocks: OrderedMap,
) -> tuple[_Pool, Array]:
    """Draw so many opposite pairs of kernels a round. Also gives the evidence under them all."""
    spans = evidence.panel.spans
    mean, spread = broad_prior(
        evidence.layout, float(np.median(spans)) + 1.0, _noise_share(evidence)
    )
    centres, spreads = np.tile(mean, (2 * pairs, 1)), np.tile(spread, (2 * pairs, 1))
    drawn, logs = list[Array](), list[Array]()
    while True:
        offsets = spreads[-pairs * (2 - bool(drawn)) :]
        offsets = offsets * rng.standard_normal(offsets.shape)
        drawn.append(np.vstack([centres[-len(offsets) :] + sign * offsets for sign in (1, -1)]))
        logs.append(evidence.under(drawn[-1], map_blocks))
        kernels, all_logs = np.vstack(drawn), np.hstack(logs)
        proposed = logsumexp(_log_densities(kernels, centres, spreads), axis=1)
        prior = softmax(_log_densities(kernels, mean[None], spread[None])[:, 0] - proposed)
        pool = _Pool(kernels, _shares(all_logs, prior))
        if len(drawn) > _ROUNDS or not goes_on():
            return pool, all_logs
        weights = pool.weights(all_logs[np.resize(rng.permutation(len(all_logs)), pairs)]).sum(
            axis=2
        )
        means = weights @ kernels
        variances = np.maximum(weights @ kernels**2 - means**2, 0.0) + (_JITTER * spread) ** 2
        centres, spreads = np.vstack([centres, means]), np.vstack([spreads, np.sqrt(variances)])


def _log_densities(kernels: Array, centres: Array, spreads: Array) -> Array:
    """Each kernel's log density under each of some Gaussians, less a constant."""
    precisions = spreads**-2
    squares = kernels**2 @ precisions.T - 2.0 * kernels @ (centres * precisions).T
    logs: Array = -0.5 * squares - np.sum(0.5 * centres**2 * precisions + np.log(spreads), axis=1)
    return logs


def _shares(logs: Array, prior: Array) -> Array:
    """The share of all series that has each kernel and scale, given their evidence [S, K, A]."""
    likelihoods = np.exp(logs - logs.max(axis=(1, 2), keepdims=True)).reshape(len(logs), -1)
    shares = flat = np.repeat(prior, logs.shape[2]) / logs.shape[2] + 1e-300
    for _ in range(_EM_STEPS * (len(logs) > 1)):
        shares = shares * ((1.0 / (likelihoods @ shares)) @ likelihoods) + _FLAT_SERIES * flat
        shares /= shares.sum()
    return np.asarray(shares.reshape(logs.shape[1:]))
