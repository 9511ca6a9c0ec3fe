"""One fitted Gaussian process, in the table's own units."""

from dataclasses import dataclass, replace

import numpy as np

from core.gp.exact import ExactPosterior
from core.gp.local import LocalPart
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
    local: LocalPart | None = None

    @property
    def kept_rows(self) -> int:
        if isinstance(self.posterior, ExactPosterior):
            return len(self.posterior.predictor.hyper.pseudo_inputs)
        return len(self.local.rows) if self.local else 0

    def component(self, X: Array) -> Component:
        x = self.inputs.apply(X)
        f = self.posterior.predictor.moments(x)
        return self._component(self.local.moments(x, f) if self.local else f)

    def _component(self, relative: Moments) -> Component:
        return Component.capped(self.weight, self.target, relative.scaled(self.signal_variance))

    def mean(self, X: Array) -> Array:
        if self.target.name != "none":
            return self.target.moments(self.component(X).f).mean  # depends on the variance too
        x = self.inputs.apply(X)
        mean, noise = self.posterior.predictor.mean_and_noise(x)
        return self.target.restore(self.local.mean(x, mean, noise) if self.local else mean)

    def joint(self, X: Array) -> tuple[Component, Array]:
        """Each row's distribution, and the standardised covariance of new observations."""
        x, predictor = self.inputs.apply(X), self.posterior.predictor
        relative, covariance = predictor.moments(x), predictor.latent_covariance(x)
        if self.local:
            relative, covariance = self.local.joint(x, relative, covariance)
        component = self._component(relative)
        if self.target.span:
            overshoot = self.target.held(relative.scaled(self.signal_variance)).overshoot
            covariance += np.outer(overshoot, overshoot) / self.signal_variance
        scale = np.sqrt(component.f.noise / relative.noise)  # √c, or less where it is capped
        covariance *= np.outer(scale, scale)
        np.fill_diagonal(covariance, component.sd**2)
        return component, covariance

    def gradients(self, X: Array) -> tuple[Array, Array]:
        """Derivatives of this member's mean and variance by each raw input, [n, D] each."""
        x, predictor = self.inputs.apply(X), self.posterior.predictor
        f, df = predictor.moments(x), predictor.gradients(x)
        d_mean, d_variance = df.mean, df.latent + df.noise
        if self.local:
            f, d_mean, d_variance = self.local.gradients(x, f, df)
        component = self._component(f)
        variance = component.sd**2
        d_variance = self.signal_variance * d_variance
        if self.target.span:
            held = self.target.held(f.scaled(self.signal_variance)).slopes[..., None]
            d_mean, d_variance = held[:, 0] * d_mean + held[:, 1] * d_variance
        d_variance *= (variance < self.target.largest_variance * (1 - 1e-12))[:, None]
        slopes = self.target.moment_slopes(component.f.mean, variance)[..., None]
        by_mean, by_variance = slopes[:, 0] * d_mean + slopes[:, 1] * d_variance
        return self.inputs.pull_back(X, by_mean), self.inputs.pull_back(X, by_variance)

    def standardised(self, rows: Rows) -> Rows:
        return Rows(self.inputs.apply(rows.X), self.target.standardise(rows.y))

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "Member":
        standard = self.standardised(rows)
        posterior = self.posterior.conditioned(standard, each)
        local = self.local.conditioned(standard, posterior.predictor) if self.local else None
        target = self.target.spanning(rows.y) if self.target.span else self.target
        return replace(self, target=target, posterior=posterior, local=local)
