"""The features' effects: shared in units of each series' own spread, and then each series' own.

It is a regression with random slopes, on what each series' filter leaves of the features.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.components.time_series.filtering import Filtered
from core.numerics.arrays import Array, Indices, Mask

_RECENT_ROWS = 20
_STEPS = 12
_FIRST_VARIANCE, _LEAST_VARIANCE = 0.1, 1e-10
_FEW_SEASONS = 4
_USUAL_DIFFERENCE = 0.3  # of an effect, between the series, before they show otherwise


class Effects(NamedTuple):
    """Each is [series, features], and in latent units."""

    mean: Array
    variance: Array
    centre: Array  # the features' recent mean, whose effect the series' level has taken in

    def taking(self, which: Indices) -> "Effects":
        return Effects._make(values[which] for values in self)


class Products(NamedTuple):
    """Each series' sums of products of its whitened features and, last, its standardised values."""

    sums: Array
    rows: Array
    centre: Array
    is_short: Mask  # it spans few of its longest season

    @classmethod
    def of(cls, filtered: Filtered, features: Array, units: Array) -> "Products":
        panel = filtered.panel
        columns = np.column_stack([features, panel.value / panel.each_row(units)])
        columns -= panel.each_row(columns[panel.bounds[:-1]])
        means = np.zeros((len(units), filtered.layout.size, columns.shape[1]))
        whitened = filtered.errors_of(columns, means) / np.sqrt(filtered.F)[:, None]
        sums = np.array([own.T @ own for own in np.split(whitened, panel.bounds[1:-1])])
        recent = panel.sums(features * (panel.ages < _RECENT_ROWS)[:, None])
        recent /= np.minimum(panel.lengths, _RECENT_ROWS)[:, None]
        is_short = panel.spans < _FEW_SEASONS * max(filtered.layout.periods, default=0.0)
        return cls(sums, panel.sums(filtered.is_scored), recent, is_short)

    @classmethod
    def joined(cls, parts: Iterable["Products"]) -> "Products":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class SharedEffects(NamedTuple):
    mean: Array
    variance: Array  # of that mean
    differences: Array  # the variance between the series, of the first features' effects
    usual_noise: float
    n_varying: int  # the other features are the harmonics of the common season

    @classmethod
    def learn(cls, products: Products, n_varying: int) -> "SharedEffects":
        """Maximise the evidence, with a prior variance for each effect that prunes idle ones."""
        count, size = products.centre.shape
        prior = np.full(size, _FIRST_VARIANCE)
        differences = np.full(n_varying * (count > 1), _FIRST_VARIANCE)
        usual = float(np.median(products.sums[:, -1, -1] / np.maximum(products.rows, 1.0))) + 1e-9
        shared = cls(0.0 * prior, prior, differences, usual, n_varying)
        own = np.zeros((count, size))
        q = len(differences)
        for _ in range(_STEPS):
            A, M = shared._precisions(products, own)
            marginal = A.sum(axis=0) - np.tensordot(A[:, :q], M @ A[:, :q], axes=([0, 1], [0, 1]))
            covariance = np.linalg.inv(marginal[:-1, :-1] + np.diag(1.0 / prior))
            mean, variance = covariance @ marginal[:-1, -1], np.abs(covariance.diagonal())
            shared = shared._replace(mean=mean, variance=variance)
            own = shared._own(A, M)
            prior = np.maximum(mean**2 / np.maximum(1.0 - variance / prior, 1e-6), _LEAST_VARIANCE)
            informed = np.sum(1.0 - M.diagonal(axis1=1, axis2=2) / shared.differences, axis=0)
            squares = np.sum((own - mean)[:, :q] ** 2, axis=0) + (_USUAL_DIFFERENCE * mean[:q]) ** 2
            shared = shared._replace(
                differences=squares / (np.abs(informed) + 1.0) + _LEAST_VARIANCE
            )
        return shared

    def of_each(self, products: Products, units: Array) -> Effects:
        own = np.zeros_like(products.centre) + self.mean
        for _ in range(3):  # the noise follows from the effects, and they from the noise
            A, M = self._precisions(products, own)
            own = self._own(A, M)
        # A long series knows its own season better than the others do.
        own[:, self.n_varying :] *= products.is_short[:, None]
        variance = np.zeros_like(own) + self.variance
        variance[:, self.n_varying :] *= products.is_short[:, None]
        variance[:, : len(self.differences)] += np.abs(M.diagonal(axis1=1, axis2=2))
        return Effects(own * units[:, None], variance * units[:, None] ** 2, products.centre)

    def of_a_new_series(self, unit: float, centre: Array) -> Effects:
        variance = self.variance + np.pad(
            self.differences, (0, len(centre) - len(self.differences))
        )
        return Effects(unit * self.mean[None], unit**2 * variance[None], centre[None])

    def _precisions(self, products: Products, own: Array) -> tuple[Array, Array]:
        """The products over each series' noise, and the covariance of its differences."""
        weights, q = np.column_stack([-own, np.ones(len(own))]), len(self.differences)
        squares = np.maximum(np.vecdot(weights, np.vecdot(products.sums, weights[:, None])), 0.0)
        # No series may pass for so free of noise that it alone decides what all of them share.
        noise = (squares + self.usual_noise) / (products.rows + 1.0)
        noise = np.maximum(noise, 0.1 * np.median(noise))
        A = products.sums / noise[:, None, None]
        return A, np.linalg.inv(A[:, :q, :q] + np.diag(1.0 / self.differences))

    def _own(self, A: Array, M: Array) -> Array:
        own, q = np.zeros((len(A), len(self.mean))) + self.mean, len(self.differences)
        own[:, :q] += np.vecdot(M, (A[:, :q] @ np.append(-self.mean, 1.0))[:, None])
        return own
