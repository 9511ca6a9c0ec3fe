"""The residuals that the component is conditioned on."""

from typing import NamedTuple

import numpy as np

from core.components.drift.kernel import When
from core.numerics import blas
from core.numerics.arrays import Array, Indices

MOST_SITES = 1000
_RECENT = 0.75  # of the sites, which a thinning takes from the end
_LEAST_NOISE = 1e-10  # of a site's prior variance


class Sites(NamedTuple):
    """Rows, or the means of those in a stretch of time, in the order of time."""

    time: Array
    series: Array
    residual: Array
    noise: Array  # learned
    known: Array

    @property
    def when(self) -> When:
        return When(self.time, self.series)

    def taking(self, which: Indices) -> "Sites":
        return Sites._make(values[which] for values in self)

    def whitener(self, K: Array, noise_factor: float) -> Array:
        """L⁻¹ of their covariance, given the kernel's part of it, which is overwritten."""
        noise = noise_factor * self.noise + self.known + _LEAST_NOISE * K.diagonal()
        return blas.inverse_cholesky(blas.add_to_diagonal(K, noise))

    def binned(self, width: float) -> "Sites":
        if not width:
            return self
        pairs = np.column_stack([np.ceil((self.time - 1.0) / width - 1e-6), self.series])
        bins, places = np.unique(pairs, axis=0, return_inverse=True)
        precision = 1.0 / (self.noise + self.known)
        total = np.bincount(places, precision)
        time, residual = (
            np.bincount(places, precision * v) / total for v in (self.time, self.residual)
        )
        return Sites(time, bins[:, 1], residual, 1.0 / total, np.zeros(len(total)))


def thinned(count: int, most: int) -> Indices:
    """Choose at most `most` of `count` places: all the latest, and some of the rest."""
    if count <= most:
        return np.arange(count)
    recent = int(_RECENT * most)
    older = np.random.default_rng(0).choice(count - recent, most - recent, replace=False)
    return np.concatenate([np.sort(older), np.arange(count - recent, count)])
