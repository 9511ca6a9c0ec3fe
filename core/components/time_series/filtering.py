"""Running each series' own Kalman filter over a panel."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from core.components.time_series.kernel import FAST_SLOPE, Dynamics, Layout
from core.components.time_series.panel import Panel
from core.numerics.arrays import Array, Indices, Mask
from core.numerics.compiled import kalman

_Value = TypeVar("_Value")

PULSE, STEP, TURN, NEW_SEASON = SHOCK_KINDS = range(4)
_BORROWED_ROWS = 2.0  # that the other series' usual variance counts for
_HALF_LIFE = 150.0  # in rows, of an error's say in its series' variance


class _Lazy(cached_property[_Value]):
    """A cached property without Python 3.11's one lock for all instances, which stalls threads."""

    def __init__(self, compute: Callable[[Any], _Value]) -> None:
        super().__init__(compute)
        self.lock = nullcontext()


class Priors(NamedTuple):
    """What is believed of each series before its rows. Variances are in latent units."""

    kernel: Array
    level: Array
    level_variance: Array  # 0 to leave the level entirely to the series' own rows
    usual_variance: Array  # of one step

    @classmethod
    def of(cls, kernels: Array) -> "Priors":
        """These kernels, with nothing known of the level or the variance."""
        none = np.zeros(len(kernels))
        return cls(kernels, none, none, none + 1.0)

    def taking(self, which: Indices | Mask) -> "Priors":
        return Priors._make(values[which] for values in self)


class States(NamedTuple):
    """What each series' rows so far have told. Its variances are relative to `variance`."""

    tick: Array
    mean: Array
    covariance: Array
    squares: Array  # the discounted sum of the standardised one-step errors' squares
    weight: Array  # the sum of their discounts
    rows: Array
    alarm: Array  # the variance that a fresh shock adds to the level

    @classmethod
    def before_any_row(cls, layout: Layout, priors: Priors, tick: Array) -> "States":
        given = priors.level_variance / priors.usual_variance
        mean = np.outer(priors.level, np.arange(layout.size) == layout.level)
        covariance = layout.first_covariances(layout.dynamics(priors.kernel), given)
        return cls(tick.copy(), mean, covariance, *np.zeros((4, len(tick))))

    def taking(self, which: Indices | Mask | slice) -> "States":
        return States._make(values[which] for values in self)

    def put(self, which: Indices, others: "States") -> None:
        for values, new in zip(self, others, strict=True):
            values[which] = new

    def variance(self, usual: Array) -> Array:
        """Each series' variance of one step: its own, moved towards the usual one if in doubt."""
        weight = self.weight
        is_flat = self.squares <= 1e-20 * weight * usual
        own = np.where(is_flat, usual / (weight + 1.0), self.squares / np.maximum(weight, 1e-9))
        share = weight / (weight + _BORROWED_ROWS)
        return np.asarray(own**share * usual ** (1.0 - share))

    def predictive_variance(self, usual: Array) -> Array:
        """The same, widened as a Student-t is for the doubt about it."""
        return self.variance(usual) * (1.0 + 2.0 / (self.weight + _BORROWED_ROWS))


class Smoothed(NamedTuple):
    """As `kalman.smoothing` gives them."""

    scores: Array
    information: Array
    pulls: Array
    season_norms: Array


