"""The time-series component. Replies call it `drift`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from core.components.base import Component, Learning, ResidualComponent, Residuals
from core.components.over_time import OverTime, at_time
from core.components.time_series import state
from core.components.time_series.effects import Effects
from core.components.time_series.features import Features
from core.components.time_series.layout import lay_out, needs_bins
from core.components.time_series.learning import Findings, Lesson
from core.components.time_series.panel import Panel
from core.components.time_series.posterior import BLOCK, Posterior
from core.components.time_series.state import Settings
from core.data.rows import Rows
from core.data.series_scales import SeriesRanges
from core.data.time_axis import Clock, series_numbers
from core.numerics import gaussians
from core.numerics.arrays import Array, Indices, Mask
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments
from core.stored import Fields, State, StoredArrays, invalid

_NUDGE = 1e-4  # of a step, or of a column's spread
_SECONDS_PER_ROW, _SECONDS_PER_CELL = 1e-6, 3e-9


@dataclass(frozen=True, eq=False)
class TimeSeries(OverTime, ResidualComponent):
    """On a table that merely has a date, it follows one series: the means of stretches of time."""

    name, title, is_searched = "time_series", "time-series component", False
    clock: Clock
    settings: Settings
    features: Features
    effects: Effects
    posterior: Posterior
    findings: Findings | None = None  # of its learning; not stored

    @classmethod
    def learn(
        cls, base: Component, rows: Rows, learning: Learning, ranges: SeriesRanges | None = None
    ) -> Self:
        """Given the `ranges` of untransformed targets, choose each series' scale too."""
        time_axis = learning.time_axis
        assert time_axis
        j, is_alone = time_axis.input, not base.first.has_mean
        is_binned = needs_bins(rows, time_axis, is_alone=is_alone)
        since = float(rows.X[:, j].max()) if j in base.inputs_read else None
        series_input = None if is_binned else rows.group_input
        clock, layout, features = lay_out(rows, time_axis, is_alone=is_alone)
        residuals = base.first.residuals(at_time(rows, j, since))
        settings = Settings(
            signal_variance=learning.signal_variance,
            noise_unit=1.0 if is_alone else float(np.median(residuals.noise)),
            log_scale=1.0 if ranges else learning.log_scale,
            is_binned=is_binned,
            finds_shocks=learning.finds_shocks,
        )
        panel, order = _panel(rows, residuals, (j, series_input), clock, settings)
        ordered = None if is_binned else Rows(rows.X[order], panel.target, rows.described)
        lesson = Lesson(layout, panel, ordered, features, learning, ranges)
        priors, features, effects, correlation, found = lesson.run()
        del lesson  # which holds several arrays as long as the table
        panel.shock[found.shocked] = found.shocks.shock
        panel.shock_kind[found.shocked] = found.shocks.shock_kind
        if found.scales:
            latent = found.scales.latent(panel.series, panel.value)
            panel = replace(panel, value=latent, target=latent)
        kept = panel[:0] if is_binned or learning.options.keep_rows else None
        posterior = Posterior.before_any_row(layout, priors, float(panel.ticks.max()), kept)
        settings = settings._replace(correlation=correlation)
        found = found._replace(shocked=order[found.shocked])
        component = cls(
            base, j, series_input, since, clock, settings, features, effects, posterior, found
        )
        return component._taught(panel, ordered, learning.map_blocks)

    def relearned(self, base: Component, rows: Rows, learning: Learning) -> Self:
        return self.learn(base, rows, learning)

    def _with_rows(self, rows: Rows) -> Self:
        residuals = self.first.residuals(at_time(rows, self.time_input, self.since))
        inputs = self.time_input, self.series_input
        panel, order = _panel(rows, residuals, inputs, self.clock, self.settings)
        ordered = None if self.settings.is_binned else rows[order]
        return self._taught(panel, ordered) if panel else self

    def _taught(self, panel: Panel, rows: Rows | None, map_blocks: OrderedMap = map) -> Self:
        """Condition on a panel, less the effects of its `rows`."""
        if rows and len(self.features):
            effects = [self._effects(rows.X[some])[0] for some in panel.chunks(len(self.features))]
            panel = replace(panel, value=panel.value - np.concatenate(effects))
        posterior = self.posterior.conditioned(
            panel, finds_shocks=self.settings.finds_shocks, map_blocks=map_blocks
        )
        return replace(self, posterior=posterior)

    def ignores(self, rows: Rows) -> Mask:
        """Which rows appending cannot use: those of no series, or from a past that is not kept."""
        (series, ticks), ends = self._placed(rows.X), self.posterior.ends
        is_past = (ticks < ends.tick[series] - 0.5) & (ends.rows[series] > 0)
        is_unnamed = series_numbers(rows.X, self.series_input) == 0
        return np.asarray(is_unnamed | (is_past & (self.posterior.panel is None)))

    def _series(self, X: Array, count: int) -> Indices:
        """Each row's entry among the first `count` series, or 0 for a new one."""
        numbers = series_numbers(X, self.series_input)
        return numbers * (numbers < count)

    def _effects(self, X: Array) -> tuple[Array, Array]:
        """The features' effect on each row, and each one's standard deviation, [n, features]."""
        own = self.effects.taking(self._series(X, len(self.effects.mean)))
        if not len(self.features):
            return np.zeros(len(X)), own.mean
        values = self.features.values(X, self.time_input, self.clock)
        return np.vecdot(values, own.mean), (values - own.centre) * np.sqrt(own.variance)

    def _noise(self, series: Indices) -> Array:
        """The variance of a usual row's noise."""
        return self.posterior.variance[series] * self.posterior.dynamics.noise[series]

    def _placed(self, X: Array) -> tuple[Indices, Array]:
        """Each row's series, and its time in steps."""
        series = self._series(X, len(self.posterior.variance))
        return series, self.clock.steps(X[:, self.time_input])

    def _spreading(self, series: Indices, ticks: Array) -> Array:
        """The factor on each row's variance for how far ahead it is."""
        ahead = np.clip(ticks - self.posterior.ends.tick[series], 0.0, self.settings.checked_steps)
        return (1.0 + ahead) ** self.settings.spreading

    def _own_moments(self, X: Array) -> Moments:
        settings, (series, ticks) = self.settings, self._placed(X)
        mean, variance, trend = self.posterior.marginals(series, ticks)
        effect, doubts = self._effects(X)
        variance *= self.posterior.variance[series]
        if rate := settings.log_scale:
            # Growth seldom compounds for long. So the mean moves towards a line in the target's
            # own units, by as much as its uncertainty allows.
            growth, sd = rate * np.maximum(trend, 0.0), rate * np.sqrt(variance) + 1e-150
            mean -= sd * np.tanh((growth - np.log1p(growth)) / sd) / rate
        noise = self._noise(series)
        scale = self._spreading(series, ticks) / settings.signal_variance
        # The part of the noise that the series share is not a row's own, and so is latent.
        latent = variance + np.vecdot(doubts, doubts) + settings.correlation * noise
        factor = scale * (1.0 - settings.correlation) * noise / settings.noise_unit
        if settings.is_binned:  # a stretch of time says nothing of one row's noise
            factor = np.ones(len(X))
        return Moments(mean + effect, scale * latent, factor)

    def _own_covariance(self, X: Array) -> Array:
        (series, ticks), doubts = self._placed(X), self._effects(X)[1]
        order, total = np.lexsort([ticks, series]), np.zeros((len(X), len(X)))
        each = np.split(order, np.flatnonzero(np.diff(series[order])) + 1)
        for rows in each:
            number = int(series[rows[0]])
            own = self.posterior.variance[number] * self.posterior.covariance(number, ticks[rows])
            total[np.ix_(rows, rows)] = own + doubts[rows] @ doubts[rows].T
        if share := self.settings.correlation:
            loadings, noise = _loadings(total, each, ticks), np.sqrt(self._noise(series))
            total += share * (loadings @ loadings.T) * (series[:, None] != series)
            total += share * np.outer(noise, noise) * (ticks[:, None] == ticks)
        scale = np.sqrt(self._spreading(series, ticks) / self.settings.signal_variance)
        return np.asarray(total * np.outer(scale, scale))

    def _own_slopes(self, X: Array) -> Array:
        slopes, inputs = np.zeros((3, *X.shape)), [self.time_input, *self.features.inputs]
        for j, step in zip(inputs, [self.clock.step, *self.features.scaling[1]], strict=True):
            nudge = _NUDGE * step * (np.arange(X.shape[1]) == j)
            up, down = (np.array(self._own_moments(X + side * nudge)) for side in (1, -1))
            slopes[..., j] = (up - down) / (2.0 * nudge[j])
        return slopes

    @property
    def inputs_read(self) -> Indices:
        return np.append(super().inputs_read, self.features.inputs)

    @property
    def kept_count(self) -> int:
        return 0 if self.settings.is_binned else len(self.posterior.panel or ())

    def kept_rows(self) -> Rows | None:
        panel = self.posterior.panel
        if panel and self.kept_count > max(c.kept_count for c in self.base.sequence):
            return self._as_rows(panel.time, panel.series.astype(np.float64) - 1, panel.target)
        return self._rows_of_the_base(1e-6 * self.clock.step)

    @property
    def nbytes(self) -> int:
        arrays = (*self.posterior.ends, *self.posterior.priors, *self.effects)
        return sum(array.nbytes for array in arrays) + 9 * 8 * len(self.posterior.panel or ())

    @property
    def bytes_per_row(self) -> int:
        """A time among a series' rows costs a pass over some of them."""
        rows = self.posterior.ends.rows.max() * (self.posterior.panel is not None)
        return 8 * self.posterior.layout.size**2 * int(min(rows, 2 * BLOCK) + 1)

    @property
    def seconds_per_row(self) -> float:
        return _SECONDS_PER_ROW + _SECONDS_PER_CELL * self.posterior.layout.size**2

    def parameters(self, signal_variance: float) -> dict[str, Any]:
        return state.parameters(self._fields, self.features, self.effects, self.posterior)

    def dump(self) -> State:
        return state.dump(self._fields, self.features, self.effects, self.posterior)

    @classmethod
    def load(
        cls, base: Component | None, fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        if base is None:
            raise invalid("its time series follows no other component")
        return cls(base, **state.load(fields, arrays, n_inputs))

    @classmethod
    def loading_bytes(cls, arrays: StoredArrays) -> int:
        return state.loading_bytes(arrays)

    @property
    def _fields(self) -> dict[str, Any]:
        names = "time_input", "series_input", "since", "widening", "altered_rows"
        return (
            {name: getattr(self, name) for name in names}
            | vars(self.clock)
            | self.settings._asdict()
        )


def _loadings(covariance: Array, each: list[Indices], ticks: Array) -> Array:
    """How much of each row's error arises at each time, given each series' rows in order."""
    roots, causes = np.zeros_like(covariance), np.column_stack([ticks, ticks])
    for rows in each:
        own = covariance[block := np.ix_(rows, rows)]
        sd = np.sqrt(np.maximum(own.diagonal(), 0.0))
        roots[block] = sd[:, None] * gaussians.root(gaussians.correlation(own, sd**2))
        causes[rows, 1] = np.arange(len(rows)) - np.searchsorted(ticks[rows], ticks[rows])
    places = np.unique(causes, axis=0, return_inverse=True)[1]
    return np.asarray(roots @ (places[:, None] == np.arange(places.max() + 1)))


def _panel(
    rows: Rows,
    residuals: Residuals,
    inputs: tuple[int, int | None],
    clock: Clock,
    settings: Settings,
) -> tuple[Panel, Indices]:
    """What the base leaves of the rows of known series, and their order in it."""
    times, series = rows.X[:, inputs[0]], series_numbers(rows.X, inputs[1])
    noise = residuals.noise / settings.noise_unit
    known = settings.signal_variance * residuals.known_noise
    panel = Panel.of(series, clock.ticks(times), residuals.values, noise, known, times, rows.y)
    order = panel.order
    order = order[series[order] > 0]
    return (panel[order].binned() if settings.is_binned else panel[order]), order
