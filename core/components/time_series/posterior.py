"""Each series' posterior over time, at a cost that is linear in its rows.

A forecast needs only the series' last state. A time among its rows needs the smoother, which runs
over the two blocks of rows round it. So no series is too long to hold, or to add to.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from core.components.time_series.filtering import Filtered, Priors, States
from core.components.time_series.kernel import FAST_SLOPE, SLOW_SLOPE, Dynamics, Layout
from core.components.time_series.panel import Panel
from core.components.time_series.shocks import with_shocks
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap

BLOCK = 2000  # rows
_CELLS = 1_000_000  # of the states' covariances, that are gathered at once


class Marginals(NamedTuple):
    mean: Array
    variance: Array  # relative to the series' own
    trend: Array  # what the slopes add to the mean after the last row


class _Query(NamedTuple):
    """Times, each as the state at the nearest time that rows cover, and a lag from there."""

    series: Indices
    anchors: Array
    lags: Array
    H: Array
    G: Array  # weights on the state at the anchor
    dynamics: Dynamics


@dataclass(frozen=True, eq=False)
class Posterior:
    """`priors` and `ends` have an entry for each series by its number."""

    layout: Layout
    priors: Priors
    ends: States
    panel: Panel | None  # None if the rows are not kept
    checkpoints: dict[tuple[int, int], States]  # before each later block of a series

    @classmethod
    def before_any_row(
        cls, layout: Layout, priors: Priors, tick: float, panel: Panel | None
    ) -> "Posterior":
        """A series without rows has its prior at the time `tick`. `panel` is empty, or None."""
        ends = States.before_any_row(layout, priors, np.full(len(priors.level), tick))
        return cls(layout, priors, ends, panel, {})

    def conditioned(
        self, new: Panel, *, finds_shocks: bool, map_blocks: OrderedMap = map
    ) -> "Posterior":
        """Take more rows in. Without the old rows, any that come before them are lost."""
        grown = self._with_room_for(int(new.series.max()))
        ends = grown.ends
        settled = np.full(
            len(grown.ends.tick), 0 if finds_shocks else len(new) + len(self.panel or ())
        )
        if not self.panel:
            is_later = (new.ticks >= ends.tick[new.series]) | (ends.rows[new.series] == 0)
            found = grown._absorb(new[is_later], settled, map_blocks)
            return grown if self.panel is None else replace(grown, panel=found)
        both = Panel.joined([self.panel, new])
        order = both.order
        both, is_new = both[order], order >= len(self.panel)
        firsts = np.minimum.reduceat(np.where(is_new, both.places, len(both)), both.bounds[:-1])
        settled[both.numbers] += firsts // BLOCK
        again, touched = new.numbers, np.isin(both.series, new.numbers)
        ends.put(
            again, States.before_any_row(self.layout, grown.priors.taking(again), ends.tick[again])
        )
        found = grown._absorb(both[touched], settled, map_blocks)
        both.shock[touched], both.shock_kind[touched] = found.shock, found.shock_kind
        return replace(grown, panel=both)

    def _with_room_for(self, last: int) -> "Posterior":
        """A copy whose states may be changed, and in which any series up to this one is new."""
        known = len(self.priors.level)
        numbers = np.arange(max(known, last + 1))
        numbers[known:] = 0
        priors, ends = self.priors.taking(numbers), self.ends.taking(numbers)
        return replace(self, priors=priors, ends=ends, checkpoints=dict(self.checkpoints))

    def _absorb(self, panel: Panel, settled: Indices, map_blocks: OrderedMap) -> Panel:
        """Move `ends` over these rows, revising the shocks after the `settled` blocks."""
        blocks, shock, kind = panel.places // BLOCK, panel.shock.copy(), panel.shock_kind.copy()

        def absorb(block: int, rows: Indices) -> None:
            numbers = (chunk := panel[rows]).numbers
            start = self.ends.taking(numbers)
            for place, number in enumerate(numbers.tolist() if block else ()):
                self.checkpoints[number, block] = start.taking(slice(place, place + 1))
            filtered = Filtered.of(self.layout, chunk, self.priors.taking(numbers), start)
            filtered = with_shocks(filtered, settled[numbers] <= block)
            shock[rows], kind[rows] = filtered.panel.shock, filtered.panel.shock_kind
            self.ends.put(numbers, filtered.end)

        for block in range(blocks.max(initial=-1) + 1):
            rows = np.flatnonzero(is_in := blocks == block)
            chunks = [rows[some] for some in panel[is_in].chunks(self.layout.size)]
            list(map_blocks(partial(absorb, block), chunks))
        return replace(panel, shock=shock, shock_kind=kind)

    @cached_property
    def dynamics(self) -> Dynamics:
        return self.layout.dynamics(self.priors.kernel)

    @cached_property
    def variance(self) -> Array:
        """Each series' variance of one step, to which all its others are relative."""
        return self.ends.predictive_variance(self.priors.usual_variance)

    def marginals(self, series: Indices, ticks: Array) -> Marginals:
        found, size = Marginals(*np.empty((3, len(ticks)))), _CELLS // self.layout.size**2 + 1
        for first in range(0, len(ticks), size):
            some = slice(first, first + size)
            query = self._query(own := series[some], ticks[some])
            G, terms = query.G, query.G * self.ends.mean[own]
            found.mean[some] = terms.sum(axis=1)
            found.trend[some] = (query.lags > 0) * (terms[:, FAST_SLOPE] + terms[:, SLOW_SLOPE])
            found.variance[some] = np.vecdot(G, np.vecdot(self.ends.covariance[own], G[:, None]))
            found.variance[some] += self._added(query, joint=False)
        is_past = ticks < self.ends.tick[series]
        for block, rows in self._windows(series, ticks, np.flatnonzero(is_past)):
            query = self._query(series[rows], ticks[rows])
            filtered, places = self._among_rows(query, block)
            gains, (scores, _, pulls, _) = filtered.gains[places], filtered.smoothed
            found.mean[rows] = np.vecdot(gains, scores[places, :-1]) - filtered.errors[places]
            found.variance[rows] = np.vecdot(gains, query.G - pulls[places])
            found.variance[rows] += self._added(query, joint=False)
        return found._replace(variance=np.maximum(found.variance, 0.0))

    def covariance(self, number: int, ticks: Array) -> Array:
        """Between some times of one series, relative to its `variance`."""
        series = np.full(len(ticks), number)
        query = self._query(series, ticks)
        if (
            self.panel is None
            or not self.ends.rows[number]
            or ticks.min() >= self.ends.tick[number]
        ):
            return np.asarray(
                query.G @ self.ends.covariance[number] @ query.G.T + self._added(query, joint=True)
            )
        total = self._added(query, joint=True)
        for block, rows in self._windows(series, ticks, np.arange(len(ticks))):
            filtered, places = self._among_rows(self._query(series[rows], ticks[rows]), block)
            total[np.ix_(rows, rows)] += _smoothed_covariance(filtered, places)
        return total

    @cached_property
    def _bounds(self) -> Indices:
        """Where the rows of each series start in the panel, by its number."""
        numbers = np.arange(len(self.ends.tick) + 1)
        return np.searchsorted(self.panel.series, numbers) if self.panel else 0 * numbers

    @cached_property
    def _first_ticks(self) -> Array:
        ticks = self.ends.tick.copy()
        if self.panel:
            ticks[self.panel.numbers] = self.panel.ticks[self.panel.bounds[:-1]]
        return ticks

    def _query(self, series: Indices, ticks: Array) -> _Query:
        anchors = np.clip(ticks, self._first_ticks[series], self.ends.tick[series])
        lags = ticks - anchors
        H = self.layout.observed(ticks)
        dynamics = self.dynamics.taking(series)
        return _Query(series, anchors, lags, H, self.layout.carried(dynamics, H, lags), dynamics)

    def _added(self, query: _Query, *, joint: bool) -> Array:
        """The variance that the lags add, and that of any fresh shock."""
        alarm = np.sqrt(self.ends.alarm[query.series]) * (query.lags > 0)
        added = self.layout.disturbance(query.dynamics, query.H, query.lags, joint=joint)
        return np.asarray(added + (np.outer(alarm, alarm) if joint else alarm**2))

    def _windows(
        self, series: Indices, ticks: Array, rows: Indices
    ) -> Iterator[tuple[int, Indices]]:
        """Sort these rows by their series, and by the first of the two blocks that serve them."""
        rows = rows[np.diff(self._bounds)[series[rows]] > 0] if len(rows) else rows
        if not (self.panel and len(rows)):
            return
        rows = rows[np.argsort(series[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(series[rows])) + 1):
            known = self.panel.ticks[slice(*self._bounds[series[own[0]] :][:2])]
            blocks = (np.searchsorted(known, ticks[own], "right") - 1) // BLOCK
            blocks = blocks.clip(0, max((len(known) - 1) // BLOCK - 1, 0))
            yield from ((block, own[blocks == block]) for block in np.unique(blocks).tolist())

    def _among_rows(self, query: _Query, block: int) -> tuple[Filtered, Indices]:
        """Filter two blocks of one series with the asked times among them, which it also places."""
        assert self.panel
        number = query.series[:1]
        first, end = self._bounds[number[0] :][:2] + np.array([block * BLOCK, 0])
        known = self.panel[first : min(first + 2 * BLOCK, end)]
        asked = known[0 * query.series]
        asked = replace(
            asked,
            ticks=query.anchors,
            value=0.0 * asked.value,
            noise=asked.noise + np.inf,
            shock=0.0 * asked.shock,
        )
        order = np.argsort(np.append(known.ticks, query.anchors), kind="stable")
        start = self.checkpoints[int(number[0]), block] if block else None
        filtered = Filtered.of(
            self.layout, Panel.joined([known, asked])[order], self.priors.taking(number), start
        )
        filtered.H[places := np.argsort(order)[len(known) :]] = query.G
        return filtered, places


def _smoothed_covariance(filtered: Filtered, places: Indices) -> Array:
    """Carry each asked time's covariance with the state on to the later ones (de Jong, 1989)."""
    feeds, pulls, order = filtered.layout.feeds, filtered.smoothed.pulls, np.argsort(places)
    carried, lower = np.zeros((filtered.layout.size, len(places))), np.zeros((len(places),) * 2)
    done = 0
    for t in range(places.min(), places.max() + 1):
        (kept, fed), U = filtered.moves[t], carried[:, :done]
        np.add.at(U, feeds[1:], fed[1:, None] * U[1 : len(feeds)])
        U[: len(feeds)] *= kept[:, None]
        if t == places[order[done]]:
            carried[:, done], done = filtered.gains[t], done + 1
            lower[done - 1, :done] = (filtered.H[t] - pulls[t]) @ carried[:, :done]
        else:
            U -= np.outer(filtered.gains[t] / filtered.F[t], filtered.H[t] @ U)
    back = np.argsort(order)
    return (lower + np.tril(lower, -1).T)[np.ix_(back, back)]
