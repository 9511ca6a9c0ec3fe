"""Shocks: single odd rows, steps in the level, turns of the trend and sudden new seasons.

A shock is a variance at one row, kept if the evidence gains enough by it. The smoother gives that
gain for every row and kind at once (de Jong and Penzer, 1998). So a series' ordinary variances
need not explain its shocks, and the filter forgets at once what came before one.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from core.components.time_series.filtering import (
    NEW_SEASON,
    PULSE,
    SHOCK_KINDS,
    TURN,
    Filtered,
    shocked_states,
)
from core.components.time_series.kernel import FAST_SLOPE
from core.numerics.arrays import Array, Indices, Mask

# The gain in nats that each kind must bring. Where they tie, as at the last row, the first wins.
_LEAST_GAINS = np.array([7.0, 8.5, 8.5, 12.0])
_ROUNDS = 6
_ECHO = 0.3  # of a series' best gain: a weaker one may be its echo, and waits for the next round
_APART = 12  # rows between the shocks of one round
_FEWEST_ROWS = 12
_SHORTEST_TURN = 15  # rows: a fresher one would be extrapolated as if it were sure to last
_LARGEST = 1e9


def with_shocks(filtered: Filtered, goes_on: Mask) -> Filtered:
    """Give some of the series the shocks that they show, starting from any that they have."""
    panel, active = filtered.panel, filtered
    shock, kind, rows = panel.shock.copy(), panel.shock_kind.copy(), np.arange(len(panel))
    for _ in range(_ROUNDS):
        if not goes_on.any():
            break
        active, rows = active.of_series(goes_on), rows[active.panel.each_row(goes_on)]
        before, (shock[rows], kind[rows]) = active.panel, _revised(active)
        goes_on = (
            before.sums(1.0 * (np.abs(np.log1p(shock[rows]) - np.log1p(before.shock)) > 0.5)) > 0
        )
        active = replace(active, panel=replace(before, shock=shock[rows], shock_kind=kind[rows]))
    if np.array_equal(shock, panel.shock):
        return filtered
    return replace(filtered, panel=replace(panel, shock=shock, shock_kind=kind))


def _revised(filtered: Filtered) -> tuple[Array, Indices]:
    """Keep the shocks that still pay, and add the best new ones."""
    panel, every = filtered.panel, np.arange(len(filtered.panel))
    gains, variances = _gains(filtered)
    rows_so_far, ages = panel.each_row(filtered.start.rows), panel.ages
    gains[panel.places + rows_so_far < 2, PULSE + 1 :] = -np.inf  # there is nothing to change from
    gains[ages < _SHORTEST_TURN, TURN] = -np.inf
    gains[ages < 2 * min(filtered.layout.periods, default=np.inf), NEW_SEASON] = -np.inf
    gains[panel.each_row(panel.lengths) + rows_so_far < _FEWEST_ROWS] = -np.inf

    has_one = panel.shock > 0
    kinds = np.where(has_one, panel.shock_kind, gains.argmax(axis=1))
    gain = gains[every, kinds]
    new = np.where(has_one, 0.0, np.maximum(gain, 0.0))
    best = panel.each_row(np.maximum.reduceat(new, panel.bounds[:-1]))
    spaced = every + _APART * panel.each_row(np.arange(len(panel.numbers)))
    nearby = maximum_filter1d(np.bincount(spaced, new), 2 * _APART + 1)[spaced]
    is_kept = (gain > 0) & (has_one | ((new >= nearby) & (new >= _ECHO * best)))
    return is_kept * np.minimum(variances[every, kinds], _LARGEST), is_kept * kinds


def _gains(filtered: Filtered) -> tuple[Array, Array]:
    """Each kind's net gain at each row as if it had no shock yet, and its best variance."""
    panel, moved, smoothed = filtered.panel, shocked_states(filtered.layout), filtered.smoothed
    traces = np.maximum(smoothed.information @ moved.T, 1e-150)
    # A season moves many states, which count as so many independent ones (Satterthwaite, 1946).
    counts = np.ones_like(traces)
    counts[:, NEW_SEASON] = np.maximum(
        traces[:, NEW_SEASON] ** 2 / (smoothed.season_norms + 1e-300), 1.0
    )
    present = panel.shock[:, None] * (panel.shock_kind[:, None] == SHOCK_KINDS)
    left = np.maximum(1.0 - present * traces / counts, 1e-12)
    expected = traces * left * panel.each_row(filtered.variance)[:, None]
    ratios = np.maximum((smoothed.scores**2 @ moved.T) / expected, 1.0)
    gains = 0.5 * counts * (ratios - 1.0 - np.log(ratios)) - _LEAST_GAINS
    return gains, (ratios - 1.0) * counts * left / traces


def shock_effects(filtered: Filtered) -> Array:
    """What the shocks have added to each row, relative to the last row of its series."""
    panel, layout = filtered.panel, filtered.layout
    effects = np.zeros(len(panel))
    if not panel.shock.any():
        return effects
    moved, own = shocked_states(layout), panel.each_row(np.arange(len(panel.numbers)))
    for row in np.flatnonzero(panel.shock * (panel.shock_kind != PULSE)):
        size = panel.shock[row] * moved[panel.shock_kind[row]] * filtered.smoothed.scores[row]
        first, end = panel.bounds[own[row] : own[row] + 2]
        tau = filtered.dynamics.timescales[own[row], FAST_SLOPE]
        ramp = -tau * np.expm1((panel.ticks[row] - panel.ticks[row:end]) / tau) * size[FAST_SLOPE]
        effects[row:end] += ramp
        effects[first:end] -= ramp[-1]
        effects[first:row] -= filtered.H[first:row] @ size[:-1]
    return np.asarray(
        effects + (panel.shock_kind == PULSE) * panel.shock * filtered.smoothed.scores[:, -1]
    )
