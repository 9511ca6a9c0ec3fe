"""The drift: an exact GP over time, on what a member's other parts leave.

After `since`, those parts are asked about that very time, and the drift adds what has changed.
Its inputs are raw. Its targets are standardised, and its variances relative to c.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.components.time_series.kernel import TimeKernel, When
from core.numerics import blas
from core.numerics.arrays import Array, Indices, Mask
from core.numerics.blocks import block_slices
from core.numerics.moments import Moments

MOST_SITES = 1000
_RECENT = 0.75  # of the sites, which a thinning takes from the end
_FARTHEST = 1e3  # in spans
_LEAST_NOISE = 1e-10  # of a site's prior variance
_NUDGE = 1e-4  # in steps


class Sites(NamedTuple):
    """Rows, or the means of those in a stretch of time. In the order of time."""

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
    """Places among so many: all the latest, and some of the rest."""
    if count <= most:
        return np.arange(count)
    recent = int(_RECENT * most)
    older = np.random.default_rng(0).choice(count - recent, most - recent, replace=False)
    return np.concatenate([np.sort(older), np.arange(count - recent, count)])


@dataclass(frozen=True)
class Clock:
    """From a row's raw inputs to its time and series."""

    time_input: int
    series_input: int | None
    origin: float
    span: float
    since: float | None  # None if the member's other parts do not see the time

    def when(self, X: Array) -> When:
        with np.errstate(over="ignore"):
            time = np.clip((X[:, self.time_input] - self.origin) / self.span, -_FARTHEST, _FARTHEST)
        return When(time, 0.0 * time if self.series_input is None else X[:, self.series_input])

    def is_after(self, X: Array) -> Mask:
        return X[:, self.time_input] > (-np.inf if self.since is None else self.since)

    def stopped(self, X: Array) -> Array:
        """As the member's other parts see these rows."""
        if self.since is None:
            return X
        X = X.copy()
        X[:, self.time_input] = np.minimum(X[:, self.time_input], self.since)
        return X


@dataclass(frozen=True, eq=False)
class Drift:
    clock: Clock
    kernel: TimeKernel
    variances: Array
    noise_factor: float  # on the sites' learned noise
    noise_share: float  # of a row's, that is left beside the drift
    width: float  # of the stretch that makes one site, or 0 if each row does
    sites: Sites
    widening: float = 1.0  # on every variance after `since`, as a check of forecasts called for

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """L⁻¹ of the sites' covariance, and the mean's weights."""
        sites = self.sites
        K = self.kernel.values(self.variances, sites.when.as_column, sites.when)
        L_inv = sites.whitener(K, self.noise_factor)
        return L_inv, (L_inv @ sites.residual) @ L_inv

    @property
    def kept_rows(self) -> int:
        return 0 if self.width else len(self.sites.time)

    def conditioned(self, more: Sites) -> "Drift":
        pairs = zip(self.sites, more.binned(self.width), strict=True)
        sites = Sites._make(map(np.concatenate, pairs))
        order = np.lexsort([sites.residual, sites.series, sites.time])
        return replace(self, sites=sites.taking(order[thinned(len(order), MOST_SITES)]))

    def moments(self, X: Array, f: Moments) -> Moments:
        """Given those of the other parts."""
        mean, latent, noise = np.array(f)
        after = self.clock.is_after(X)
        shift, variance = self._own(self.clock.when(X[after]))
        mean[after] += shift
        latent[after] = self.widening * (latent[after] + variance)
        noise[after] *= self.widening * self.noise_share
        return Moments(mean, latent, noise)

    def covariance(self, X: Array, latent: Array) -> Array:
        """Given that of the other parts."""
        after = self.clock.is_after(X)
        when, total = self.clock.when(X[after]), latent.copy()
        V = self.factors[0] @ self.kernel.values(self.variances, self.sites.when.as_column, when)
        total[np.ix_(after, after)] += (
            self.kernel.values(self.variances, when.as_column, when) - V.T @ V
        )
        scale = np.where(after, self.widening**0.5, 1.0)
        total *= np.outer(scale, scale)
        return total

    def gradients(self, X: Array, slopes: Array) -> Array:
        """Of the mean, the latent variance and the noise, given the other parts' [3, n, D]."""
        after, j, nudge = self.clock.is_after(X), self.clock.time_input, _NUDGE * self.kernel.step
        time, series = self.clock.when(X[after])
        later, earlier = (self._own(When(time + side * nudge, series)) for side in (1, -1))
        slopes[:, after, j] = 0.0
        slopes[:2, after, j] = (later - earlier) / (2.0 * nudge * self.clock.span)
        slopes[1, after] *= self.widening
        slopes[2, after] *= self.widening * self.noise_share
        return slopes

    def _own(self, when: When) -> Array:
        """The mean and the variance, [2, n]."""
        (L_inv, weights), own = self.factors, np.empty((2, len(when.time)))
        for rows in block_slices(len(when.time), len(weights)):
            some = when.taking(rows)
            k = self.kernel.values(self.variances, self.sites.when.as_column, some)
            V, prior = L_inv @ k, self.kernel.values(self.variances, some, some)
            own[:, rows] = weights @ k, np.maximum(prior - blas.column_dots(V, V), 0.0)
        return own
