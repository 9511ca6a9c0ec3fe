"""The state-space model written out with dense matrices, as the compiled loops' oracle."""

import numpy as np
from scipy.linalg import expm

from core.components.time_series.filtering import PULSE, Priors, shocked_states
from core.components.time_series.kernel import Layout
from core.components.time_series.panel import Panel
from core.components.time_series.pool import broad_prior

LAYOUT = Layout((4.0, 12.0), (2, 4))


def kernels(count, seed=0, layout=LAYOUT):
    mean, spread = broad_prior(layout, 40, 0.2)
    return mean + 0.4 * spread * np.random.default_rng(seed).normal(size=(count, len(mean)))


def panel(lengths, *, is_even=False):
    """Series numbered from 1. Unless even, they have gaps, a repeated time and unequal noise."""
    rng, series = np.random.default_rng(1), np.repeat(np.arange(len(lengths)) + 1, lengths)
    gaps = [np.ones(n) if is_even else rng.choice([0, 1, 1, 1, 2.5], n) for n in lengths]
    ticks, none = np.concatenate([own.cumsum() for own in gaps]), np.zeros(len(series))
    value = 5 + np.sin(np.pi * ticks / 6) + 0.05 * ticks + 0.3 * rng.normal(size=len(ticks))
    noise = none + 1 if is_even else rng.uniform(0.5, 2, len(ticks))
    found = Panel.of(series, ticks, value, noise, none, ticks, value)
    return found[found.order]


def transition(dynamics, gap):
    """One kernel's transition and disturbance over a gap, from its differential equation."""
    (rates,), (tau,), d, m = dynamics.rates, dynamics.timescales, LAYOUT.size, LAYOUT.level
    drift, diffusion = np.zeros((d, d)), np.diag(np.append(2 * rates[:m] / tau, rates[m:]))
    drift[range(m), range(m)], drift[LAYOUT.feeds[1:], range(1, m)] = -1 / tau, 1
    both = expm(gap * np.block([[-drift, diffusion], [0 * drift, drift.T]]))  # Van Loan, 1978
    return both[d:, d:].T, both[d:, d:].T @ both[:d, d:]


def covariances(kernel, rows, asked=()):
    """The latent covariance of one series' rows and then some later times, and the rows' noise."""
    dynamics, ticks = LAYOUT.dynamics(kernel[None]), np.append(rows.ticks, asked)
    H, shocks = (
        LAYOUT.observed(ticks),
        shocked_states(LAYOUT)[rows.shock_kind] * rows.shock[:, None],
    )
    P, now = LAYOUT.first_covariances(dynamics, np.zeros(1))[0], ticks[0]
    K, with_state = np.zeros((len(ticks),) * 2), np.zeros((LAYOUT.size, len(ticks)))
    for t in np.argsort(ticks, kind="stable"):
        T, Q = transition(dynamics, ticks[t] - now)
        P, now, with_state = T @ P @ T.T + Q, ticks[t], T @ with_state
        P = P + np.diag(shocks[t, :-1]) if t < len(rows) else P
        with_state[:, t] = P @ H[t]
        K[t] = K[:, t] = H[t] @ with_state
    return K, dynamics.noise * rows.noise + rows.shock * (rows.shock_kind == PULSE)


def posterior(kernel, rows, asked):
    K, noise = covariances(kernel, rows, asked)
    n, y = len(rows), rows.value - rows.value[0]
    weights = np.linalg.solve(K[:n, :n] + np.diag(noise), K[:n, n:])
    return rows.value[0] + y @ weights, K[n:, n:] - K[n:, :n] @ weights


def log_evidence(kernel, rows):
    """Of the rows after the first, given it, with their variance at its best."""
    K, noise = covariances(kernel, rows)
    K, y = K + np.diag(noise), rows.value - rows.value[0]
    determinant = np.linalg.slogdet(K)[1] - np.log(K[0, 0])
    return -0.5 * (determinant + (len(y) - 1) * np.log(y @ np.linalg.solve(K, y)))


def priors(count):
    return Priors.of(kernels(count + 1))
