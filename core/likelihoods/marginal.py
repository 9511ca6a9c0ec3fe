"""One member's distribution for each of some rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtr

from core.likelihoods.support import OPEN, Support, Unconfined
from core.likelihoods.transforms import Transform
from core.numerics import gaussians
from core.numerics.arrays import Array
from core.numerics.moments import Moments

_ALL = np.ones(1)
_LEAST_NOISE = 1e-12  # of a part's variance


@dataclass(frozen=True, eq=False)
class Marginal:
    """A transformed Gaussian on a support. A subclass may `split` it into a mixture of several."""

    transform: Transform
    f: Moments  # on the latent scale
    support: Support = OPEN
    noise_sd: Array | None = None  # known, in the target's units

    @property
    def shares(self) -> Array:
        """The weight of each of the Gaussians that `split` gives."""
        return _ALL

    def split(self, f: Moments) -> Moments:
        """Split Gaussians [1, n] into parts [parts, n] that keep their mean and variance."""
        return f

    @property
    def is_plain(self) -> bool:
        """Whether covariances and gradients have closed forms."""
        return self.shares is _ALL and self.noise_sd is None and self.support.is_open

    @property
    def sd(self) -> Array:
        return np.sqrt(self.f.latent + self.f.noise)

    @cached_property
    def parts(self) -> Unconfined:
        f = self.split(Moments._make(moment[None] for moment in self.f))
        if self.noise_sd is not None:
            f = self.transform.widened(f, self.noise_sd**2)
        return Unconfined(self.transform, f)

    def moments(self) -> tuple[Array, Array]:
        """The mean and variance of y."""
        keeps_moments = self.shares is _ALL or self.transform.name == "none"
        if keeps_moments and self.noise_sd is None and self.support.is_open:
            mean, latent, noise = self.transform.moments(self.f)
            return mean, latent + noise
        means, variances = self.support.moments(self.parts)
        mean = self.shares @ means
        return mean, self.shares @ (variances + (means - mean) ** 2)

    def moment_slopes(self) -> Array:
        """∂(mean, variance of y)/∂(mean, variance of f), [2, 2, n]."""
        variance = self.f.latent + self.f.noise
        if self.is_plain:
            return self.transform.moment_slopes(self.f.mean, variance)
        return gaussians.slopes(
            lambda m, v: np.array(replace(self, f=Moments(m, 0.0 * v, v)).moments()),
            self.f.mean,
            variance,
        )

    def latent_variance(self) -> Array:
        """The variance of the mean that y has given the latent function."""
        if self.is_plain:
            return self.transform.moments(self.f).latent
        return self._expansion().variance

    def covariance(self, covariance: Array) -> Array:
        """The covariance of y between different rows, given that of f."""
        if self.is_plain:
            return self.transform.covariance(self.f.mean, covariance)
        return self._expansion().covariance(gaussians.correlation(covariance, self.f.latent))

    def _expansion(self) -> gaussians.HermiteExpansion:
        transform, f = self.parts
        noise = np.maximum(f.noise, _LEAST_NOISE * f.latent)
        smooth, sd = replace(self.support, is_integer=False), np.sqrt(f.latent)

        def given(u: float) -> Array:
            free = Unconfined(transform, Moments(f.mean + u * sd, 0.0 * noise, noise))
            return self.shares @ smooth.moments(free)[0]

        return gaussians.HermiteExpansion.of(given, self.moments()[1])

    def samples(self, covariance: Array, draws: Array, rng: np.random.Generator) -> Array:
        """Joint samples, given the covariance of f and independent normal `draws` [count, n]."""
        if self.is_plain:
            z = gaussians.correlated(draws, gaussians.correlation(covariance, self.sd**2))
            return self.transform.restore(self.f.mean + self.sd * z)
        shared = gaussians.correlated(draws, gaussians.correlation(covariance, self.f.latent))
        part = rng.choice(len(self.shares), draws.shape, p=self.shares), np.arange(draws.shape[1])
        mean, latent, noise = self.parts.f
        f = mean[part] + np.sqrt(latent)[part] * shared
        f += np.sqrt(noise)[part] * rng.standard_normal(draws.shape)
        return self.support.draw(self.transform.restore(f), rng)

    def cdf(self, y: Array) -> Array:
        """The distribution function at y [..., n], smooth between integers."""
        return self.shares @ self.support.cdf(self.parts, y[..., None, :])

    def log_density(self, y: Array) -> Array:
        by_part = self.support.log_density(self.parts, y)
        density: Array = logsumexp(by_part + np.log(self.shares)[:, None], axis=0)
        return density

    def tail(self, y: Array, side: Array) -> Array:
        """The probability before any bound of less than y where `side` is 1, and else of more."""
        return self.shares @ ndtr(side[..., None, :] * self.parts.z_score(y[..., None, :]))

    def at_z_score(self, z: Array) -> Array:
        """Each part's quantiles before any bound, [parts, ..., n] for z [..., n or 1]."""
        f = self.parts.f.mean + self.parts.sd * z[..., None, :]
        return np.moveaxis(self.transform.restore(f), -2, 0)

    def taking(self, rows: slice) -> "Marginal":
        noise_sd = None if self.noise_sd is None else self.noise_sd[rows]
        f = Moments._make(moment[rows] for moment in self.f)
        return replace(self, transform=self.transform.taking(rows), f=f, noise_sd=noise_sd)
