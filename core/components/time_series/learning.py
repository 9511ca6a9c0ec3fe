"""Learning what the series of a panel are like: their scales, kernels and effects.

A pilot choice of kernels shows the effects and the shocks. The kernels are then chosen in earnest,
on what those leave, and each is refined on its own series.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from core.components.base import Learning
from core.components.time_series import pool
from core.components.time_series.effects import Effects, Products, SharedEffects
from core.components.time_series.evidence import Evidence
from core.components.time_series.features import Features, find_events
from core.components.time_series.filtering import Filtered, Priors
from core.components.time_series.kernel import Layout
from core.components.time_series.panel import Panel
from core.components.time_series.refinement import Refinement, evidence_slopes
from core.components.time_series.shocks import shock_effects, with_shocks
from core.components.time_series.units import Units
from core.data.rows import Rows
from core.data.series_scales import SeriesRanges, SeriesScales
from core.fitting.journal import fingerprint
from core.numerics.arrays import Array, Indices, Mask
from core.report import OptimizerReport

_Result = TypeVar("_Result")

_CURVATURES = np.array([0.0, 0.5, 1.0])
_PILOT_EFFORT, _EFFORTS = 0.2, {"fast": 0.4, "normal": 1.0, "thorough": 4.0}
ITERATIONS = 6
# The rows of each series that teach: its share of the first number, within the other two.
_TEACHING_ROWS, _POOL_ROWS = (60_000, 1000, 30_000), (6000, 1000, 6000)
_OLDER_SHARE = 0.25  # of those, that reach further back if a season is long
_PRODUCT_CELLS = 500_000  # for the series that teach the shared effects
_SPANS = (1, 4, 12)  # in steps, over which the series' errors are compared
_MOST_CORRELATION = 0.95


class Findings(NamedTuple):
    scales: SeriesScales | None
    report: OptimizerReport
    shocks: Panel  # the rows that have one
    shocked: Indices  # their places among all the rows


class Learned(NamedTuple):
    """The arrays have an entry for each series by its number, and for a new one at 0."""

    priors: Priors
    features: Features
    effects: Effects
    correlation: float
    findings: Findings


class Lesson:
    """One learning from a panel. `rows` are the table's rows of it, or None if it is binned.

    With `ranges`, the panel's values are targets, for which each series' scale is chosen too.
    """

    def __init__(
        self,
        layout: Layout,
        panel: Panel,
        rows: Rows | None,
        features: Features,
        learning: Learning,
        ranges: SeriesRanges | None,
    ) -> None:
        assert learning.time_axis
        kept = _latest(panel, layout, _TEACHING_ROWS)
        self._kept = np.flatnonzero(kept)
        if not kept.all():
            panel, rows = panel[kept], rows and rows[kept]
        self._layout, self._panel, self._rows, self._features = layout, panel, rows, features
        self._learning, self._time_axis, self._ranges = learning, learning.time_axis, ranges
        self._given, self._latent = panel.value, panel.value
        self._scales: SeriesScales | None = None
        self._priors = Priors.of(np.zeros((len(panel.numbers), len(layout.names))))
        self._key = fingerprint(layout, len(panel), float(np.abs(panel.value).sum()))

    def run(self) -> Learned:
        effort = _EFFORTS[self._learning.options.effort]
        self._choose("pilot", self._given, _PILOT_EFFORT * effort)
        if self._rows and self._time_axis.clock.is_date:
            self._find_events(self._rows)
        self._learn_effects()
        self._find_shocks()
        self._learn_effects()
        self._choose("pool", self._cleaned(), effort)
        self._learn_effects()
        self._find_shocks()
        report = self._refine()
        shared, effects = self._learn_effects()
        return self._learned(shared, effects, report)

    def _cleaned(self) -> Array:
        """The given values, less the effects and the shocks."""
        left = self._panel.value - np.concatenate(self._each(shock_effects))
        return self._scales.restore(self._panel.series, left) if self._scales else left

    def _each(self, work: Callable[[Filtered], _Result]) -> list[_Result]:
        return self._each_with_rows(lambda filtered, *_: work(filtered))

    def _each_with_rows(
        self, work: Callable[[Filtered, slice, Indices], _Result], most: int | None = None
    ) -> list[_Result]:
        """Filter each chunk, or an even sample of them with about `most` series in all."""
        panel = self._panel
        products = len(self._features) ** 2 * len(panel.numbers) // len(panel)  # cells for a row
        chunks = [*panel.chunks(max(self._layout.size, products))]

        def filtered(rows: slice) -> _Result:
            series = np.searchsorted(panel.numbers, (chunk := panel[rows]).numbers)
            return work(Filtered.of(self._layout, chunk, self._priors.taking(series)), rows, series)

        stride = -(-len(panel.numbers) // (most or len(panel.numbers)))
        return [*self._learning.map_blocks(filtered, chunks[::stride])]

    def _remembered(self, stage: str, compute: Callable[[], Array]) -> Array:
        """A result for each series, which a second try at the same job need not compute."""
        journal, key = self._learning.journal, f"{self._key}-{stage}"
        if journal and (entry := journal.recall(key)) is not None:
            return entry.reshape(len(self._panel.numbers), -1)
        result = compute()
        if journal and self._goes_on():
            journal.record(key, result)
        return result

    def _goes_on(self) -> bool:
        return self._learning.on_iteration(None)

    def _choose(self, stage: str, values: Array, effort: float) -> None:
        """Give each series a kernel and a scale that suit these values."""
        is_kept = _latest(self._panel, self._layout, _POOL_ROWS)
        panel, values, count = self._panel[is_kept], values[is_kept], len(self._panel.numbers)
        latent, jacobians, curvatures = values[:, None], np.zeros((count, 1)), _CURVATURES[:1]
        if self._ranges:
            curvatures, is_scored = _CURVATURES, panel.places > 0
            ladder = [self._ranges.scales(curvature) for curvature in curvatures]
            latent = np.column_stack([scales.latent(panel.series, values) for scales in ladder])
            slopes = (scales.log_slope(panel.series, values) * is_scored for scales in ladder)
            jacobians = np.column_stack([*map(panel.sums, slopes)])
        changes = panel.means(np.diff(latent[:, 0], prepend=0.0) ** 2 * (panel.places > 0))
        usual = changes / 2 + 1e-300 if stage == "pilot" else self._priors.usual_variance
        evidence = Evidence(self._layout, panel, latent, jacobians, usual)

        def chosen() -> Array:
            rng = np.random.default_rng([self._learning.options.seed, len(stage)])
            choice = pool.choose(evidence, effort, rng, self._goes_on, self._learning.map_blocks)
            return np.column_stack([choice.kernels, choice.scales @ curvatures])

        choices = self._remembered(stage, chosen)
        if self._ranges:
            curvature = np.zeros(len(self._ranges.mean))
            curvature[panel.numbers] = choices[:, -1]
            self._scales = self._ranges.scales(curvature)
            self._latent = self._scales.latent(self._panel.series, self._given)
        self._panel = replace(self._panel, value=self._latent)
        self._units = Units.of(self._panel, self._ranges, self._scales)
        usual = usual if panel.known.any() else 0.3 * self._units.own**2
        self._priors = Priors.of(choices[:, :-1])._replace(usual_variance=usual)

    def _find_events(self, rows: Rows) -> None:
        def of_noise(filtered: Filtered) -> Array:
            scores, information, *_ = filtered.smoothed
            sd = filtered.panel.each_row(np.sqrt(filtered.variance))
            return np.array([scores[:, -1] / sd, information[:, -1]])

        events = find_events(rows, self._time_axis, *np.hstack(self._each(of_noise)))
        self._features = replace(self._features, events=events)

    def _learn_effects(self) -> tuple[SharedEffects | None, Effects]:
        """Leave in the panel what the features do not explain."""
        rows, size, units = self._rows, len(self._features), self._units.own
        if not (rows and size):
            return None, Effects(*np.zeros((3, len(units), 0)))
        self._panel = replace(self._panel, value=self._latent)
        values = partial(
            self._features.values, time_input=self._time_axis.input, clock=self._time_axis.clock
        )

        def products(filtered: Filtered, which: slice, series: Indices) -> Products:
            return Products.of(filtered, values(rows.X[which]), units[series])

        sample = Products.joined(self._each_with_rows(products, _PRODUCT_CELLS // size**2 + 50))
        shared = SharedEffects.learn(sample, self._features.n_varying)
        if len(sample.rows) == len(units):
            effects = shared.of_each(sample, units)
        else:
            parts = self._each_with_rows(
                lambda *part: shared.of_each(products(*part), units[part[2]])
            )
            effects = Effects._make(map(np.concatenate, zip(*parts, strict=True)))

        def left(filtered: Filtered, which: slice, series: Indices) -> Array:
            own = filtered.panel.each_row(effects.mean[series])
            return np.asarray(filtered.panel.value - np.vecdot(values(rows.X[which]), own))

        self._panel = replace(self._panel, value=np.concatenate(self._each_with_rows(left)))
        return shared, effects

    def _find_shocks(self) -> None:
        def searched(filtered: Filtered) -> tuple[Array, Indices, Array]:
            every = np.full(len(filtered.panel.numbers), self._learning.finds_shocks)
            found = with_shocks(filtered, every)
            return found.panel.shock, found.panel.shock_kind, found.variance

        shock, kind, variances = map(np.concatenate, zip(*self._each(searched), strict=True))
        self._panel = replace(self._panel, shock=shock, shock_kind=kind)
        self._set_variances(variances)

    def _set_variances(self, own: Array) -> None:
        """Known errors are relative to the usual variance, which must then be the series' own."""
        units, weights = self._units.own, self._units.weights
        self._usual_ratio = float(np.exp(np.average(np.log(own / units**2), weights=weights)))
        usual = own if self._panel.known.any() else self._usual_ratio * units**2
        self._priors = self._priors._replace(usual_variance=usual)

    def _refine(self) -> OptimizerReport:
        most = self._learning.most_iterations(ITERATIONS)
        refinement = Refinement(self._priors.kernel)

        def refined() -> Array:
            done = 0
            while done < most and (self._goes_on() or not done):
                parts = self._each(lambda f: (evidence_slopes(f), f.variance))
                slopes, variances = map(np.concatenate, zip(*parts, strict=True))
                refinement.step(slopes)
                self._set_variances(variances)
                self._priors, done = self._priors._replace(kernel=refinement.kernels), done + 1
            facts = np.tile([self._usual_ratio, done], (len(refinement.kernels), 1))
            return np.column_stack([refinement.kernels, self._priors.usual_variance, facts])

        result = self._remembered(f"refined-{most}", refined)
        self._priors = self._priors._replace(kernel=result[:, :-3], usual_variance=result[:, -3])
        self._usual_ratio, done = float(result[0, -2]), int(result[0, -1])
        return OptimizerReport("time_limit" if done < most else "max_iterations", done, 0.0)

    def _learned(
        self, shared: SharedEffects | None, effects: Effects, report: OptimizerReport
    ) -> Learned:
        def standardised(filtered: Filtered) -> Array:
            variance = filtered.F * filtered.panel.each_row(filtered.variance)
            return np.array([filtered.errors / np.sqrt(variance), np.log(2.0 * np.pi * variance)])

        panel, units, own = self._panel, self._units, self._priors
        z, log_variances = np.hstack(self._each(standardised))
        objective = 0.5 * float(np.mean(z**2 + log_variances))
        centre, new = effects.centre.mean(axis=0), effects.taking(np.zeros(1, np.intp))
        new = shared.of_a_new_series(units.new, centre) if shared else new
        unseen = Priors(
            own.kernel.mean(axis=0, keepdims=True),
            units.new_level - new.mean @ centre,
            np.array([units.new_level_variance]),
            np.array([self._usual_ratio * units.new**2]),
        )
        places = np.zeros(panel.numbers[-1] + 1, np.intp)
        places[panel.numbers] = 1 + np.arange(len(panel.numbers))
        priors = Priors._make(
            np.concatenate(both)[places] for both in zip(unseen, own, strict=True)
        )
        effects = Effects._make(
            np.concatenate(both)[places] for both in zip(new, effects, strict=True)
        )
        shocks, report = panel.shock > 0, replace(report, objective=objective)
        findings = Findings(self._scales, report, panel[shocks], self._kept[shocks])
        return Learned(
            priors, self._features, effects, _correlation(panel, z.clip(-4, 4)), findings
        )


