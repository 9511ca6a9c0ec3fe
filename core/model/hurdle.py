"""Hurdle models: a classifier gives the chance of a point mass, such as 0, and members the rest."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from core.data.query import Query
from core.data.rows import Rows
from core.likelihoods.transforms import Transform
from core.model.distribution import Distribution
from core.model.mixture import Mixture
from core.numerics import gaussians
from core.numerics.arrays import Array

_UNSCALED = Transform()


class Link(NamedTuple):
    """Turns a latent h into a chance: the mean of offset + slope · h + blur · ε, held to 0..1."""

    offset: float
    slope: float
    blur: float
    floor: float  # no outcome is less likely

    def chance(self, mean: Array, variance: Array | float) -> Array:
        """The chance, for a Gaussian h."""
        centre = self.offset + self.slope * mean
        sd = np.sqrt(self.blur**2 + self.slope**2 * variance + 0.0 * mean)
        inside = np.subtract(*(_UNSCALED.excess(centre, sd, end, 1.0).mean for end in (0.0, 1.0)))
        chance: Array = self.floor + (1.0 - 2.0 * self.floor) * np.clip(inside, 0.0, 1.0)
        return chance


class HurdleDistribution(Distribution):
    """A target is `value` by the chance that h gives, and otherwise a draw from `rest`."""

    def __init__(
        self, value: float, link: Link, h: Array, h_variance: Array, rest: Distribution
    ) -> None:
        self.value, self.link, self.h, self.h_variance, self.rest = value, link, h, h_variance, rest
        self.chance, self.lead = link.chance(h, h_variance), rest.mean - value
        self.mean = value + (1.0 - self.chance) * self.lead
        self.variance = (1.0 - self.chance) * (rest.variance + self.chance * self.lead**2)
        self.is_integer = rest.is_integer

    def expansion(self) -> gaussians.HermiteExpansion:
        """The chance as a polynomial in the classifier's latent function."""
        sd, most = np.sqrt(self.h_variance), self.chance * (1.0 - self.chance)
        return gaussians.HermiteExpansion.of(lambda u: self.link.chance(self.h + u * sd, 0.0), most)

    @property
    def latent_variance(self) -> Array:
        of_chance = self.expansion().variance
        return (
            (1.0 - self.chance) ** 2 + of_chance
        ) * self.rest.latent_variance + of_chance * self.lead**2

    def smooth_cdf(self, y: Array) -> Array:
        rest = self.rest.smooth_cdf(y)
        return rest + self.chance * ((y >= self.value) - rest)

    def log_density(self, y: Array) -> Array:
        rest = np.log1p(-self.chance) + self.rest.log_density(y)
        on_it = self.chance + (1.0 - self.chance) * np.diff(self._rest_around(), axis=0)[0]
        return np.where(y == self.value, np.log(on_it), rest)

    def at_levels(self, levels: Array) -> Array:
        left = 1.0 - self.chance
        start, end = left * self._rest_around() + np.outer([0.0, 1.0], self.chance)
        within = np.where(levels <= start, levels, levels - self.chance) / left
        rest = self.rest.at_levels(np.clip(within, 1e-300, 1.0 - 2e-16))
        return np.where((start < levels) & (levels <= end), self.value, rest)

    def _rest_around(self) -> Array:
        value = np.full_like(self.mean, self.value)
        return np.array([self.rest.below(value), self.rest.cdf(value)])

    def landmarks(self) -> Array:
        return np.vstack([self.rest.landmarks(), np.full_like(self.mean, self.value)])

    def taking(self, rows: slice) -> "HurdleDistribution":
        return HurdleDistribution(
            self.value, self.link, self.h[rows], self.h_variance[rows], self.rest.taking(rows)
        )


@dataclass(frozen=True)
class PointMass:
    """Each method takes what the rest of the model says, and allows for this value."""

    value: float
    classifier: Mixture  # regresses on being at the value. Its noise is constant
    link: Link

    def predict(self, query: Query, rest: Distribution) -> HurdleDistribution:
        h = self.classifier.predict(query.without_noise)
        return HurdleDistribution(self.value, self.link, h.mean, h.latent_variance, rest)

    def covariance(self, query: Query, hurdle: HurdleDistribution, rest: Array) -> Array:
        """The covariance between different rows."""
        chances = hurdle.expansion().covariance(self._correlation(query, hurdle))
        left = np.outer(1.0 - hurdle.chance, 1.0 - hurdle.chance)
        return (left + chances) * rest + chances * np.outer(hurdle.lead, hurdle.lead)

    def samples(
        self, query: Query, hurdle: HurdleDistribution, rest: Array, rng: np.random.Generator
    ) -> Array:
        z = gaussians.correlated(rng.standard_normal(rest.shape), self._correlation(query, hurdle))
        chance = self.link.chance(hurdle.h + np.sqrt(hurdle.h_variance) * z, 0.0)
        return np.where(rng.random(rest.shape) < chance, self.value, rest)

    def gradients(self, query: Query, hurdle: HurdleDistribution, rest: Array) -> Array:
        """Derivatives of the mean and of the variance by each input, [2, n, D]."""
        slopes = gaussians.slopes(self.link.chance, hurdle.h, np.maximum(hurdle.h_variance, 1e-8))
        dp = (slopes[..., None] * self.classifier.gradients(query.without_noise)).sum(axis=0)
        p, lead, variance = (v[:, None] for v in (hurdle.chance, hurdle.lead, hurdle.rest.variance))
        d_variance = (1.0 - p) * (rest[1] + 2.0 * p * lead * rest[0])
        d_variance += dp * ((1.0 - 2.0 * p) * lead**2 - variance)
        return np.array([(1.0 - p) * rest[0] - dp * lead, d_variance])

    def _correlation(self, query: Query, hurdle: HurdleDistribution) -> Array:
        return gaussians.correlation(
            self.classifier.covariance(query.without_noise), hurdle.h_variance
        )


def as_indicator(rows: Rows, value: float) -> Rows:
    """The rows that a classifier learns from, whose target is 1 at the value and 0 elsewhere."""
    return replace(rows, y=(rows.y == value).astype(np.float64), noise_sd=None)
