"""An exact GP over time, on what the components before it leave."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from core.components.base import Component
from core.components.drift.kernel import TimeKernel, When
from core.components.drift.sites import MOST_SITES, Sites, thinned
from core.components.over_time import ALL_ROWS, OverTime, at_time
from core.data.rows import Rows
from core.numerics import blas
from core.numerics.arrays import Array
from core.numerics.blocks import block_slices
from core.numerics.moments import Moments
from core.stored import Fields, State, StoredArrays, invalid, nested, number, positive, require

_NUDGE = 1e-4  # in steps
_FARTHEST = 1e3  # in spans
_LARGEST_TIME, _MOST_PERIODS = 1e200, 3


@dataclass(frozen=True, eq=False)
class Drift(OverTime):
    name = "drift"
    origin: float
    span: float
    kernel: TimeKernel
    variances: Array
    noise_factor: float  # on the sites' learned noise
    noise_share: float  # of a row's noise, that this component leaves
    width: float  # of the stretch that makes one site, or 0 if each row does
    sites: Sites

    def _when(self, X: Array) -> When:
        with np.errstate(over="ignore"):
            time = np.clip((X[:, self.time_input] - self.origin) / self.span, -_FARTHEST, _FARTHEST)
        return When(time, 0.0 * time if self.series_input is None else X[:, self.series_input])

    def _own_moments(self, X: Array) -> Moments:
        mean, variance = self._posterior(self._when(X))
        return Moments(mean, variance, np.full(len(X), self.noise_share))

    def _own_covariance(self, X: Array) -> Array:
        when = self._when(X)
        V = self._factors[0] @ self.kernel.values(self.variances, self.sites.when.as_column, when)
        return self.kernel.values(self.variances, when.as_column, when) - V.T @ V

    def _own_slopes(self, X: Array) -> Array:
        (time, series), nudge = self._when(X), _NUDGE * self.kernel.step
        later, earlier = (self._posterior(When(time + side * nudge, series)) for side in (1, -1))
        slopes = np.zeros((3, *X.shape))
        slopes[:2, :, self.time_input] = (later - earlier) / (2.0 * nudge * self.span)
        return slopes

    def _with_rows(self, rows: Rows) -> Self:
        residuals = self.first.residuals(at_time(rows, self.time_input, self.since))
        new = Sites(*self._when(rows.X), *residuals).binned(self.width)
        sites = Sites._make(map(np.concatenate, zip(self.sites, new, strict=True)))
        order = np.lexsort([sites.residual, sites.series, sites.time])
        return replace(self, sites=sites.taking(order[thinned(len(order), MOST_SITES)]))

    @property
    def kept_count(self) -> int:
        return 0 if self.width else len(self.sites.time)

    def kept_rows(self) -> Rows | None:
        if (kept := self._rows_of_the_base(1e-9 * self.span)) or not self.kept_count:
            return kept
        y = np.where(self.first.has_mean, np.nan, self.sites.residual)
        return self._as_rows(self.origin + self.span * self.sites.time, self.sites.series, y)

    @property
    def nbytes(self) -> int:
        return 2 * 8 * len(self.sites.time) ** 2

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
        fields, arrays = {"altered_rows": ALL_ROWS, **fields["drift"]}, arrays.within("drift")
        place = partial(number, fields, least=0, most=n_inputs - 1)
        time = partial(number, fields, least=-_LARGEST_TIME, most=_LARGEST_TIME)
        periods = tuple(positive({"periods": period}, "periods") for period in fields["periods"])
        step, reach = positive(fields, "step"), fields["reach"] and positive(fields, "reach")
        kernel = TimeKernel(step, periods, bool(fields["has_series"]), reach)
        count = len(arrays.floats("time", None, bound=1e6))
        require(count <= MOST_SITES and len(periods) <= _MOST_PERIODS, "`drift` is too large")
        least = {"noise": 0.0, "known": 0.0}
        loaded = cls(
            base,
            int(place("time_input")),
            None if fields["series_input"] is None else int(place("series_input")),
            None if fields["since"] is None else time("since"),
            time("origin"),
            time("span", least=5e-324),
            kernel,
            arrays.floats("variances", len(kernel.names), least=0.0),
            positive(fields, "noise_factor"),
            positive(fields, "noise_share"),
            number(fields, "width", 1e-9, 1.0) if fields["width"] else 0.0,
            Sites._make(
                arrays.floats(n, count, least=least.get(n, -np.inf)) for n in Sites._fields
            ),
            widening=positive(fields, "widening"),
            altered_rows=int(number(fields, "altered_rows", 0, ALL_ROWS)),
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
        clock = "time_input", "series_input", "origin", "span", "since"
        factors = "noise_factor", "noise_share", "width", "widening"
        return {name: getattr(self, name) for name in (*clock, *factors)} | asdict(self.kernel)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """L⁻¹ of the sites' covariance, and the mean's weights."""
        K = self.kernel.values(self.variances, self.sites.when.as_column, self.sites.when)
        L_inv = self.sites.whitener(K, self.noise_factor)
        return L_inv, (L_inv @ self.sites.residual) @ L_inv

    def _posterior(self, when: When) -> Array:
        """This component's own mean and variance, [2, n]."""
        (L_inv, weights), moments = self._factors, np.empty((2, len(when.time)))
        for rows in block_slices(len(when.time), len(weights)):
            some = when.taking(rows)
            k = self.kernel.values(self.variances, self.sites.when.as_column, some)
            V, prior = L_inv @ k, self.kernel.values(self.variances, some, some)
            moments[:, rows] = weights @ k, np.maximum(prior - blas.column_dots(V, V), 0.0)
        return moments
