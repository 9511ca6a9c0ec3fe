"""The values that a target can take, and what they make of a Gaussian that knows nothing of them.

A value beyond a bound moves onto it. An integer is then drawn from the two on either side, each
as often as it is near. Unlike rounding, that leaves the mean as it was.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from core.data.rows import Rows
from core.likelihoods.transforms import Transform
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import FitOptions

LARGEST_INTEGER = 1e7  # beyond it, the probability of one number would be lost to rounding
_LEAST_SHARE = 1e-6  # of the variance, which is left however far beyond a bound the mean lies
_NEAR_EDGES = np.arange(-2.0, 3.0)


class Unconfined(NamedTuple):
    """Transformed Gaussians, in arrays of any shape."""

    transform: Transform
    f: Moments

    @property
    def sd(self) -> Array:
        return np.sqrt(self.f.latent + self.f.noise)

    def z_score(self, y: Array) -> Array:
        return (self.transform.standardise(y) - self.f.mean) / self.sd

    def between(self, start: Array, steps: int) -> tuple[Array, Array]:
        """The side of `start`'s nearer tail, and the mean excess on it at each unit step on."""
        side = np.where(self.z_score(start + (steps - 1) / 2) > 0, 1.0, -1.0)
        steps_on = (
            self.transform.excess(self.f.mean, self.sd, start + k, side) for k in range(steps)
        )
        return side, np.array([excess.mean for excess in steps_on])


@dataclass(frozen=True)
class Support:
    low: float = -math.inf
    high: float = math.inf
    is_integer: bool = False
    given: tuple[bool, bool] = (False, False)  # whether the user set each bound

    @property
    def is_open(self) -> bool:
        return self.low == -math.inf and self.high == math.inf and not self.is_integer

    def admitting(self, y: Array) -> "Support":
        """Drop whatever these targets contradict."""
        return replace(
            self,
            low=self.low if (y >= self.low).all() else -math.inf,
            high=self.high if (y <= self.high).all() else math.inf,
            is_integer=self.is_integer and are_integers(y),
        )

    def moments(self, free: Unconfined) -> tuple[Array, Array]:
        """The mean and the variance."""
        centre, latent, noise = free.transform.moments(free.f)
        shift, squares = np.zeros_like(centre), latent + noise
        for bound, side in ((self.low, -1.0), (self.high, 1.0)):
            if math.isfinite(bound):
                excess = free.transform.excess(free.f.mean, free.sd, bound, side)
                shift = shift - side * excess.mean
                squares = squares - excess.square - 2.0 * side * (bound - centre) * excess.mean
        variance = np.clip(squares - shift**2, _LEAST_SHARE * (latent + noise), latent + noise)
        if self.is_integer:
            variance = variance + self._drawing_variance(free)
        return np.clip(centre + shift, self.low, self.high), variance

    def _drawing_variance(self, free: Unconfined) -> Array:
        """The mean of r(1 − r), for a fraction r: exact near the middle, and a sixth beyond."""
        (transform, f), sd = free, free.sd
        edges = np.add.outer(_NEAR_EDGES, np.rint(transform.restore(f.mean)))
        edges = np.clip(edges, self.low, self.high)
        chance, first, square = transform.excess(f.mean, sd, edges, 1.0)
        cells = first[:-1] - square[:-1] + first[1:] + square[1:]
        near = np.where(np.diff(edges, axis=0) > 0, cells, 0.0).sum(axis=0)
        above_low, above_high = (ndtr(-free.z_score(np.array(b))) for b in (self.low, self.high))
        farther = above_low - above_high - (chance[0] - chance[-1])
        variance: Array = np.clip(near + farther / 6.0, 0.0, 0.25)
        return variance

    def cdf(self, free: Unconfined, y: Array) -> Array:
        """The distribution function. For integers, it is a smooth curve through its steps."""
        if self.is_integer:
            side, (at, beyond) = free.between(np.clip(y, -1e15, 1e15), 2)
            inside = np.clip((side > 0) + beyond - at, 0.0, 1.0)
        else:
            inside = ndtr(free.z_score(y))
        return np.where(y < self.low, 0.0, np.where(y >= self.high, 1.0, inside))

    def log_density(self, free: Unconfined, y: Array) -> Array:
        """The log density, or the log probability of an integer or a bound.

        Between integers it is a smooth curve through their probabilities, and so still a density.
        """
        if self.is_integer:
            side, (before, at, beyond) = free.between(y - 1.0, 3)
            below = np.where(y <= self.low, -1.0 * (side > 0), at - before)
            up_to = np.where(y >= self.high, 1.0 * (side < 0), beyond - at)
            inside = np.log(np.maximum(up_to - below, 0.0))
        else:
            z = free.z_score(y)
            inside = (
                free.transform.log_slope(y) - np.log(math.sqrt(2 * math.pi) * free.sd) - z * z / 2
            )
            if not self.is_open:
                on_bound = log_ndtr(np.where(y == self.low, z, -z))
                inside = np.where((y == self.low) | (y == self.high), on_bound, inside)
        return np.where((y < self.low) | (y > self.high), -np.inf, inside)

    def draw(self, values: Array, rng: np.random.Generator) -> Array:
        drawn = np.floor(values + rng.random(values.shape)) if self.is_integer else values
        return np.clip(drawn, self.low, self.high)


def are_integers(y: Array) -> bool:
    return bool((np.abs(y) <= LARGEST_INTEGER).all() and (y == np.rint(y)).all())


def finds_shape(rows: Rows, options: FitOptions) -> bool:
    """Whether to look for bounds and tails. A known error is Gaussian, and can pass any bound."""
    return options.method == "auto" and options.target_shape == "auto" and rows.noise_sd is None


OPEN = Support()
