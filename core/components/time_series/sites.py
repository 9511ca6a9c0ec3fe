"""The residuals that a time series is conditioned on, and the clock that places them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.components.base import Component
from core.components.time_series.kernel import When
from core.data.rows import Rows
from core.numerics import blas
from core.numerics.arrays import Array, Indices, Mask

MOST_SITES = 1000
_RECENT = 0.75  # of the sites, which a thinning takes from the end
_FARTHEST = 1e3  # in spans
_LEAST_NOISE = 1e-10  # of a site's prior variance


class Sites(NamedTuple):
    """Rows, or the means of those in a stretch of time, in the order of time."""

    time: Array
    series: Array
    residual: Array
    noise: Array  # learned
    known: Array

    @property
    def when(self) -> When:
        return When(self.time, self.series)

    def taking(self, which: Indices) -> "Sites":
        return Sites._make(values[which] for values in self)

    def whitener(self, K: Array, noise_factor: float) -> Array:
        """L⁻¹ of their covariance, given the kernel's part of it, which is overwritten."""
        noise = noise_factor * self.noise + self.known + _LEAST_NOISE * K.diagonal()
        return blas.inverse_cholesky(blas.add_to_diagonal(K, noise))

    def binned(self, width: float) -> "Sites":
        if not width:
            return self
        pairs = np.column_stack([np.ceil((self.time - 1.0) / width - 1e-6), self.series])
        bins, places = np.unique(pairs, axis=0, return_inverse=True)
        precision = 1.0 / (self.noise + self.known)
        total = np.bincount(places, precision)
        time, residual = (
            np.bincount(places, precision * v) / total for v in (self.time, self.residual)
        )
        return Sites(time, bins[:, 1], residual, 1.0 / total, np.zeros(len(total)))


def thinned(count: int, most: int) -> Indices:
    """Choose at most `most` of `count` places: all the latest, and some of the rest."""
    if count <= most:
        return np.arange(count)
    recent = int(_RECENT * most)
    older = np.random.default_rng(0).choice(count - recent, most - recent, replace=False)
    return np.concatenate([np.sort(older), np.arange(count - recent, count)])


@dataclass(frozen=True)
class Clock:
    """Reads a row's time and series from its raw inputs."""

    time_input: int
    series_input: int | None
    origin: float
    span: float
    since: float | None  # the last training time, if the earlier components read the time

    def when(self, X: Array) -> When:
        with np.errstate(over="ignore"):
            time = np.clip((X[:, self.time_input] - self.origin) / self.span, -_FARTHEST, _FARTHEST)
        return When(time, 0.0 * time if self.series_input is None else X[:, self.series_input])

    def is_after(self, X: Array) -> Mask:
        return X[:, self.time_input] > (-np.inf if self.since is None else self.since)

    def stopped(self, X: Array) -> Array:
        """The rows as the earlier components see them, for which time stops at `since`."""
        if self.since is None:
            return X
        X = X.copy()
        X[:, self.time_input] = np.minimum(X[:, self.time_input], self.since)
        return X

    def sites(self, base: Component, rows: Rows) -> Sites:
        """What the first component leaves of these rows, had they been at the time `since`."""
        X = rows.X.copy()
        if self.since is not None:
            X[:, self.time_input] = self.since
        return Sites(*self.when(rows.X), *base.first.residuals(replace(rows, X=X)))
