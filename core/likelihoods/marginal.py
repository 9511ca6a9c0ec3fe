"""One member's distribution for each of some rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from core.likelihoods.support import OPEN, Support, Unconfined
from core.likelihoods.transforms import Transform
from core.numerics import gaussians
from core.numerics.arrays import Array
from core.numerics.moments import Moments

_FARTHEST_SHIFT = 1.5  # in a transform's largest standard deviations
_LEAST_NOISE = 1e-12  # of a part's variance


class ErrorShape(NamedTuple):
    """The skew and tails of an error with mean 0 and variance 1, as a mixture of Gaussians."""

    shares: Array
    shifts: Array
    scales: Array
    reach: float  # held-out rows had no larger variance, so any more is taken to be Gaussian


@dataclass(frozen=True, eq=False)
class Component:
    """Made of parts, which are transformed Gaussians: one, or one for each in `errors`."""

    weight: float
    target: Transform
    f: Moments  # on the standardised scale
    errors: ErrorShape | None = None
    support: Support = OPEN
    noise_sd: Array | None = None  # known, in the target's units

    @property
    def is_plain(self) -> bool:
        """If so, covariances and gradients have closed forms."""
        return self.errors is None and self.noise_sd is None and self.support.is_open

    @property
    def sd(self) -> Array:
        return np.sqrt(self.f.latent + self.f.noise)

    @property
    def shares(self) -> Array:
        return np.ones(1) if self.errors is None else self.errors.shares

    @cached_property
    def parts(self) -> Unconfined:
        """[parts, n]."""
        f, most = Moments._make(moment[None] for moment in self.f), self.target.largest_variance
        if errors := self.errors:
            whole = f.latent + f.noise
            shaped = np.minimum(whole, errors.reach)
            shifts = errors.shifts[:, None] * np.sqrt(shaped)
            if most < np.inf:
                farthest = _FARTHEST_SHIFT * most**0.5
                shifts = farthest * np.tanh(shifts / farthest)
            variances = np.minimum(whole - shaped + errors.scales[:, None] ** 2 * shaped, most)
            # Each row draws its own part. That weakens what rows share, and this makes up for it.
            share = np.minimum(f.latent / (errors.shares @ np.sqrt(variances)) ** 2, 1.0)
            f = Moments(f.mean + shifts, share * variances, (1.0 - share) * variances)
        if self.noise_sd is not None:
            f = self.target.widened(f, self.noise_sd**2)
        return Unconfined(self.target, f)

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of y."""
        keeps_moments = self.errors is None or self.target.name == "none"
        if keeps_moments and self.noise_sd is None and self.support.is_open:
            mean, latent, noise = self.target.moments(self.f)
            return mean, latent + noise
        means, variances = self.support.moments(self.parts)
        mean = self.shares @ means
        return mean, self.shares @ (variances + (means - mean) ** 2)

    def moment_slopes(self) -> Array:
        """∂(mean, variance of y)/∂(mean, variance of f), [2, 2, n]."""
        variance = self.f.latent + self.f.noise
        if self.is_plain:
            return self.target.moment_slopes(self.f.mean, variance)
        return gaussians.slopes(
            lambda m, v: np.array(replace(self, f=Moments(m, 0.0 * v, v)).moments()),
            self.f.mean,
            variance,
        )

    def latent_variance(self) -> Array:
        """Of the mean of y, given the latent function."""
        if self.is_plain:
            return self.target.moments(self.f).latent
        return self._expansion().variance

    def covariance(self, covariance: Array) -> Array:
        """Of y between different rows, given that of f."""
        if self.is_plain:
            return self.target.covariance(self.f.mean, covariance)
        return self._expansion().covariance(gaussians.correlation(covariance, self.f.latent))

    def _expansion(self) -> gaussians.Expansion:
        target, f = self.parts
        noise = np.maximum(f.noise, _LEAST_NOISE * f.latent)
        smooth, sd = replace(self.support, whole=False), np.sqrt(f.latent)

        def given(u: float) -> Array:
            free = Unconfined(target, Moments(f.mean + u * sd, 0.0 * noise, noise))
            return self.shares @ smooth.moments(free)[0]

        return gaussians.Expansion.of(given, self.moments()[1])

    def samples(self, covariance: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Joint ones, given the covariance of f and independent normal `draws` [count, n]."""
        if self.is_plain:
            z = gaussians.correlated(draws, gaussians.correlation(covariance, self.sd**2))
            return self.target.restore(self.f.mean + self.sd * z)
        shared = gaussians.correlated(draws, gaussians.correlation(covariance, self.f.latent))
        own = rng.choice(len(self.shares), draws.shape, p=self.shares), np.arange(draws.shape[1])
        mean, latent, noise = self.parts.f
        f = mean[own] + np.sqrt(latent)[own] * shared
        f += np.sqrt(noise)[own] * rng.standard_normal(draws.shape)
        return self.support.draw(self.target.restore(f), rng)

    def cdf(self, y: Array) -> Array:
        """As `Support.cdf`, for y [..., n]."""
        return self.shares @ self.support.cdf(self.parts, y[..., None, :])

    def log_density(self, y: Array) -> Array:
        each = self.support.log_density(self.parts, y)
        density: Array = logsumexp(each + np.log(self.shares)[:, None], axis=0)
        return density

    def at_z_score(self, z: Array) -> Array:
        """Each part's quantiles before any bound, [parts, ..., n] for z [..., n or 1]."""
        f = self.parts.f.mean + self.parts.sd * z[..., None, :]
        return np.moveaxis(self.target.restore(f), -2, 0)

    def taking(self, rows: slice) -> "Component":
        noise_sd = None if self.noise_sd is None else self.noise_sd[rows]
        return replace(self, f=Moments._make(moment[rows] for moment in self.f), noise_sd=noise_sd)
