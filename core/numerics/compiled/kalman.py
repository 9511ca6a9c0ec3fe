"""The Kalman filter and smoother of structural time series (Durbin and Koopman, 2012, ch. 4).

The first m states fade towards 0, and the others are random walks. A fading state i is a slope if
`feeds[i]` names a random walk, which then gains its integral. Before row t, fading state i is
multiplied by `moves[t, 0, i]`, and the walk gains it times `moves[t, 1, i]`. The row then observes
`H[t]` times the state.

Each loop works on many series, of which number s has the rows `bounds[s]` to `bounds[s + 1]`.
"""

import math

import numpy as np

from core.numerics.arrays import Array, Indices
from core.numerics.compiled import compiled

_BLOCK = 128  # columns, whose states stay in the processor's nearest cache


@compiled
def covariances(
    Ps: Array,
    rates: Array,
    timescales: Array,
    feeds: Indices,
    bounds: Indices,
    gaps: Array,
    H: Array,
    noise: Array,
    jumps: Array,
    jumping: Array,
) -> tuple[Array, Array, Array]:
    """Give each row's move, P·h and innovation variance, and update `Ps` [S, d, d] in place.

    `rates` [S, d] has the stationary variance of each fading state, and the variance that each
    walk gains in a step. Before row t, the states gain the further variances
    `jumps[t] @ jumping`. A row with infinite `noise` is not observed.
    """
    (n, d), m = H.shape, len(feeds)
    moves, gains, F = np.empty((n, 2, m)), np.empty((n, d)), np.empty(n)
    kept, fed, coupled, added = np.empty(m), np.zeros(m), np.zeros(m), np.empty(d)
    for s in range(len(Ps)):
        P, gap = Ps[s], -1.0
        for t in range(bounds[s], bounds[s + 1]):
            if gaps[t] != gap:
                gap = gaps[t]
                for i in range(d):
                    added[i] = rates[s, i] * gap
                for i in range(m):
                    variance, tau = rates[s, i], timescales[s, i]
                    lost = -math.expm1(-gap / tau)
                    kept[i], added[i] = 1.0 - lost, variance * lost * (2.0 - lost)
                    if feeds[i] >= 0:
                        fed[i], coupled[i] = tau * lost, variance * tau * lost**2
                        spread = max(2.0 * (gap / tau - lost) - lost**2, 0.0)
                        added[feeds[i]] += variance * tau**2 * spread
            for i in range(m):
                walk, keep, feed = max(feeds[i], 0), kept[i], fed[i]
                moves[t, 0, i], moves[t, 1, i] = keep, feed
                for j in range(d):
                    P[walk, j] += feed * P[i, j]
                for j in range(d):
                    P[i, j] *= keep
                for j in range(d):
                    P[j, walk] += feed * P[j, i]
                    P[j, i] *= keep
                P[walk, i] += coupled[i]
                P[i, walk] += coupled[i]
            for i in range(d):
                P[i, i] += added[i]
            for kind in range(len(jumping)):
                if jumps[t, kind]:
                    for i in range(d):
                        P[i, i] += jumps[t, kind] * jumping[kind, i]
            explained = 0.0
            for i in range(d):
                total = 0.0
                for j in range(d):
                    total += P[i, j] * H[t, j]
                gains[t, i] = total
                explained += total * H[t, i]
            F[t] = max(explained, 0.0) + noise[t]
            precision = 1.0 / F[t]
            for i in range(d):
                share = gains[t, i] * precision
                for j in range(d):
                    P[i, j] -= share * gains[t, j]
    return moves, gains, F


@compiled
def innovations(
    means: Array,
    feeds: Indices,
    bounds: Indices,
    moves: Array,
    H: Array,
    gains: Array,
    F: Array,
    Y: Array,
) -> Array:
    """Give the one-step errors of each column of Y [n, B], and update `means` [S, d, B].

    The states go in pairs, which halves the traffic to memory, so d must be even.
    """
    d, columns = H.shape[1], Y.shape[1]
    errors, a, v = np.empty_like(Y), np.empty((d, _BLOCK)), np.empty(_BLOCK)
    for s in range(len(means)):
        for first in range(0, columns, _BLOCK):
            size = min(_BLOCK, columns - first)
            for i in range(d):
                for b in range(size):
                    a[i, b] = means[s, i, first + b]
            for t in range(bounds[s], bounds[s + 1]):
                for i in range(len(feeds)):
                    walk, keep, feed = max(feeds[i], 0), moves[t, 0, i], moves[t, 1, i]
                    for b in range(size):
                        v[b] = feed * a[i, b]
                        a[i, b] *= keep
                    for b in range(size):
                        a[walk, b] += v[b]
                for b in range(size):
                    v[b] = Y[t, first + b]
                for i in range(0, d, 2):
                    h, next_h = H[t, i], H[t, i + 1]
                    for b in range(size):
                        v[b] -= h * a[i, b] + next_h * a[i + 1, b]
                precision = 1.0 / F[t]
                for i in range(0, d, 2):
                    k, next_k = gains[t, i] * precision, gains[t, i + 1] * precision
                    for b in range(size):
                        a[i, b] += k * v[b]
                        a[i + 1, b] += next_k * v[b]
                for b in range(size):
                    errors[t, first + b] = v[b]
            for i in range(d):
                for b in range(size):
                    means[s, i, first + b] = a[i, b]
    return errors


@compiled
def smoothing(
    feeds: Indices,
    bounds: Indices,
    moves: Array,
    H: Array,
    gains: Array,
    F: Array,
    errors: Array,
    block: Indices,
) -> tuple[Array, Array, Array, Array]:
    """Give what row t and the later ones say of disturbances at row t: r, diag N, N·P·h and ‖N‖².

    The first two are [n, d + 1], and their last column is of the row's own noise. The third is
    [n, d], with the N of the later rows alone. The last is of the states in `block` alone.
    """
    n, d = H.shape
    scores, information, pulls = np.empty((n, d + 1)), np.empty((n, d + 1)), np.empty((n, d))
    w, norms = np.empty(d), np.zeros(n)
    for s in range(len(bounds) - 1):
        r, N = np.zeros(d), np.zeros((d, d))
        for t in range(bounds[s + 1] - 1, bounds[s] - 1, -1):
            precision = 1.0 / F[t]
            u, D = errors[t] * precision, precision
            for i in range(d):
                total = 0.0
                for j in range(d):
                    total += N[i, j] * gains[t, j]
                pulls[t, i] = total
                u -= gains[t, i] * r[i] * precision
                D += gains[t, i] * total * precision * precision
            scores[t, d], information[t, d] = u, D
            for i in range(d):
                w[i] = pulls[t, i] * precision - 0.5 * D * H[t, i]
            for i in range(d):
                h_i, w_i = H[t, i], w[i]
                r[i] += u * h_i
                for j in range(d):
                    N[i, j] -= h_i * w[j] + w_i * H[t, j]
                scores[t, i], information[t, i] = r[i], N[i, i]
            total = 0.0
            for i in block:
                for j in block:
                    total += N[i, j] * N[i, j]
            norms[t] = total
            for i in range(len(feeds)):
                walk, keep, feed = max(feeds[i], 0), moves[t, 0, i], moves[t, 1, i]
                r[i] = keep * r[i] + feed * r[walk]
                for j in range(d):
                    N[i, j] = keep * N[i, j] + feed * N[walk, j]
                for j in range(d):
                    N[j, i] = keep * N[j, i] + feed * N[j, walk]
    return scores, information, pulls, norms
