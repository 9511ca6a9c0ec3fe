"""One member of a mixture: a sequence of components, and a likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from core.components.base import Component, Learning, ResidualComponent
from core.data.query import Query
from core.data.rows import Rows
from core.data.stream import Stream
from core.likelihoods.base import Likelihood, PresentFit
from core.likelihoods.marginal import Marginal
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.report import Structure

_NO_GP = Structure("auto", None, None, None, None, False, "none", False)


class Latent(NamedTuple):
    """The latent Gaussian of some rows, before the likelihood."""

    f: Moments
    imputed: Array | float = 0.0  # the variance of the mean over a row's imputations

    def moments(self, variance_scale: float = 1.0) -> Moments:
        mean, latent, noise = self.f if variance_scale == 1.0 else self.f.scaled(variance_scale)
        return Moments(mean, latent + self.imputed, noise)


@dataclass(frozen=True)
class Member:
    process: Component  # the last of its components, which answers for all of them
    likelihood: Likelihood
    signal_variance: float = 1.0  # c, to which the components' variances are relative
    weight: float = 1.0

    @property
    def components(self) -> tuple[Component, ...]:
        return self.process.sequence

    def latent(self, query: Query) -> Latent:
        f = self._moments(query.X)
        return self._averaged(query, f)[0] if query.needs_imputing else Latent(f)

    def marginal(self, query: Query) -> Marginal:
        return self._marginal(query, self.latent(query).moments())

    def mean(self, query: Query) -> Array:
        if self.likelihood.is_linear and not query.needs_imputing:
            return self.likelihood.transform.restore(self.process.mean(query.X))
        return self.marginal(query).moments()[0]

    def joint(self, query: Query) -> tuple[Marginal, Array]:
        """Each row's distribution, and the latent covariance of new observations."""
        f, covariance = self.process.covariance(query.X)
        f, covariance = f.scaled(self.signal_variance), self.signal_variance * covariance
        if query.needs_imputing:
            averaged, offsets = self._averaged(query, f)
            scale = np.sqrt(np.clip(averaged.f.latent / np.maximum(f.latent, 1e-150), 0.0, 1.0))
            f, covariance = averaged.moments(), covariance * np.outer(scale, scale)
            shared = offsets * query.has_new_level  # new levels count as one, which widens a sum
            covariance[np.ix_(query.incomplete, query.incomplete)] += (
                shared.T @ shared / len(shared)
            )
        marginal = self._marginal(query, f)
        return marginal, self.likelihood.transform.capped_jointly(f, covariance)

    def gradients(self, query: Query) -> tuple[Marginal, Array]:
        """Each row's distribution, and the derivatives of its mean and variance, [2, n, D]."""
        f, df = self._slopes(query.X)
        if query.needs_imputing:
            averaged, offsets = self._averaged(query, f)
            f, imputed = averaged.moments(), query.imputed(lambda X: self._slopes(X)[1])
            imputed[1] += 2.0 * offsets[..., None] * imputed[0]
            df[:, query.incomplete] = imputed.mean(axis=1) * (query.unknown == 0)
        marginal = self._marginal(query, f)
        for slopes in (self.likelihood.transform.capping_slopes(f), marginal.moment_slopes()):
            df = np.einsum("abn,bnd->and", slopes, df)
        return marginal, df

    def appended(self, rows: Rows) -> "Member":
        """Learn from more rows, at the same hyperparameters."""
        process = self.process.conditioned(self.likelihood.working_rows(rows, self._present_fit))
        return replace(self, process=process, likelihood=self.likelihood.admitting(rows.y))

    def relearned(self, rows: Rows, learning: Learning, stream: Stream | None = None) -> "Member":
        """Forget all rows and learn from these. The first component keeps its hyperparameters."""
        first, steps = self.process.first, self.likelihood.steps
        for step in range(1, steps + 1):
            working = partial(
                self.likelihood.working_rows, fit=replace(self, process=first)._present_fit
            )
            others = stream.mapped(working) if stream and step == steps else None
            first = first.refitted(working(rows), learning.map_blocks, others)
        member = replace(self, process=first)
        for old in self.components[1:]:
            assert isinstance(old, ResidualComponent)
            member = replace(member, process=old.relearned(*member._teaching(rows, learning)))
        return member

    def extended(
        self, kind: type[ResidualComponent], rows: Rows, learning: Learning
    ) -> "Member | None":
        """Add a component that learns from this member's rows. None if it has nothing to add."""
        process = kind.learn(*self._teaching(rows, learning))
        return replace(self, process=process) if process else None

    def scaled(self, factor: float) -> "Member":
        likelihood = self.likelihood.scaled(factor)
        return replace(self, signal_variance=self.signal_variance * factor, likelihood=likelihood)

    def structure(self, known: Structure = _NO_GP) -> Structure:
        """What this member is made of. `known` gives whatever its numbers cannot tell."""
        fields = {k: v for component in self.components for k, v in component.structure().items()}
        is_reweighted = known.reweighted or self.likelihood.steps > 1
        return replace(
            known,
            target_transform=self.likelihood.transform.name,
            reweighted=is_reweighted,
            **fields,
        )

    @property
    def _present_fit(self) -> PresentFit | None:
        """None if the likelihood has no use for it, since a stream sends it to other machines."""
        return self._moments if self.likelihood.steps > 1 else None

    def _teaching(self, rows: Rows, learning: Learning) -> tuple[Component, Rows, Learning]:
        """The base, the rows and the circumstances from which a further component learns."""
        transform = self.likelihood.transform
        log_scale = transform.spread * (transform.name != "none" and transform.tail > 0)
        learning = replace(learning, signal_variance=self.signal_variance, log_scale=log_scale)
        return self.process, self.likelihood.working_rows(rows), learning

    def _marginal(self, query: Query, f: Moments) -> Marginal:
        return self.likelihood.at(query.X).marginal(f, query.uncertainty.noise_sd)

    def _moments(self, X: Array) -> Moments:
        return self.process.moments(X).scaled(self.signal_variance)

    def _slopes(self, X: Array) -> tuple[Moments, Array]:
        """The latent moments, and the derivatives of the mean and of the whole variance."""
        (f, (mean, latent, noise)), c = self.process.gradients(X), self.signal_variance
        return f.scaled(c), np.array([mean, c * (latent + noise)])

    def _averaged(self, query: Query, f: Moments) -> tuple[Latent, Array]:
        """Average over the imputations, and give how far each takes an incomplete row's mean."""
        imputed, averaged = query.imputed(lambda X: np.array(self._moments(X))), np.array(f)
        averaged[:, query.incomplete] = imputed.mean(axis=1)
        offsets, variance = imputed[0] - imputed[0].mean(axis=0), np.zeros(len(query.X))
        variance[query.incomplete] = np.mean(offsets**2, axis=0)
        return Latent(Moments(*averaged), variance), offsets
