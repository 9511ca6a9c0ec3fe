"""The algebra of the nearest-neighbour GP: kriging a sparse fit's residuals at kept rows.

The residuals, divided by the root of s = noise + floor, are taken as a process of unit variance.
Its near sites give a row a correction m, the share F of the variance that they leave, and a measure
t of how rough it is there. docs/method.md has the algebra.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, eye_array, hstack
from scipy.spatial.distance import cdist

from core.components.neighbours.metric import Index, Metric
from core.components.neighbours.neighbourhood import (
    Nearby,
    Neighbourhood,
    NeighbourKernel,
    smooth_step,
)
from core.data.rows import Rows
from core.gp.predictor import Predictor, Slopes
from core.numerics.arrays import Array, Indices
from core.numerics.moments import Moments

_MOST_KEPT_ROWS = 50_000
_MOST_KEPT_CELLS = 2_000_000

_CELLS_PER_STEP = 40_000
_MOST_JOINT_SITES = 10_000
_JOINT_STEP = 512


class VarianceModel(NamedTuple):
    """Near kept rows, the variance is F · (the sparse fit's latent variance + gain · s · t)."""

    floor: float  # in s
    gain: float = 1.0
    typical: float = 1.0  # the variance of the scaled residuals
    confidence: float = 1e9  # in `typical`, as a number of neighbours; t moves beyond it
    # Left-out rows were seldom nearer to their neighbours, or farther, than these two say.
    least_share: float = 0.0  # F is never less
    least_explained: float = 0.0  # as 1 − F falls below it, the sparse fit takes over


@dataclass(frozen=True, eq=False)
class KrigingSettings:
    metric: Metric
    kernel: NeighbourKernel
    neighbours: int
    spread: VarianceModel


def most_kept_rows(n_inputs: int) -> int:
    return min(_MOST_KEPT_ROWS, _MOST_KEPT_CELLS // n_inputs)


class Kriging:
    """Its rows are standardised, and its variances relative to c, as a `Predictor`'s are."""

    def __init__(self, settings: KrigingSettings, rows: Rows, predictor: Predictor) -> None:
        self.settings, self.rows = settings, rows
        self.row_of_site, self.site_of_row = settings.metric.sites(rows.X)
        self._mean, noise = predictor.mean_and_noise(rows.X)
        self.scale = np.sqrt(noise + settings.spread.floor)
        self.residuals = (rows.y - self._mean) / self.scale
        self.counts = np.asarray(
            np.bincount(self.site_of_row, weight := rows.part("weight")), float
        )
        self.z = np.bincount(self.site_of_row, weight * self.residuals) / self.counts
        self.index = self._new_index()

    def with_settings(self, settings: KrigingSettings) -> "Kriging":
        """Change to settings that read the same inputs and have the same floor."""
        twin, old = copy(self), self.settings
        twin.settings = settings
        if (settings.metric, settings.neighbours) != (old.metric, old.neighbours):
            twin.index = twin._new_index()
        return twin

    def site_features(self) -> Array:
        rows = self.row_of_site
        return self.settings.metric.features(self.rows.X[rows], self._mean[rows])

    def _new_index(self) -> Index:
        count = min(self.settings.neighbours + 1, len(self.counts))  # the last marks the edge
        return Index(self.site_features() @ self.settings.metric.matrix.T, count)

    def conditioned(self, rows: Rows, predictor: Predictor) -> "Kriging":
        """Add rows, given the fit that has seen them. Past the cap, the oldest make room."""
        most = most_kept_rows(rows.n_inputs)
        return Kriging(self.settings, self.rows.joined(rows[-most:])[-most:], predictor)

    @property
    def nbytes(self) -> int:
        return self.rows.X.nbytes + 2 * self.index.points.nbytes + 10 * self.rows.y.nbytes

    def mean(self, X: Array, mean: Array, noise: Array) -> Array:
        near, spread = self._nearby(X, mean), self.settings.spread
        return mean + _trust(near, spread)[0] * np.sqrt(noise + spread.floor) * near.correction

    def moments(self, X: Array, f: Moments) -> Moments:
        return corrected(f, self._nearby(X, f.mean), self.settings.kernel, self.settings.spread)

    def joint(self, X: Array, f: Moments, covariance: Array) -> tuple[Moments, Array]:
        """The moments and latent covariance of some rows, given those of the sparse fit."""
        near, spread = self._nearby(X, f.mean), self.settings.spread
        moments = corrected(f, near, self.settings.kernel, spread)
        share = 1.0 - _trust(near, spread)[0] * (1.0 - _share(near, spread))
        sd = np.sqrt(np.maximum(moments.latent - share * f.latent, 0.0))
        covariance *= np.sqrt(np.outer(share, share))
        return moments, covariance + np.outer(sd, sd) * self._error_correlation(X, f.mean)

    def gradients(self, X: Array, f: Moments, df: Slopes) -> tuple[Moments, Array, Array]:
        """The moments, and the derivatives of the mean and of `latent + noise`, [n, D] each."""
        metric, spread = self.settings.metric, self.settings.spread
        parts = [
            (block.nearby(), block.gradients())
            for block, _ in self._around(metric.apply(X, f.mean))
        ]
        values, by_points = map(Nearby.joined, zip(*parts, strict=True))
        near = Nearby._make(value[:, None] for value in values)
        d = Nearby._make(metric.transposed(X, df.mean, dU) for dU in by_points)
        latent, s = f.latent[:, None], f.noise[:, None] + spread.floor
        F, t = _share(near, spread), _roughness(near, spread)
        dF = -d.explained * (spread.least_share < F)
        dt = (d.squares / spread.typical - t * d.size) / (spread.confidence + near.size)
        whole = latent + spread.gain * s * t
        d_near = dF * whole + F * (df.latent + spread.gain * (t * df.noise + s * dt))
        shift = np.sqrt(s) * near.correction
        d_shift = np.sqrt(s) * d.correction + 0.5 * shift * df.noise / s
        trust, slope = _trust(near, spread)
        d_trust, far = slope * d.explained, latent + f.noise[:, None]
        return (
            corrected(f, values, self.settings.kernel, spread),
            df.mean + trust * d_shift + d_trust * shift,
            trust * d_near + (1.0 - trust) * (df.latent + df.noise) + d_trust * (F * whole - far),
        )

    def _around(self, U: Array, most: int | None = None) -> Iterator[tuple[Neighbourhood, Indices]]:
        """Yield the points' neighbourhoods in blocks. One search for all keeps the index cached."""
        nearest, step = self.index.nearest(U), max(1, _CELLS_PER_STEP // self.index.count**2)
        for start in range(0, len(U), step):
            sites = nearest[start : start + step]
            offsets = self.index.points[sites] - U[start : start + step, None]
            if most is not None:
                kept = np.argsort(np.vecdot(offsets, offsets), axis=1)[:, : most + 1]
                sites = np.take_along_axis(sites, kept, axis=1)
                offsets = np.take_along_axis(offsets, kept[..., None], axis=1)
            z, counts = self.z[sites], self.counts[sites]
            yield Neighbourhood(self.settings.kernel, offsets, z, counts, True), sites

    def _nearby(self, X: Array, mean: Array) -> Nearby:
        if not len(X):
            return Nearby(*np.zeros((4, 0)))
        U = self.settings.metric.apply(X, mean)
        return Nearby.joined([around.nearby() for around, _ in self._around(U)])

    def _error_correlation(self, X: Array, mean: Array) -> Array:
        """The correlation of the rows' errors, each of which is linear in the process.

        That costs the square of the number of sites used, so many rows use fewer neighbours each.
        """
        U, kernel = self.settings.metric.apply(X, mean), self.settings.kernel
        most = max(_MOST_JOINT_SITES // len(X), 4)
        parts = [(around.a * around.w, sites) for around, sites in self._around(U, most)]
        weights = np.vstack([block for block, _ in parts])
        used, places = np.unique(np.vstack([sites for _, sites in parts]), return_inverse=True)
        rows = np.repeat(np.arange(len(X)), weights.shape[1])
        errors = hstack(
            [csc_array((-weights.ravel(), (rows, places.ravel()))), eye_array(len(X))], "csc"
        )
        points = np.vstack([self.index.points[used], U])
        nuggets = np.pad(kernel.nugget / self.counts[used], (0, len(X)))
        covariance = (errors * nuggets @ errors.T).toarray()
        for start in range(0, len(points), _JOINT_STEP):
            some = slice(start, start + _JOINT_STEP)
            prior = kernel.values(cdist(points, points[some], "sqeuclidean"))
            covariance += errors[:, some] @ (errors @ prior).T
        sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        correlation: Array = covariance / np.outer(sd, sd)
        return correlation


def corrected(f: Moments, near: Nearby, kernel: NeighbourKernel, spread: VarianceModel) -> Moments:
    s, F = f.noise + spread.floor, _share(near, spread)
    local = spread.gain * s * _roughness(near, spread)
    latent = F * f.latent + local * np.maximum(F - kernel.nugget, 0.0)
    trust, _ = _trust(near, spread)
    return Moments(
        f.mean + trust * np.sqrt(s) * near.correction,
        trust * latent + (1.0 - trust) * f.latent,
        trust * local * kernel.nugget + (1.0 - trust) * f.noise,
    )


def _trust(near: Nearby, spread: VarianceModel) -> tuple[Array, Array]:
    """How far the neighbours count, and its derivative by what they explain."""
    enough = spread.least_explained + 1e-12
    step, slope = smooth_step(near.explained / enough)
    return step, slope / enough


def _share(near: Nearby, spread: VarianceModel) -> Array:
    return np.maximum(1.0 - near.explained, spread.least_share)


def _roughness(near: Nearby, spread: VarianceModel) -> Array:
    return (spread.confidence + near.squares / spread.typical) / (spread.confidence + near.size)
