"""The time-series component: an exact GP over time. Replies and model files call it `drift`.

After the time `since`, the earlier components are asked about that very time, and this one adds
what has changed.
"""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from core.components.base import Component, Learning, ResidualComponent
from core.components.time_series.kernel import TimeKernel, When
from core.components.time_series.learning import learn_time_series
from core.components.time_series.sites import MOST_SITES, Clock, Sites, thinned
from core.data.rows import Rows
from core.numerics import blas
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import block_slices
from core.numerics.moments import Moments
from core.report import OptimizerReport
from core.stored import Fields, State, StoredArrays, invalid, nested, number, positive, require

_REACH, _WARY_REACH = 10.0, 1.0  # of the trend, in spans; the latter under a transform
_NUDGE = 1e-4  # in steps
_LARGEST_TIME, _MOST_PERIODS, _ALL_ROWS = 1e200, 3, 2**53


@dataclass(frozen=True, eq=False)
class TimeSeries(ResidualComponent):
    name, title, is_searched = "time_series", "time-series component", False
    clock: Clock
    kernel: TimeKernel
    variances: Array
    noise_factor: float  # on the sites' learned noise
    noise_share: float  # of a row's noise, that this component leaves
    width: float  # of the stretch that makes one site, or 0 if each row does
    sites: Sites
    report: OptimizerReport | None = None  # of its learning; not stored
    widening: float = 1.0  # on every variance after `since`, as a backtest called for
    altered_rows: int = 0  # the base's latest, which it was given less this component's mean

    @classmethod
    def learn(cls, base: Component, rows: Rows, learning: Learning) -> Self:
        reach = _WARY_REACH if learning.is_transformed else _REACH
        return cls(base, *learn_time_series(base, rows, learning, reach, {}))

    def relearned(self, base: Component, rows: Rows, learning: Learning) -> Self:
        logs = np.log([*(learning.signal_variance * self.variances), self.noise_factor])
        start = {tuple(self.kernel.names): logs}
        return type(self)(base, *learn_time_series(base, rows, learning, self.kernel.reach, start))

    def without_trend(self) -> Self:
        return replace(self, kernel=replace(self.kernel, reach=0.0))

    def moments(self, X: Array) -> Moments:
        return self._added(X, self.base.moments(self.clock.stopped(X)))

    def covariance(self, X: Array) -> tuple[Moments, Array]:
        f, total = self.base.covariance(self.clock.stopped(X))
        after = self.clock.is_after(X)
        when = self.clock.when(X[after])
        V = self._factors[0] @ self.kernel.values(self.variances, self.sites.when.as_column, when)
        total[np.ix_(after, after)] += (
            self.kernel.values(self.variances, when.as_column, when) - V.T @ V
        )
        scale = np.where(after, self.widening**0.5, 1.0)
        return self._added(X, f), total * np.outer(scale, scale)

    def gradients(self, X: Array) -> tuple[Moments, Array]:
        f, slopes = self.base.gradients(self.clock.stopped(X))
        after, j, nudge = self.clock.is_after(X), self.clock.time_input, _NUDGE * self.kernel.step
        time, series = self.clock.when(X[after])
        later, earlier = (self._posterior(When(time + side * nudge, series)) for side in (1, -1))
        slopes[:, after, j] = 0.0
        slopes[:2, after, j] = (later - earlier) / (2.0 * nudge * self.clock.span)
        slopes[1, after] *= self.widening
        slopes[2, after] *= self.widening * self.noise_share
        return self._added(X, f), slopes

    def conditioned(self, rows: Rows) -> Self:
        """Learn from the rows after `since`, and give the base what that leaves of all of them."""
        grown, altered = self, self.altered_rows + len(rows)
        if (after := self.clock.is_after(rows.X)).any():
            pairs = zip(
                self.sites, self.clock.sites(self.base, rows[after]).binned(self.width), strict=True
            )
            sites = Sites._make(map(np.concatenate, pairs))
            order = np.lexsort([sites.residual, sites.series, sites.time])
            grown = replace(self, sites=sites.taking(order[thinned(len(order), MOST_SITES)]))
        shift = grown._added(rows.X, Moments(*np.zeros((3, len(rows))))).mean
        base = self.base.conditioned(replace(rows, X=self.clock.stopped(rows.X), y=rows.y - shift))
        return replace(grown, base=base, altered_rows=min(altered, _ALL_ROWS))

    @property
    def inputs_read(self) -> Indices:
        return np.append(self.base.inputs_read, self.clock.time_input)

    @property
    def kept_count(self) -> int:
        return 0 if self.width else len(self.sites.time)

    def kept_rows(self) -> Rows | None:
        clock, j = self.clock, self.clock.time_input
        if kept := self.base.kept_rows():
            X, y = kept.X.copy(), kept.y.copy()
            is_altered = np.arange(len(y)) >= len(y) - self.altered_rows
            if clock.since is not None:
                is_altered &= X[:, j] > clock.since - 1e-9 * clock.span
                X[is_altered, j] = np.nan
            y[is_altered] = np.nan
            return Rows(X, y)
        if not self.kept_count:
            return None
        X = np.full((self.kept_count, max(j, clock.series_input or 0) + 1), np.nan)
        X[:, j] = clock.origin + clock.span * self.sites.time
        if clock.series_input is not None:
            X[:, clock.series_input] = self.sites.series
        return Rows(X, np.where(self.first.has_mean, np.nan, self.sites.residual))

    @property
    def nbytes(self) -> int:
        return 2 * 8 * len(self.sites.time) ** 2

    def structure(self) -> dict[str, Any]:
        return {"drift": True}

    def parameters(self, signal_variance: float) -> dict[str, Any]:
        kernels = {"kernels": self.kernel.names, "variances": self.variances}
        return {"drift": {"settings": self._settings, **kernels, "sites": self.sites._asdict()}}

    def dump(self) -> State:
        fields = self._settings | {"altered_rows": self.altered_rows}
        return State(
            {"drift": fields}, nested("drift", self.sites._asdict() | {"variances": self.variances})
        )

    @classmethod
    def load(
        cls, base: Component | None, fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        if base is None:
            raise invalid("its time series follows no other component")
        # Format 2 does not count the altered rows, so any may be.
        fields, arrays = {"altered_rows": _ALL_ROWS, **fields["drift"]}, arrays.within("drift")
        place = partial(number, fields, least=0, most=n_inputs - 1)
        time = partial(number, fields, least=-_LARGEST_TIME, most=_LARGEST_TIME)
        series = None if fields["series_input"] is None else int(place("series_input"))
        since = None if fields["since"] is None else time("since")
        span = time("span", least=5e-324)
        clock = Clock(int(place("time_input")), series, time("origin"), span, since)
        periods = tuple(positive({"periods": period}, "periods") for period in fields["periods"])
        step, reach = positive(fields, "step"), fields["reach"] and positive(fields, "reach")
        kernel = TimeKernel(step, periods, bool(fields["has_series"]), reach)
        count = len(arrays.floats("time", None, bound=1e6))
        require(count <= MOST_SITES and len(periods) <= _MOST_PERIODS, "`drift` is too large")
        least = {"noise": 0.0, "known": 0.0}
        loaded = cls(
            base,
            clock,
            kernel,
            arrays.floats("variances", len(kernel.names), least=0.0),
            positive(fields, "noise_factor"),
            positive(fields, "noise_share"),
            number(fields, "width", 1e-9, 1.0) if fields["width"] else 0.0,
            Sites._make(
                arrays.floats(n, count, least=least.get(n, -np.inf)) for n in Sites._fields
            ),
            widening=positive(fields, "widening"),
            altered_rows=int(number(fields, "altered_rows", 0, _ALL_ROWS)),
        )
        try:
            require(bool(np.isfinite(loaded._factors[1]).all()), "`drift` has no finite mean")
        except np.linalg.LinAlgError:
            raise invalid("the covariance of `drift` is not positive definite") from None
        return loaded

    @classmethod
    def loading_bytes(cls, arrays: StoredArrays) -> int:
        return arrays.factoring_bytes("drift.time")

    @property
    def _settings(self) -> dict[str, Any]:
        factors = {
            n: getattr(self, n) for n in ("noise_factor", "noise_share", "width", "widening")
        }
        return asdict(self.clock) | asdict(self.kernel) | factors

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """L⁻¹ of the sites' covariance, and the mean's weights."""
        K = self.kernel.values(self.variances, self.sites.when.as_column, self.sites.when)
        L_inv = self.sites.whitener(K, self.noise_factor)
        return L_inv, (L_inv @ self.sites.residual) @ L_inv

    def _added(self, X: Array, f: Moments) -> Moments:
        """Add this component's moments to those of the base."""
        mean, latent, noise = np.array(f)
        after = self.clock.is_after(X)
        shift, variance = self._posterior(self.clock.when(X[after]))
        mean[after] += shift
        latent[after] = self.widening * (latent[after] + variance)
        noise[after] *= self.widening * self.noise_share
        return Moments(mean, latent, noise)

    def _posterior(self, when: When) -> Array:
        """This component's own mean and variance, [2, n]."""
        (L_inv, weights), moments = self._factors, np.empty((2, len(when.time)))
        for rows in block_slices(len(when.time), len(weights)):
            some = when.taking(rows)
            k = self.kernel.values(self.variances, self.sites.when.as_column, some)
            V, prior = L_inv @ k, self.kernel.values(self.variances, some, some)
            moments[:, rows] = weights @ k, np.maximum(prior - blas.column_dots(V, V), 0.0)
        return moments
