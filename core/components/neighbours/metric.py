"""The space in which near rows are looked for, and the search itself."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from core.gp.bases import LinearSplines, sum_by_input
from core.numerics.arrays import Array, Indices

# A level's place is a hash of its code, so that any two levels are about equally far apart.
_HASH_FACTORS = np.array([15_401, 28_657, 36_353, 44_699, 52_067, 61_027])[:, None]
_HASH_PRIME = 65_521
PLACES_PER_LEVEL = len(_HASH_FACTORS)

_CELLS_PER_SCAN = 500_000
_PROBES = 24


@dataclass(frozen=True, eq=False)
class Metric:
    """A row's point is `matrix` times its features.

    Those are some inputs, the sparse fit's mean, splines of the inputs, and its levels' places.
    """

    inputs: Indices
    splines: LinearSplines
    codes: Indices
    matrix: Array  # [G, features]

    @property
    def n_features(self) -> int:
        return len(self.inputs) + 1 + len(self.splines) + PLACES_PER_LEVEL * len(self.codes)

    def features(self, X: Array, mean: Array) -> Array:
        """The features of some rows, [n, features]."""
        columns = X.T
        places = [_level_places(codes) for codes in columns[self.codes]]
        return np.vstack([columns[self.inputs], mean, self.splines.values(columns), *places]).T

    def apply(self, X: Array, mean: Array) -> Array:
        return self.features(X, mean) @ self.matrix.T

    def transposed(self, X: Array, mean_slopes: Array, dU: Array) -> Array:
        """Turn a gradient by the points of rows X into one by those rows."""
        by_features, D = (dU @ self.matrix).T, len(self.inputs)
        by_splines = by_features[D + 1 : D + 1 + len(self.splines)] * self.splines.slopes(X.T)
        gradient = sum_by_input(self.splines.inputs, by_splines, X.shape[1])
        gradient[:, self.inputs] += by_features[:D].T
        return gradient + by_features[D, :, None] * mean_slopes

    def sites(self, X: Array) -> tuple[Indices, Indices]:
        """Rows that agree in all that is read here share a site.

        Gives a row of each site, and each row's site.
        """
        read = np.ascontiguousarray(X[:, np.concatenate([self.inputs, self.codes])] + 0.0)
        whole_rows = read.view(np.dtype((np.void, read.strides[0]))).ravel()
        return np.unique(whole_rows, return_index=True, return_inverse=True)[1:]


def _level_places(codes: Array) -> Array:
    """Hash each code to coordinates that have a mean of 0 and a total variance of 1."""
    hashes = (codes.astype(np.int64) + 3) ** 3 % _HASH_PRIME * _HASH_FACTORS % _HASH_PRIME
    places: Array = (hashes / _HASH_PRIME - 0.5) * np.sqrt(12 / PLACES_PER_LEVEL)
    return places


def _tree(points: Array) -> KDTree:
    return KDTree(points, leafsize=64, balanced_tree=False)


class Index:
    """Finds the nearest points: with a k-d tree if they fill few dimensions, else by a scan."""

    def __init__(self, points: Array, count: int) -> None:
        self.points, self.count = points, count
        self._half_squares = 0.5 * np.vecdot(points, points)
        # A tree cuts along the axes, so it is given the principal ones.
        centred = points - points.mean(axis=0)
        self._axes = np.linalg.eigh(centred.T @ centred)[1]
        self._tree = None
        if self._suits_a_tree():
            self._order = _tree(points @ self._axes).indices  # so that a leaf's points lie together
            self._tree = _tree(points[self._order] @ self._axes)

    def nearest(self, U: Array) -> Indices:
        """The nearest points to each of U, [n, count], in no order."""
        if self._tree is not None:
            _, places = self._tree.query(U @ self._axes, self.count)
            return self._order[np.reshape(places, (len(U), -1))]
        step = max(1, _CELLS_PER_SCAN // len(self.points))
        return np.vstack([self._scan(U[start : start + step]) for start in range(0, len(U), step)])

    def _scan(self, U: Array) -> Indices:
        distances = U @ self.points.T
        np.subtract(self._half_squares, distances, out=distances)
        return np.argpartition(distances, self.count - 1, axis=1)[:, : self.count].copy()

    def _suits_a_tree(self) -> bool:
        """A tree visits about the points within twice the neighbours' radius, at a higher cost."""
        probes = self.points[:: max(1, len(self.points) // _PROBES)]
        squares = 2.0 * (self._half_squares - probes @ self.points.T)
        squares += np.vecdot(probes, probes)[:, None]
        radii = np.partition(squares, self.count - 1, axis=1)[:, self.count - 1]
        return float(np.mean(squares <= 4.0 * radii[:, None])) < 0.25
