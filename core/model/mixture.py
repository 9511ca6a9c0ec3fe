"""Weighted members on one support, and every question that they can answer together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.data.query import Query
from core.likelihoods.marginal import Marginal
from core.likelihoods.support import Support
from core.model.distribution import Prediction
from core.model.member import Member
from core.numerics.arrays import Array


@dataclass(frozen=True)
class Mixture:
    members: tuple[Member, ...]

    @property
    def support(self) -> Support:
        return self.members[0].likelihood.support

    def mean(self, query: Query) -> Array:
        mean: Array = np.add.reduce([m.weight * m.mean(query) for m in self.members])
        return mean if self.support.is_open else mean.clip(self.support.low, self.support.high)

    def predict(self, query: Query) -> Prediction:
        return self._mixed([member.marginal(query) for member in self.members])

    def covariance(self, query: Query) -> Array:
        """The covariance of new observations, whose diagonal is the predictive variance."""
        marginals, total = [], np.zeros((len(query.X),) * 2)
        for member in self.members:
            marginal, latent = member.joint(query)
            total += member.weight * marginal.covariance(latent)
            marginals.append(marginal)
        prediction = self._mixed(marginals)
        for weight, mean in zip(prediction.weights, prediction.means, strict=True):
            total += weight * np.outer(mean - prediction.mean, mean - prediction.mean)
        total = (total + total.T) / 2
        np.fill_diagonal(total, prediction.variance)
        return total

    def samples(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Joint draws of new observations, [count, n]. Each draw comes from one member."""
        source = rng.choice(len(self.members), count, p=[m.weight for m in self.members])
        draws = rng.standard_normal((count, len(query.X)))
        for index, member in enumerate(self.members):
            marginal, covariance = member.joint(query)
            drawn = source == index
            draws[drawn] = marginal.samples(covariance, draws[drawn], rng)
        return draws

    def gradients(self, query: Query) -> Array:
        """Derivatives of the mean and of the variance by each input, [2, n, D]."""
        marginals, by_member = zip(*(m.gradients(query) for m in self.members), strict=True)
        prediction, total = self._mixed(marginals), np.zeros((2, *query.X.shape))
        for weight, mean, slopes in zip(
            prediction.weights, prediction.means, by_member, strict=True
        ):
            slopes[1] += 2.0 * (mean - prediction.mean)[:, None] * slopes[0]
            total += weight * slopes
        return total

    def _mixed(self, marginals: Sequence[Marginal]) -> Prediction:
        return Prediction(marginals, [member.weight for member in self.members])