def _latest(panel: Panel, layout: Layout, limits: tuple[int, int, int]) -> Mask:
    """Each series' latest rows, and some from further back if those show too little of a season."""
    most, ages = int(np.clip(limits[0] // len(panel.numbers), *limits[1:])), panel.ages
    reach = 4 * max(layout.periods, default=0.0)
    if reach <= most:
        return ages < most
    recent = int((1.0 - _OLDER_SHARE) * most)
    older = np.maximum(np.minimum(panel.each_row(panel.lengths), reach) - recent, 1.0)
    luck = np.random.default_rng(0).random(ages.max() + 1)[ages]
    return np.asarray((ages < recent) | ((ages < reach) & (luck * older < most - recent)))


def _correlation(panel: Panel, z: Array) -> float:
    """The mean correlation between two series' errors, over the span of time where it is most."""
    found = [0.0]
    for span in _SPANS if len(panel.numbers) > 1 else ():
        stretch = np.unique(np.floor(panel.ticks / span + 1e-6), return_inverse=True)[1]
        firsts = np.flatnonzero(np.diff(stretch, prepend=-1) | (panel.places == 0))
        sums = np.add.reduceat(z, firsts) / np.sqrt(np.diff(firsts, append=len(z)))
        counts, squares = np.bincount(stretch[firsts]), float(sums @ sums)
        if len(counts) >= 4 and (pairs := float(counts @ (counts - 1.0))) and squares:
            products = float(np.sum(np.bincount(stretch[firsts], sums) ** 2)) - squares
            found.append(products / pairs / (squares / len(sums)))
    return min(max(found), _MOST_CORRELATION)