@dataclass(frozen=True, eq=False)
class Filtered:
    """One pass over a panel. `priors` and `start` have an entry for each series in it."""

    layout: Layout
    panel: Panel
    priors: Priors
    start: States
    H: Array

    @classmethod
    def of(
        cls, layout: Layout, panel: Panel, priors: Priors, start: States | None = None
    ) -> "Filtered":
        """A series that has had no row starts at its first, with its level there if it is free."""
        firsts = panel.bounds[:-1]
        start = start or States.before_any_row(layout, priors, panel.ticks[firsts])
        is_new, mean = start.rows == 0, start.mean.copy()
        is_free = is_new & (priors.level_variance == 0)
        mean[is_free, layout.level] = panel.value[firsts[is_free]]
        start = start._replace(tick=np.where(is_new, panel.ticks[firsts], start.tick), mean=mean)
        return cls(layout, panel, priors, start, layout.observed(panel.ticks))

    def of_series(self, which: Mask) -> "Filtered":
        if which.all():
            return self
        rows, priors = self.panel.each_row(which), self.priors.taking(which)
        return Filtered(
            self.layout, self.panel[rows], priors, self.start.taking(which), self.H[rows]
        )

    @_Lazy
    def dynamics(self) -> Dynamics:
        return self.layout.dynamics(self.priors.kernel)

    @_Lazy
    def _covariances(self) -> tuple[Array, Array, Array, Array]:
        panel, layout, dynamics = self.panel, self.layout, self.dynamics
        gaps = np.diff(panel.ticks, prepend=0.0)
        gaps[panel.bounds[:-1]] = np.maximum(panel.ticks[panel.bounds[:-1]] - self.start.tick, 0.0)
        shocks = panel.shock[:, None] * (panel.shock_kind[:, None] == SHOCK_KINDS)
        noise = panel.each_row(dynamics.noise) * panel.noise + shocks[:, PULSE]
        noise += panel.known / panel.each_row(self.priors.usual_variance)
        P, jumping = self.start.covariance.copy(), shocked_states(layout)[:, :-1].copy()
        arguments = dynamics.rates, dynamics.timescales, layout.feeds, panel.bounds, gaps, self.H
        return P, *kalman.covariances(P, *arguments, noise, shocks, jumping)

    @property
    def moves(self) -> Array:
        return self._covariances[1]

    @property
    def gains(self) -> Array:
        """Each row's P·h."""
        return self._covariances[2]

    @property
    def F(self) -> Array:
        """The variance of each row's one-step error."""
        return self._covariances[3]

    @_Lazy
    def is_scored(self) -> Mask:
        """Whether a row's error tells of the variance. A series' first only places its level."""
        scored = np.ones(len(self.panel), np.bool_)
        scored[self.panel.bounds[:-1]] = self.start.rows > 0
        return scored

    def errors_of(self, columns: Array, means: Array) -> Array:
        """The one-step errors of any columns [n, B], whose states' `means` are updated."""
        recursion = self.layout.feeds, self.panel.bounds, self.moves, self.H, self.gains, self.F
        return kalman.innovations(means, *recursion, np.ascontiguousarray(columns))

    @_Lazy
    def _means(self) -> tuple[Array, Array]:
        means = self.start.mean[:, :, None].copy()
        return self.errors_of(self.panel.value[:, None], means)[:, 0], means[:, :, 0]

    @property
    def errors(self) -> Array:
        return self._means[0]

    @_Lazy
    def squares(self) -> Array:
        squares: Array = self.is_scored * self.errors**2 / self.F
        return squares

    @_Lazy
    def variance(self) -> Array:
        """Each series' variance of one step, from all its rows alike."""
        squares, weight = self.panel.sums(self.squares), self.panel.sums(self.is_scored)
        start = self.start
        totals = start._replace(squares=start.squares + squares, weight=start.weight + weight)
        return totals.variance(self.priors.usual_variance)

    @_Lazy
    def smoothed(self) -> Smoothed:
        recursion = self.layout.feeds, self.panel.bounds, self.moves, self.H, self.gains, self.F
        season = np.flatnonzero(shocked_states(self.layout)[NEW_SEASON])
        return Smoothed(*kalman.smoothing(*recursion, self.errors, season))

    @_Lazy
    def end(self) -> States:
        panel, start, ages = self.panel, self.start, self.panel.ages
        discounts, faded = 0.5 ** (ages / _HALF_LIFE), 0.5 ** (panel.lengths / _HALF_LIFE)
        # A step may yet be undone, and a last row that stands out may be the first of a step.
        may_matter = (panel.shock_kind != PULSE) | (ages == 0)
        alarm = panel.sums(panel.shock * may_matter * 0.5 ** (ages + 1.0))
        return States(
            np.maximum(panel.ticks[panel.bounds[1:] - 1], start.tick),
            self._means[1],
            self._covariances[0],
            faded * start.squares + panel.sums(discounts * self.squares),
            faded * start.weight + panel.sums(discounts * self.is_scored),
            start.rows + panel.lengths,
            start.alarm * 0.5 ** (1.0 * panel.lengths) + alarm,
        )


def shocked_states(layout: Layout) -> Array:
    """Which states each kind of shock moves, [kinds, d + 1]. The last is the row's own noise."""
    states = np.zeros((len(SHOCK_KINDS), layout.size + 1))
    states[PULSE, -1] = states[STEP, layout.level] = states[TURN, FAST_SLOPE] = 1.0
    states[NEW_SEASON, :-1] = layout.of_season(0)
    states[NEW_SEASON, layout.level] = bool(layout.periods)
    return states
