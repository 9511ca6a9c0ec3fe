"""The predictive distribution of some rows, in the target's own units."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp, ndtri

from core.likelihoods.marginal import Marginal
from core.numerics.arrays import Array

_MOST_STEPS = 60
_PRECISION = 1e-11  # of a quantile, in standard deviations
_SMALLEST_TAIL = float(np.finfo(np.float64).eps)
_LANDMARKS = np.array([-4.5, -1.6, 0.0, 1.6, 4.5])[:, None]


class Distribution(ABC):
    mean: Array
    variance: Array  # of a new observation
    is_integer: bool

    @property
    @abstractmethod
    def latent_variance(self) -> Array:
        """The variance without the noise."""

    @abstractmethod
    def smooth_cdf(self, y: Array) -> Array:
        """The distribution function, with a curve between integers in place of steps."""

    @abstractmethod
    def log_density(self, y: Array) -> Array:
        """The log density at y, or the log probability of a value that has one."""

    @abstractmethod
    def at_levels(self, levels: Array) -> Array:
        """The quantiles [L, n] at levels [L, n or 1]."""

    @abstractmethod
    def landmarks(self) -> Array:
        """Values [J, n] that span the distribution, and between which `smooth_cdf` is smooth."""

    @abstractmethod
    def taking(self, rows: slice) -> "Distribution": ...

    def cdf(self, y: Array) -> Array:
        """The probability of a target at or below y [..., n]."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.minimum(self.smooth_cdf(np.floor(y) if self.is_integer else y), 1.0)

    def below(self, y: Array) -> Array:
        """The probability of a target strictly below y."""
        return self.cdf(np.nextafter(y, -np.inf))

    def probabilities(self, values: Sequence[float]) -> Array:
        """The probability of a target at or below each value, [n, values]."""
        return np.ascontiguousarray(self.cdf(np.asarray(values, dtype=np.float64)[:, None]).T)

    def quantiles(self, levels: Sequence[float] | Array) -> Array:
        """The quantiles of each row, [n, levels]."""
        return np.ascontiguousarray(self.at_levels(np.asarray(levels, np.float64)[:, None]).T)

    def interval(self, level: float) -> tuple[Array, Array]:
        """The central interval that holds at least `level` of the probability."""
        tail = max((1.0 - level) / 2, _SMALLEST_TAIL)
        lower, upper = self.at_levels(np.array([[tail], [1.0 - tail]]))
        return lower, upper


class Prediction(Distribution):
    """A weighted mixture of the members' marginals, which share a support."""

    def __init__(self, marginals: Sequence[Marginal], weights: Sequence[float] = (1.0,)) -> None:
        self.marginals, self.weights, self.support = marginals, weights, marginals[0].support
        self.is_integer = self.support.is_integer
        self.means, variances = zip(*(m.moments() for m in marginals), strict=True)
        if len(marginals) == 1:
            self.mean, self.variance = self.means[0], variances[0]
        else:
            self.mean = self._mixed(self.means).clip(self.support.low, self.support.high)
            self.variance = self._with_disagreement(variances)

    @property
    def latent_variance(self) -> Array:
        return self._with_disagreement([m.latent_variance() for m in self.marginals])

    def smooth_cdf(self, y: Array) -> Array:
        mixed = self._mixed([m.cdf(y) for m in self.marginals])
        return np.where(y >= self.support.high, 1.0, mixed)

    def log_density(self, y: Array) -> Array:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            terms = np.log(self.weights)[:, None] + [m.log_density(y) for m in self.marginals]
            density: Array = logsumexp(terms, axis=0)
        return density

    def at_levels(self, levels: Array) -> Array:
        z = ndtri(levels)
        ends = np.concatenate([m.at_z_score(z) for m in self.marginals])
        free = ends[0] if len(ends) == 1 else self._solved(z, ends.min(axis=0), ends.max(axis=0))
        if self.is_integer:
            free = np.floor(free)
            free += self.smooth_cdf(free) < levels
        return np.clip(free, self.support.low, self.support.high) + 0.0

    def _solved(self, z: Array, low: Array, high: Array) -> Array:
        """Find by the Illinois method where the mixture, before any bound, has these z-scores."""
        side = np.where(z > 0, -1.0, 1.0)  # the nearer tail keeps its precision

        def misfit(y: Array) -> Array:
            tail = self._mixed([m.tail(y, side) for m in self.marginals])
            gap: Array = side * ndtri(np.clip(tail, 1e-300, 1 - _SMALLEST_TAIL)) - z
            return gap

        old, new, old_gap, gap = low, high, misfit(low), misfit(high)
        for _ in range(_MOST_STEPS):
            is_open = (np.abs(gap) > _PRECISION) & (np.abs(new - old) > 4e-16 * np.abs(new))
            if not is_open.any():
                break
            share = np.divide(gap, gap - old_gap, out=np.zeros_like(gap), where=gap != old_gap)
            guess = new + is_open * np.clip(share, 0.0, 1.0) * (old - new)
            crossed = (guess_gap := misfit(guess)) * gap < 0
            old, old_gap = np.where(crossed, new, old), np.where(crossed, gap, old_gap / 2)
            new, gap = guess, guess_gap
        return new

    def landmarks(self) -> Array:
        values: Array = np.concatenate([m.at_z_score(_LANDMARKS) for m in self.marginals])
        values = values.reshape(-1, len(self.mean))
        if self.is_integer:
            values = np.vstack([values, values.min(axis=0) - 1.0, values.max(axis=0) + 1.0]).round()
        return np.clip(values, self.support.low, self.support.high)

    def taking(self, rows: slice) -> "Prediction":
        return Prediction([m.taking(rows) for m in self.marginals], self.weights)

    def _mixed(self, values: Sequence[Array]) -> Array:
        total: Array = np.add.reduce([w * v for w, v in zip(self.weights, values, strict=True)])
        return total

    def _with_disagreement(self, variances: Sequence[Array]) -> Array:
        pairs = zip(variances, self.means, strict=True)
        return self._mixed([variance + (mean - self.mean) ** 2 for variance, mean in pairs])
