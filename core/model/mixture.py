"""Weighted members on one support, and every question that they can answer together."""

from dataclasses import dataclass

import numpy as np

from core.data.query import Query
from core.data.rows import Rows
from core.likelihoods.support import OPEN, Support
from core.model.distribution import Prediction
from core.model.member import Member
from core.numerics.arrays import Array


@dataclass(frozen=True)
class Mixture:
    members: tuple[Member, ...]
    support: Support = OPEN

    def mean(self, asked: Query) -> Array:
        mean: Array = np.add.reduce([m.weight * m.mean(asked, self.support) for m in self.members])
        return mean if self.support.is_open else mean.clip(self.support.low, self.support.high)

    def predict(self, asked: Query) -> Prediction:
        return Prediction([member.component(asked, self.support) for member in self.members])

    def covariance(self, asked: Query) -> Array:
        """Of new observations, so its diagonal is the predictive variance."""
        components, total = [], np.zeros((len(asked.X),) * 2)
        for member in self.members:
            own, within = member.joint(asked, self.support)
            total += own.weight * own.covariance(within)
            components.append(own)
        prediction = Prediction(components)
        for own, mean in zip(components, prediction.means, strict=True):
            total += own.weight * np.outer(mean - prediction.mean, mean - prediction.mean)
        total = (total + total.T) / 2
        np.fill_diagonal(total, prediction.variance)
        return total

    def samples(self, asked: Query, count: int, rng: np.random.Generator) -> Array:
        """Joint draws of new observations, [count, n]. Each draw comes from one member."""
        source = rng.choice(len(self.members), count, p=[m.weight for m in self.members])
        draws = rng.standard_normal((count, len(asked.X)))
        for index, member in enumerate(self.members):
            component, covariance = member.joint(asked, self.support)
            mine = source == index
            draws[mine] = component.samples(covariance, draws[mine], rng)
        return draws

    def gradients(self, asked: Query) -> Array:
        """Derivatives of the mean and of the variance by each input, [2, n, D]."""
        components, each = zip(
            *(m.gradients(asked, self.support) for m in self.members), strict=True
        )
        prediction, total = Prediction(components), np.zeros((2, *asked.X.shape))
        for component, mean, own in zip(components, prediction.means, each, strict=True):
            own[1] += 2.0 * (mean - prediction.mean)[:, None] * own[0]
            total += component.weight * own
        return total

    def appended(self, rows: Rows) -> "Mixture":
        members = tuple(member.appended(rows) for member in self.members)
        return Mixture(members, self.support.admitting(rows.y))
