"""One fitted Gaussian process, in the table's own units."""

from dataclasses import dataclass, replace

import numpy as np

from core.gp.objective import Posterior
from core.model.distribution import Component
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments
from core.rows import Rows
from core.scaling.inputs import InputScaling
from core.scaling.targets import TargetScaling


@dataclass(frozen=True)
class Member:
    weight: float
    inputs: InputScaling
    target: TargetScaling
    signal_variance: float  # c, on the standardised scale
    posterior: Posterior

    def component(self, X: Array) -> Component:
        return self._component(self.posterior.predictor.moments(self.inputs.apply(X)))

    def _component(self, relative: Moments) -> Component:
        return Component.capped(self.weight, self.target, relative.scaled(self.signal_variance))

    def mean(self, X: Array) -> Array:
        if self.target.name == "none":
            return self.target.restore(self.posterior.predictor.mean(self.inputs.apply(X)))
        return self.target.moments(self.component(X).f).mean  # depends on the variance too

    def joint(self, X: Array) -> tuple[Component, Array]:
        """Each row's distribution, and the standardised covariance of new observations."""
        x, predictor = self.inputs.apply(X), self.posterior.predictor
        relative = predictor.moments(x)
        component = self._component(relative)
        scale = np.sqrt(component.f.noise / relative.noise)  # √c, or less where it is capped
        covariance = predictor.latent_covariance(x) * np.outer(scale, scale)
        np.fill_diagonal(covariance, component.sd**2)
        return component, covariance

    def gradients(self, X: Array) -> tuple[Array, Array]:
        """Derivatives of this member's mean and variance by each raw input, [n, D] each."""
        component = self.component(X)
        variance = component.sd**2
        d_mean, d_variance = self.posterior.predictor.gradients(self.inputs.apply(X))
        uncapped = variance < self.target.largest_variance * (1 - 1e-12)
        d_variance *= self.signal_variance * uncapped[:, None]
        slopes = self.target.moment_slopes(component.f.mean, variance)[..., None]
        by_mean, by_variance = slopes[:, 0] * d_mean + slopes[:, 1] * d_variance
        return self.inputs.pull_back(X, by_mean), self.inputs.pull_back(X, by_variance)

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "Member":
        standard = replace(rows, X=self.inputs.apply(rows.X), y=self.target.standardise(rows.y))
        return replace(self, posterior=self.posterior.conditioned(standard, each))
