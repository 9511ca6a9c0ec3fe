"""What the components that follow time have in common: how they share it with their base.

If the base reads the time too, it is asked about the time `since` for any later row, and the
component adds what has changed by then. Otherwise the component acts at all times.
"""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from core.components.base import LaterComponent
from core.data.rows import Rows
from core.numerics.arrays import Array, Indices, Mask
from core.numerics.moments import Moments

ALL_ROWS = 2**53


@dataclass(frozen=True, eq=False)
class OverTime(LaterComponent):
    time_input: int
    series_input: int | None
    since: float | None
    widening: float = field(default=1.0, kw_only=True)  # of its variances, by a backtest
    # So many of the base's latest rows were given to it less this component's mean.
    altered_rows: int = field(default=0, kw_only=True)

    @abstractmethod
    def _own_moments(self, X: Array) -> Moments:
        """Its own mean and latent variance, and the factor that it puts on the base's noise."""

    @abstractmethod
    def _own_covariance(self, X: Array) -> Array: ...

    @abstractmethod
    def _own_slopes(self, X: Array) -> Array:
        """The derivatives of those three by each input, [3, n, D]."""

    @abstractmethod
    def _with_rows(self, rows: Rows) -> Self: ...

    def moments(self, X: Array) -> Moments:
        return self._added(X, self.base.moments(self._stopped(X)))

    def covariance(self, X: Array) -> tuple[Moments, Array]:
        (f, total), after = self.base.covariance(self._stopped(X)), self._is_after(X)
        if after.any():
            total[np.ix_(after, after)] += self._own_covariance(X[after])
        scale = np.where(after, self.widening**0.5, 1.0)
        return self._added(X, f), total * np.outer(scale, scale)

    def gradients(self, X: Array) -> tuple[Moments, Array]:
        (f, slopes), after = self.base.gradients(self._stopped(X)), self._is_after(X)
        if after.any():
            slopes[:, after, self.time_input] = 0.0
            slopes[2, after] *= self._own_moments(X[after]).noise[:, None]
            own = self._own_slopes(X[after])
            own[2] *= f.noise[after, None]
            slopes[:, after] += own
            slopes[1:, after] *= self.widening
        return self._added(X, f), slopes

    def conditioned(self, rows: Rows) -> Self:
        """Learn from the rows after `since`, and give the base what that leaves of all of them."""
        grown = self._with_rows(rows[after]) if (after := self._is_after(rows.X)).any() else self
        if not self.first.has_mean and len(self.sequence) == 2:
            return grown
        shift = grown._added(rows.X, Moments(*np.zeros((3, len(rows))))).mean
        base = self.base.conditioned(replace(rows, X=self._stopped(rows.X), y=rows.y - shift))
        return replace(grown, base=base, altered_rows=min(self.altered_rows + len(rows), ALL_ROWS))

    @property
    def inputs_read(self) -> Indices:
        return np.append(self.base.inputs_read, self.time_input)

    def structure(self) -> dict[str, bool]:
        return {"drift": True}

    def _rows_of_the_base(self, tolerance: float) -> Rows | None:
        """The base's kept rows, less the times and targets that appending has altered."""
        if not (kept := self.base.kept_rows()):
            return None
        X, y = kept.X.copy(), kept.y.copy()
        is_altered = np.arange(len(y)) >= len(y) - self.altered_rows
        if self.since is not None:
            is_altered &= X[:, self.time_input] > self.since - tolerance
            X[is_altered, self.time_input] = np.nan
        y[is_altered] = np.nan
        return Rows(X, y)

    def _as_rows(self, times: Array, codes: Array, y: Array) -> Rows:
        X = np.full((len(y), max(self.time_input, self.series_input or 0) + 1), np.nan)
        X[:, self.time_input] = times
        if self.series_input is not None:
            X[:, self.series_input] = codes
        return Rows(X, y)

    def _is_after(self, X: Array) -> Mask:
        return X[:, self.time_input] > (-np.inf if self.since is None else self.since)

    def _stopped(self, X: Array) -> Array:
        """The rows as the base sees them, for which time stops at `since`."""
        if self.since is None:
            return X
        X = X.copy()
        X[:, self.time_input] = np.minimum(X[:, self.time_input], self.since)
        return X

    def _added(self, X: Array, f: Moments) -> Moments:
        (mean, latent, noise), after = np.array(f), self._is_after(X)
        if after.any():
            own = self._own_moments(X[after])
            mean[after] += own.mean
            latent[after] = self.widening * (latent[after] + own.latent)
            noise[after] *= self.widening * own.noise
        return Moments(mean, latent, noise)


def at_time(rows: Rows, time_input: int, since: float | None) -> Rows:
    """The rows as if they had all been at the time `since`, if there is one."""
    if since is None:
        return rows
    X = rows.X.copy()
    X[:, time_input] = since
    return replace(rows, X=X)
