"""A value that many rows have exactly, such as 0, with a model of its own for which rows do."""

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
    """From a gate's h to a probability: the mean of offset + slope · h + blur · ε, held to 0..1."""

    offset: float
    slope: float
    blur: float
    floor: float  # no outcome is less likely

    def chance(self, mean: Array, variance: Array | float) -> Array:
        """For a Gaussian h."""
        centre = self.offset + self.slope * mean
        sd = np.sqrt(self.blur**2 + self.slope**2 * variance + 0.0 * mean)
        inside = np.subtract(*(_UNSCALED.excess(centre, sd, end, 1.0).mean for end in (0.0, 1.0)))
        chance: Array = self.floor + (1.0 - 2.0 * self.floor) * np.clip(inside, 0.0, 1.0)
        return chance


class Spiked(Distribution):
    """`value` by the chance that the gate gives, and otherwise a draw from `rest`."""

    def __init__(
        self, value: float, link: Link, h: Array, doubt: Array, rest: Distribution
    ) -> None:
        self.value, self.link, self.h, self.doubt, self.rest = value, link, h, doubt, rest
        self.chance, self.lead = link.chance(h, doubt), rest.mean - value
        self.mean = value + (1.0 - self.chance) * self.lead
        self.variance = (1.0 - self.chance) * (rest.variance + self.chance * self.lead**2)
        self.is_integer = rest.is_integer

    def expansion(self) -> gaussians.Expansion:
        """Of the chance, in the gate's latent function."""
        sd, most = np.sqrt(self.doubt), self.chance * (1.0 - self.chance)
        return gaussians.Expansion.of(lambda u: self.link.chance(self.h + u * sd, 0.0), most)

    @property
    def latent_variance(self) -> Array:
        own = self.expansion().variance
        return ((1.0 - self.chance) ** 2 + own) * self.rest.latent_variance + own * self.lead**2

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
        own = np.where(levels <= start, levels, levels - self.chance) / left
        rest = self.rest.at_levels(np.clip(own, 1e-300, 1.0 - 2e-16))
        return np.where((start < levels) & (levels <= end), self.value, rest)

    def _rest_around(self) -> Array:
        value = np.full_like(self.mean, self.value)
        return np.array([self.rest.below(value), self.rest.cdf(value)])

    def landmarks(self) -> Array:
        return np.vstack([self.rest.landmarks(), np.full_like(self.mean, self.value)])

    def taking(self, rows: slice) -> "Spiked":
        return Spiked(self.value, self.link, self.h[rows], self.doubt[rows], self.rest.taking(rows))


@dataclass(frozen=True)
class Spike:
    """Each method takes what the rest of the model says, and allows for the spike."""

    value: float
    gate: Mixture  # regresses on being at the value. Its noise is constant
    link: Link

    def predict(self, asked: Query, rest: Distribution) -> Spiked:
        h = self.gate.predict(asked.without_noise)
        return Spiked(self.value, self.link, h.mean, h.latent_variance, rest)

    def covariance(self, asked: Query, own: Spiked, rest: Array) -> Array:
        """Between different rows."""
        chances = own.expansion().covariance(self._correlation(asked, own))
        left = np.outer(1.0 - own.chance, 1.0 - own.chance)
        return (left + chances) * rest + chances * np.outer(own.lead, own.lead)

    def samples(self, asked: Query, own: Spiked, rest: Array, rng: np.random.Generator) -> Array:
        z = gaussians.correlated(rng.standard_normal(rest.shape), self._correlation(asked, own))
        chance = self.link.chance(own.h + np.sqrt(own.doubt) * z, 0.0)
        return np.where(rng.random(rest.shape) < chance, self.value, rest)

    def gradients(self, asked: Query, own: Spiked, rest: Array) -> Array:
        """Of the mean and of the variance, [2, n, D]."""
        slopes = gaussians.slopes(self.link.chance, own.h, np.maximum(own.doubt, 1e-8))
        dp = (slopes[..., None] * self.gate.gradients(asked.without_noise)).sum(axis=0)
        p, lead, variance = (v[:, None] for v in (own.chance, own.lead, own.rest.variance))
        d_variance = (1.0 - p) * (rest[1] + 2.0 * p * lead * rest[0])
        d_variance += dp * ((1.0 - 2.0 * p) * lead**2 - variance)
        return np.array([(1.0 - p) * rest[0] - dp * lead, d_variance])

    def _correlation(self, asked: Query, own: Spiked) -> Array:
        return gaussians.correlation(self.gate.covariance(asked.without_noise), own.doubt)


def on_spike(rows: Rows, value: float) -> Rows:
    """What a gate learns from."""
    return replace(rows, y=(rows.y == value).astype(np.float64), noise_sd=None)
