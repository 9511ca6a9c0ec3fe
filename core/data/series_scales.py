"""A scale for each series, anywhere between its values as they are and their logarithms."""

from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array, Indices, Mask

_STRAIGHT = 30.0  # ranges of a series: an origin so far off leaves its values nearly as they are
_KNEE = 0.02  # of the way from the origin to the least value, below which the logarithm gives way
_ZERO_SHIFT = 0.1  # of the mean, at least, if a series reaches 0


class SeriesScales(NamedTuple):
    """Series s has the latent values asinh((y − origin[s]) / width[s]).

    On its own rows that is a shifted logarithm, yet it is defined for whatever comes later.
    """

    origin: Array
    width: Array

    def latent(self, series: Indices, y: Array) -> Array:
        return np.arcsinh((y - self.origin[series]) / self.width[series])

    def restore(self, series: Indices, latent: Array) -> Array:
        return self.origin[series] + self.width[series] * np.sinh(latent)

    def log_slope(self, series: Indices, y: Array) -> Array:
        return -np.log(np.hypot(self.width[series], y - self.origin[series]))


class SeriesRanges(NamedTuple):
    """Where each series' values lie. Series 0, and any that has no rows, stands for them all."""

    mean: Array
    least: Array
    most: Array
    shift: Array  # that keeps a logarithm clear of 0
    has_rows: Mask

    @classmethod
    def of(cls, series: Indices, y: Array) -> "SeriesRanges":
        counts, positive = np.bincount(series), np.where(y > 0, y, np.inf)
        counts[0] = 0
        least, most, least_positive = np.full((3, len(counts)), np.inf)
        for extreme, values in ((least, y), (most, -y), (least_positive, positive)):
            np.minimum.at(extreme, series, values)
            extreme[counts == 0] = values.min()
        mean = np.where(counts > 0, np.bincount(series, y) / np.maximum(counts, 1), y.mean())
        least_positive[np.isinf(least_positive)] = positive.min() if (y > 0).any() else 1.0
        shift = np.where(least > 0, 0.0, np.maximum(_ZERO_SHIFT * mean, least_positive))
        return cls(mean, least, -most, shift, counts > 0)

    def scales(self, curvature: Array | float) -> SeriesScales:
        """A curvature of 0 is a straight scale, 0.5 is like a square root and 1 is a logarithm.

        A series with a negative value stays straight. One that stands for all is logarithmic,
        since a new series may be of any size.
        """
        mean, least = self.mean, self.least
        curvature = np.where(self.has_rows, curvature, 1.0) * (least >= 0)
        ranges, logarithmic = self.most - least, np.abs(mean) + self.shift
        # A series that has hardly moved so far may yet move as the others do.
        floor = np.where(least < 0, _STRAIGHT * np.median(ranges) or ranges[0] or 1.0, logarithmic)
        straight = np.maximum(_STRAIGHT * ranges, floor)
        with np.errstate(divide="ignore"):
            distance = np.minimum(logarithmic / curvature, straight)
        origin = np.minimum(mean - distance, least - 1e-12 * distance)
        return SeriesScales(origin, _KNEE * (least - origin))
