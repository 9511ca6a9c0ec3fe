"""One fitted Gaussian process, in the table's own units."""

from dataclasses import dataclass, replace

import numpy as np

from core.components.neighbours.kriging import Kriging
from core.components.time_series.component import Clock, Drift, Sites
from core.data.input_scaling import InputScaling
from core.data.query import Query
from core.data.rows import Rows
from core.gp.exact import ExactPosterior
from core.gp.objective import Posterior
from core.gp.predictor import Slopes
from core.likelihoods.marginal import Component, ErrorShape
from core.likelihoods.support import Support
from core.likelihoods.transforms import Transform
from core.numerics.arrays import Array
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments

MOST_GROUPS = 1000  # that appending gives a term each


@dataclass(frozen=True)
class Member:
    """Its private methods give f's moments relative to c, before any cap."""

    weight: float
    inputs: InputScaling
    target: Transform
    signal_variance: float  # c, on the standardised scale
    posterior: Posterior
    local: Kriging | None = None
    errors: ErrorShape | None = None
    drift: Drift | None = None

    @property
    def kept_rows(self) -> int:
        if isinstance(self.posterior, ExactPosterior):
            return len(self.posterior.predictor.hyper.pseudo_inputs)
        return max(
            len(self.local.rows) if self.local else 0, self.drift.kept_rows if self.drift else 0
        )

    def component(self, asked: Query, support: Support) -> Component:
        f = self._moments(asked.X)
        return self._component(
            self._averaged(asked, f)[0] if asked.has_unknowns else f, asked, support
        )

    def mean(self, asked: Query, support: Support) -> Array:
        if self.target.name != "none" or not support.is_open or asked.has_unknowns or self.drift:
            return self.component(asked, support).moments()[0]  # depends on the variance too
        x = self.inputs.apply(asked.X)
        mean, noise = self.posterior.predictor.mean_and_noise(x)
        return self.target.restore(self.local.mean(x, mean, noise) if self.local else mean)

    def joint(self, asked: Query, support: Support) -> tuple[Component, Array]:
        """Each row's distribution, and the covariance of f for new observations."""
        x, predictor = self.inputs.apply(self._stopped(asked.X)), self.posterior.predictor
        f, covariance = predictor.moments(x), predictor.latent_covariance(x)
        if self.local:
            f, covariance = self.local.joint(x, f, covariance)
        if self.drift:
            f, covariance = (
                self.drift.moments(asked.X, f),
                self.drift.covariance(asked.X, covariance),
            )
        if asked.has_unknowns:
            f, covariance = self._averaged_jointly(asked, f, covariance)
        component = self._component(f, asked, support)
        if self.target.span:
            overshoot = self.target.held(f.scaled(self.signal_variance)).overshoot
            covariance += np.outer(overshoot, overshoot) / self.signal_variance
        scale = np.sqrt(component.f.noise / f.noise)  # √c, or less where it is capped
        covariance *= np.outer(scale, scale)
        np.fill_diagonal(covariance, component.sd**2)
        return component, covariance

    def gradients(self, asked: Query, support: Support) -> tuple[Component, Array]:
        """With the derivatives of its mean and variance by each raw input, [2, n, D]."""
        f, df = self._slopes(asked.X)
        if asked.has_unknowns:
            f, offsets = self._averaged(asked, f)
            each = asked.tried(lambda X: self._slopes(X)[1])
            each[1] += 2.0 * offsets[..., None] * each[0] / self.signal_variance**0.5
            df[:, asked.doubtful] = each.mean(axis=1) * ~asked.unknown
        component = self._component(f, asked, support)
        df[1] *= self.signal_variance
        if self.target.span:
            df = _chained(self.target.held(f.scaled(self.signal_variance)).slopes, df)
        df[1] *= (component.sd**2 < self.target.largest_variance * (1 - 1e-12))[:, None]
        return component, _chained(component.moment_slopes(), df)

    def standardised(self, rows: Rows) -> Rows:
        return self.target.standardised(rows, self.inputs.apply(rows.X))

    def conditioned(self, rows: Rows, each: OrderedMap = map) -> "Member":
        standard = self.standardised(rows)
        posterior = self.posterior.conditioned(standard, each)
        local = self.local.conditioned(standard, posterior.predictor) if self.local else None
        target = self.target.spanning(rows.y) if self.target.span else self.target
        return replace(self, target=target, posterior=posterior, local=local)

    def appended(self, rows: Rows) -> "Member":
        """Conditioned on these rows too, with a term for each new group among them."""
        posterior, terms = self.posterior, self.posterior.predictor.hyper.terms
        for place, j in enumerate(self.inputs.codes.tolist(), start=len(self.inputs.used)):
            if terms and rows.inputs[j].is_group:
                count = min(int(rows.X[:, j].max()) + 1, MOST_GROUPS)
                posterior = posterior.with_terms(*terms.with_levels(place, count))
        member = replace(self, posterior=posterior)
        if not self.drift or not (after := self.drift.clock.is_after(rows.X)).any():
            return member.conditioned(rows)
        drift = self.drift.conditioned(self.sites(rows[after], self.drift.clock))
        shift = drift.moments(rows.X, Moments(*np.zeros((3, len(rows))))).mean
        y = self.target.restore(self.target.standardise(rows.y) - shift)
        member = member.conditioned(replace(rows, X=self._stopped(rows.X), y=y))
        target = self.target.spanning(rows.y) if self.target.span else self.target
        return replace(member, drift=drift, target=target)

    def sites(self, rows: Rows, clock: Clock) -> Sites:
        """What all but a drift leave of these rows, had they been at the time `since`."""
        X = rows.X.copy()
        if clock.since is not None:
            X[:, clock.time_input] = clock.since
        standard, predictor = self.standardised(replace(rows, X=X)), self.posterior.predictor
        mean, noise = predictor.mean_and_noise(standard.X)
        learned, known = predictor.hyper.row_noise(noise, standard)
        return Sites(
            *clock.when(rows.X), standard.y - mean, learned + 0.0 * mean, known + 0.0 * mean
        )

    def _stopped(self, X: Array) -> Array:
        return self.drift.clock.stopped(X) if self.drift else X

    def _component(self, relative: Moments, asked: Query, support: Support) -> Component:
        f = self.target.capped(relative.scaled(self.signal_variance))
        return Component(
            self.weight, self.target, f, self.errors, support, asked.uncertainty.noise_sd
        )

    def _moments(self, X: Array) -> Moments:
        x = self.inputs.apply(self._stopped(X))
        f = self.posterior.predictor.moments(x)
        f = self.local.moments(x, f) if self.local else f
        return self.drift.moments(X, f) if self.drift else f

    def _slopes(self, X: Array) -> tuple[Moments, Array]:
        """With the derivatives of the mean and of the whole variance by each raw input."""
        x, predictor = self.inputs.apply(seen := self._stopped(X)), self.posterior.predictor
        f, df = predictor.moments(x), predictor.gradients(x)
        if self.local:  # a drift beside it scales the latent variance and the noise alike
            f, d_mean, d_variance = self.local.gradients(x, f, df)
            df = Slopes(d_mean, d_variance, 0.0 * d_variance)
        slopes = np.array([self.inputs.pull_back(seen, d) for d in df])
        if self.drift:
            f, slopes = self.drift.moments(X, f), self.drift.gradients(X, slopes)
        return f, np.array([slopes[0], slopes[1] + slopes[2]])

    def _averaged(self, asked: Query, f: Moments) -> tuple[Moments, Array]:
        """Over the stand-ins, and how far each of those takes a doubtful row's mean, over √c."""
        each, averaged = asked.tried(lambda X: np.array(self._moments(X))), np.array(f)
        averaged[:, asked.doubtful] = each.mean(axis=1)
        offsets = (each[0] - each[0].mean(axis=0)) / self.signal_variance**0.5
        averaged[1, asked.doubtful] += np.mean(offsets**2, axis=0)
        return Moments(*averaged), offsets

    def _averaged_jointly(
        self, asked: Query, f: Moments, covariance: Array
    ) -> tuple[Moments, Array]:
        """New levels are taken to be one, which errs on the wide side for a sum."""
        averaged, offsets = self._averaged(asked, f)
        own = averaged.latent.copy()
        own[asked.doubtful] -= np.mean(offsets**2, axis=0)
        scale = np.sqrt(np.clip(own / np.maximum(f.latent, 1e-150), 0.0, 1.0))
        covariance *= np.outer(scale, scale)
        shared = offsets * asked.has_new_level
        covariance[np.ix_(asked.doubtful, asked.doubtful)] += shared.T @ shared / len(shared)
        return averaged, covariance


def _chained(slopes: Array, gradients: Array) -> Array:
    """[2, 2, n] times [2, n, D]."""
    chained: Array = np.einsum("abn,bnd->and", slopes, gradients)
    return chained
