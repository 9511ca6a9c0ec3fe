"""The predictive distribution of some rows: a weighted mixture of transformed Gaussians."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.scaling.targets import TargetScaling

_BISECTIONS = 48


class Component(NamedTuple):
    """One member's distribution for each row."""

    weight: float
    target: TargetScaling
    f: Moments  # on the standardised scale

    @classmethod
    def capped(cls, weight: float, target: TargetScaling, f: Moments) -> "Component":
        if target.span:
            held = target.held(f)
            f = Moments(held.mean, f.latent + held.overshoot**2, f.noise)
        if target.largest_variance < np.inf:
            f = f.scaled(np.minimum(1.0, target.largest_variance / (f.latent + f.noise)))
        return cls(weight, target, f)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.f.latent + self.f.noise)

    def z_score(self, y: Array) -> Array:
        return (self.target.standardise(y) - self.f.mean) / self.sd

    def at_z_score(self, z: Array) -> Array:
        return self.target.restore(self.f.mean + self.sd * z)


class Prediction:
    """Everything is in the target's own units."""

    mean: Array
    variance: Array  # of a new observation
    latent_variance: Array  # without the noise

    def __init__(self, components: Sequence[Component]) -> None:
        self.components = components
        parts = [(c.weight, c.target.moments(c.f)) for c in components]
        self.means = [y.mean for _, y in parts]  # each component's own
        if len(parts) == 1:
            self.mean, self.latent_variance, noise = parts[0][1]
        else:
            self.mean = np.add.reduce([w * y.mean for w, y in parts])
            self.latent_variance, noise = np.add.reduce(
                [(w * (y.latent + (y.mean - self.mean) ** 2), w * y.noise) for w, y in parts]
            )
        self.variance = self.latent_variance + noise

    def cdf(self, y: Array) -> Array:
        probability: Array = np.add.reduce([c.weight * ndtr(c.z_score(y)) for c in self.components])
        return probability

    def probabilities(self, values: Sequence[float]) -> Array:
        """[n, values]: of a target at or below each."""
        with np.errstate(over="ignore"):
            below = self.cdf(np.asarray(values, dtype=np.float64)[:, None])
        return np.ascontiguousarray(np.minimum(below, 1.0).T)

    def log_density(self, y: Array) -> Array:
        with np.errstate(over="ignore", divide="ignore"):
            terms = [
                np.log(c.weight / c.sd) - 0.5 * c.z_score(y) ** 2 + c.target.log_slope(y)
                for c in self.components
            ]
            density: Array = logsumexp(terms, axis=0) - 0.5 * np.log(2.0 * np.pi)
        return density

    def quantiles(self, levels: Sequence[float] | Array) -> Array:
        """[n, levels]. A mixture's quantile is found by bisection between its members'."""
        level = np.asarray(levels, dtype=np.float64)[:, None]
        ends = [c.at_z_score(ndtri(level)) for c in self.components]
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        for _ in range(_BISECTIONS if len(ends) > 1 else 0):
            middle = (low + high) / 2
            below = self.cdf(middle) < level
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.ascontiguousarray(((low + high) / 2).T)

    def interval(self, level: float) -> tuple[Array, Array]:
        """The central interval that holds `level` of the probability."""
        tail = max((1.0 - level) / 2, float(np.finfo(np.float64).eps))
        lower, upper = self.quantiles([tail, 1.0 - tail]).T.copy()
        return lower, upper
