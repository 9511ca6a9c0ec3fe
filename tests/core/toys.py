"""A component and a likelihood that `core` knows nothing of, written as a newcomer would."""

from dataclasses import dataclass, field, replace

import numpy as np

from core.components.base import ResidualComponent
from core.likelihoods.base import Likelihood
from core.likelihoods.marginal import Marginal
from core.numerics.moments import Moments
from core.stored import State, number, positive

FREQUENCY = 60.0


def ripple(X):
    return np.sin(FREQUENCY * X[:, -1])


@dataclass(frozen=True, eq=False)
class Ripple(ResidualComponent):
    """A wave along the last input, too quick for a GP to find, whose amplitude is Gaussian."""

    name, title = "ripple", "ripple"
    amplitude: float
    variance: float

    @classmethod
    def learn(cls, base, rows, learning):
        wave, f = ripple(rows.X), base.moments(rows.X)
        precision = 1.0 + wave @ (wave / f.noise)
        return cls(base, float(wave @ ((rows.y - f.mean) / f.noise) / precision), 1.0 / precision)

    def relearned(self, base, rows, learning):
        return self.learn(base, rows, learning)

    def moments(self, X):
        (mean, latent, noise), wave = self.base.moments(X), ripple(X)
        return Moments(mean + self.amplitude * wave, latent + self.variance * wave**2, noise)

    def covariance(self, X):
        shared = self.variance * np.outer(ripple(X), ripple(X))
        return self.moments(X), self.base.covariance(X)[1] + shared

    def gradients(self, X):
        slopes, slope = self.base.gradients(X)[1], FREQUENCY * np.cos(FREQUENCY * X[:, -1])
        slopes[0, :, -1] += self.amplitude * slope
        slopes[1, :, -1] += 2.0 * self.variance * ripple(X) * slope
        return self.moments(X), slopes

    def conditioned(self, rows):
        left = replace(rows, y=rows.y - self.amplitude * ripple(rows.X))
        return replace(self, base=self.base.conditioned(left))

    def kept_rows(self):
        """The base's targets may lack the wave, so only its inputs are sure."""
        kept = self.base.kept_rows()
        return kept and replace(kept, y=np.full(len(kept), np.nan))

    def dump(self):
        return State({"ripple": {"amplitude": self.amplitude, "variance": self.variance}}, {})

    @classmethod
    def load(cls, base, fields, arrays, n_inputs):
        fields = fields["ripple"]
        return cls(base, number(fields, "amplitude", -1e6, 1e6), positive(fields, "variance"))


@dataclass(frozen=True, eq=False)
class TwoHumps(Likelihood):
    """An error lies to one side of the mean or to the other, and seldom near it."""

    name = "two_humps"
    separation: float = 0.5  # of each hump from the mean, in standard deviations

    @classmethod
    def suits(cls, rows, options):
        return options.method == "auto"

    def calibrated(self, z, independent, variance):
        return replace(self, separation=min(float(np.abs(z).mean() / z.std()), 0.95)), 1.0

    def marginal(self, f, noise_sd=None):
        f = self.transform.capped(f)
        return _Humps(self.transform, f, self.support, noise_sd, separation=self.separation)

    def dump(self):
        return State({"separation": self.separation}, {})

    @classmethod
    def load(cls, transform, support, fields, arrays):
        return cls(transform, support, number(fields, "separation", 0.0, 0.95))


@dataclass(frozen=True, eq=False)
class _Humps(Marginal):
    separation: float = field(kw_only=True)

    @property
    def shares(self):
        return np.full(2, 0.5)

    def split(self, f):
        whole, sides = f.latent + f.noise, np.array([[-1.0], [1.0]])
        left = (1.0 - self.separation**2) * whole * np.abs(sides)
        latent = np.minimum(f.latent, left)
        return Moments(f.mean + sides * self.separation * np.sqrt(whole), latent, left - latent)
