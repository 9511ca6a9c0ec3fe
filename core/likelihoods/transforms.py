"""The target's own units to the standardised, latent scale, and back."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from core.data.input_scaling import center_and_spread
from core.data.warp import fit_target_warp
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import FittedTransform

_LARGEST_RESULT = 1e125
_DOUBTFUL_VARIANCE = 3.0  # in multiples of the targets' own: here a mean is halved
_REACH = 0.05  # of the span, by which a mean may pass either end of it


class Held(NamedTuple):
    """A standardised mean within bounds, and how far beyond the span it would have been."""

    mean: Array
    overshoot: Array  # its square joins the variance
    slopes: Array  # ∂(that mean, the variance with that square)/∂(mean, variance), [2, 2, n]


class Excess(NamedTuple):
    """The moments of how far y passes some value, which is 0 where it falls short."""

    chance: Array
    mean: Array
    square: Array


@dataclass(frozen=True)
class Transform:
    """y = origin + width · g(center + spread · f), for a standardised f. Here g(a) = a."""

    name: ClassVar[FittedTransform] = "none"
    origin: float = 0.0
    width: float = 1.0
    center: float = 0.0
    spread: float = 1.0
    span: tuple[float, float] | None = None  # of the latent targets, if the mean is held to it

    @classmethod
    def fit(cls, y: Array, origin: float = 0.0, width: float = 1.0) -> "Transform":
        return cls(origin, width, *center_and_spread(cls(origin, width).standardise(y)))

    def at(self, X: Array) -> "Transform":
        """The transform of these rows, which for a series may be its own."""
        return self

    def taking(self, rows: slice) -> "Transform":
        """The transform of some of the rows that it is `at`."""
        return self

    def refitted(self, y: Array) -> "Transform":
        """A transform of the same kind, learned from other targets."""
        warp = fit_target_warp(y, 0.0) if self.name == "asinh" else None
        fitted = self.fit(y, *(warp or (self.origin, self.width)))
        return fitted.spanning(y) if self.span else fitted

    def standardise(self, y: Array) -> Array:
        return (self._inverse((y - self.origin) / self.width) - self.center) / self.spread

    def restore(self, f: Array) -> Array:
        return self.origin + self.width * self._forward(self._unscaled(f))

    def log_slope(self, y: Array) -> Array:
        """log df/dy, the change of variables in a density."""
        return np.full_like(y, -np.log(self.width * self.spread))

    @property
    def largest_variance(self) -> float:
        """The cap on a standardised variance."""
        return np.inf

    def spanning(self, y: Array) -> Self:
        """Widen the span, or make one, to take these targets in."""
        f = np.concatenate([self.standardise(y), self.span or ()])
        return replace(self, span=(float(f.min()), float(f.max())))

    def capped(self, f: Moments) -> Moments:
        """Hold a latent mean and variance to where the transform cannot blow them up."""
        if self.span:
            held = self.held(f)
            f = Moments(held.mean, f.latent + held.overshoot**2, f.noise)
        if self.largest_variance < np.inf:
            f = f.scaled(np.minimum(1.0, self.largest_variance / (f.latent + f.noise)))
        return f

    def capped_jointly(self, f: Moments, covariance: Array) -> Array:
        """Change a latent covariance as `capped` changes its diagonal, and add the noise."""
        if self.span:
            overshoot = self.held(f).overshoot
            covariance = covariance + np.outer(overshoot, overshoot)
        capped = self.capped(f)
        scale = np.sqrt(capped.noise / f.noise)
        scaled: Array = covariance * np.outer(scale, scale)
        np.fill_diagonal(scaled, capped.latent + capped.noise)
        return scaled

    def capping_slopes(self, f: Moments) -> Array:
        """∂(mean, variance after `capped`)/∂(mean, variance before), [2, 2, n]."""
        slopes = self.held(f).slopes if self.span else np.eye(2)[..., None] + 0.0 * f.mean
        capped = self.capped(f)
        slopes[1] *= capped.latent + capped.noise < self.largest_variance * (1 - 1e-12)
        return slopes

    def held(self, f: Moments) -> Held:
        """Hold to the `span` a mean that basis functions could take anywhere.

        A mean that is far less sure than the targets' own spread returns to their centre, and
        the mean of y levels off soon after it has passed them all.
        """
        assert self.span
        (low, high), variance = self.span, f.latent + f.noise
        doubt = np.minimum(variance / _DOUBTFUL_VARIANCE, 1e10) ** 4
        share = 1.0 / (1.0 + doubt)
        mean, d_mean = share * f.mean, np.array([share, -4 * f.mean * share**2 * doubt / variance])
        overshoot = mean - np.clip(mean, low, high)
        variance, d_variance = variance + overshoot**2, 2.0 * overshoot * d_mean + [[0.0], [1.0]]

        # The variance moves the mean of y towards the long tail, as a shift of f by `lift` would.
        rate = self.tail * self.spread / 2
        most = min(self.largest_variance, (high - low) / self.spread)
        lift, d_lift = rate * np.minimum(variance, most), rate * d_variance * (variance < most)
        beyond = mean - np.clip(mean, low - np.minimum(lift, 0.0), high - np.maximum(lift, 0.0))
        reach = _REACH * (high - low)
        allowed = np.tanh(beyond / reach)
        d_mean -= allowed**2 * (d_mean + d_lift * (beyond * rate > 0))
        return Held(mean - beyond + reach * allowed, overshoot, np.array([d_mean, d_variance]))

    @property
    def tail(self) -> float:
        """The side on which the long tail lies, 1 or −1."""
        return math.copysign(1.0, self.center) if self.name == "asinh" else 1.0

    @property
    def skew(self) -> float:
        """Roughly the skew that it gives a Gaussian error."""
        return 0.0 if self.name == "none" else 2.0 * self.tail * self.spread

    def moments(self, f: Moments) -> Moments:
        """Moments of y. Its latent variance is that of E[y | the latent function]."""
        return Moments(self.restore(f.mean), *f.scaled((self.width * self.spread) ** 2)[1:])

    def excess(self, mean: Array, sd: Array, value: Array | float, side: Array | float) -> Excess:
        """The excess of y over `value` if `side` is 1, or under it if −1, for a Gaussian f."""
        ahead, scale = side * (self.restore(mean) - value), self.width * self.spread * sd
        z = np.clip(ahead / scale, -40.0, 40.0)
        chance = ndtr(z)
        first = ahead * chance + scale * np.exp(-0.5 * z * z) / math.sqrt(2.0 * math.pi)
        return Excess(chance, first, ahead * first + scale**2 * chance)

    def widened(self, f: Moments, variance: Array) -> Moments:
        """Change f so that the variance of y grows by this much, and its mean stays."""
        return f._replace(noise=f.noise + variance / (self.width * self.spread) ** 2)

    def covariance(self, mean: Array, covariance: Array) -> Array:
        """The covariance of y, given the joint Gaussian of f."""
        return covariance * (self.width * self.spread) ** 2

    def moment_slopes(self, mean: Array, variance: Array) -> Array:
        """∂(mean, variance of y)/∂(mean, variance of f), [2, 2, n]."""
        scale = self.width * self.spread
        return np.multiply.outer(np.diag([scale, scale**2]), np.ones_like(mean))

    def _unscaled(self, f: Array) -> Array:
        return self.center + self.spread * f

    def _forward(self, a: Array) -> Array:
        return a

    def _inverse(self, u: Array) -> Array:
        return u


class _Exponential(Transform):
    """g(a) = up · eᵃ − down · e⁻ᵃ. Each term is log-normal, so all moments have closed forms."""

    _up: ClassVar[float]
    _down: ClassVar[float]
    # Moments grow as the exponential of Var(a), so far from the data it is capped: at a multiple
    # of its variance in training, and outright.
    _relative_cap: ClassVar[float]
    _absolute_cap: ClassVar[float]

    @property
    def largest_variance(self) -> float:
        return min(self._relative_cap, self._absolute_cap / self.spread**2)

    def moments(self, f: Moments) -> Moments:
        total = f.latent + f.noise
        p, q = self._term_means(f.mean, total)
        latent, variance = (self._moment(p * p + q * q, 2 * p * q, v) for v in (f.latent, total))
        return Moments(self.origin + p - q, latent, variance - latent)

    def excess(self, mean: Array, sd: Array, value: Array | float, side: Array | float) -> Excess:
        (p, q), s, c = self._term_means(mean, sd**2), self.spread * sd, self.origin - value
        z = side * (mean - self.standardise(np.asarray(value))) / sd
        chance, up, down, up2, down2 = (ndtr(z + k * side * s) for k in (0, 1, -1, 2, -2))
        terms, growth = p * up - q * down, np.exp(s * s)
        square = (c * c - 2 * p * q / growth) * chance + growth * (p * p * up2 + q * q * down2)
        return Excess(chance, side * (c * chance + terms), square + 2 * c * terms)

    def widened(self, f: Moments, variance: Array) -> Moments:
        """This is exact for a logarithm, the only transform that goes with known noise."""
        p, q = self._term_means(f.mean, total := f.latent + f.noise)
        more = np.log1p(variance / ((p + q) ** 2 * np.exp(self.spread**2 * total) + 1e-200))
        more = np.minimum(more, self._absolute_cap)
        return Moments(f.mean - more / (2 * self.spread), f.latent, f.noise + more / self.spread**2)

    def covariance(self, mean: Array, covariance: Array) -> Array:
        p, q = self._term_means(mean, covariance.diagonal())
        alike, opposed = np.outer(p, p) + np.outer(q, q), np.outer(p, q) + np.outer(q, p)
        return self._moment(alike, opposed, covariance)

    def moment_slopes(self, mean: Array, variance: Array) -> Array:
        p, q = self._term_means(mean, variance)
        v = self.spread**2 * variance
        by_mean = [p + q, 2 * (p * p - q * q) * np.expm1(v)]
        by_variance = [(p - q) / 2, (p * p + q * q) * (2 * np.exp(v) - 1) + 2 * p * q]
        return np.stack(
            [self.spread * np.array(by_mean), self.spread**2 * np.array(by_variance)], 1
        )

    def _term_means(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        a, size = self._unscaled(mean), self.width * np.exp(self.spread**2 * variance / 2)
        return self._up * size * np.exp(a), self._down * size * np.exp(-a)

    def _moment(self, alike: Array, opposed: Array, covariance: Array) -> Array:
        v = self.spread**2 * covariance
        moment: Array = alike * np.expm1(v) - opposed * np.expm1(-v)
        return moment

    def _unscaled(self, f: Array) -> Array:
        bound = np.log(_LARGEST_RESULT) - np.maximum(np.log(self.width), 0.0)
        return np.clip(super()._unscaled(f), -bound, bound)

    def _forward(self, a: Array) -> Array:
        g: Array = self._up * np.exp(a) - self._down * np.exp(-a)
        return g


class LogTransform(_Exponential):
    """The paper's log(y + offset), with origin = −offset."""

    name, _up, _down = "log", 1.0, 0.0
    _relative_cap, _absolute_cap = 4.0, 25.0

    def _inverse(self, u: Array) -> Array:
        return np.log(u, out=np.full_like(u, -np.inf), where=u > 0)

    def log_slope(self, y: Array) -> Array:
        u = (y - self.origin) / self.width
        return super().log_slope(y) - np.log(np.where(u > 0, u, 1.0))


class AsinhTransform(_Exponential):
    """A logarithm for the long tail that rules out no value; `auto` tries it on skewed targets."""

    name, _up, _down = "asinh", 0.5, 0.5
    _relative_cap, _absolute_cap = 2.0, 2.0

    def _inverse(self, u: Array) -> Array:
        return np.arcsinh(u)

    def log_slope(self, y: Array) -> Array:
        return super().log_slope(y) - np.log(np.hypot(1.0, (y - self.origin) / self.width))


TRANSFORMS = {kind.name: kind for kind in (Transform, LogTransform, AsinhTransform)}
