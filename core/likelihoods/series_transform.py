"""A transform that gives each series a scale of its own."""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from core.data.series_scales import SeriesScales
from core.data.time_axis import series_numbers
from core.likelihoods.transforms import AsinhTransform, Transform
from core.numerics.arrays import Array
from core.stored import Arrays, StoredArrays


class RowTransform(AsinhTransform):
    """Its `origin` and `width` have an entry for each row, and its latent unit is one of log y."""

    _relative_cap = math.inf

    @classmethod
    def of(cls, origin: Array, width: Array) -> "RowTransform":
        return cls(cast(float, origin), cast(float, width))

    def taking(self, rows: slice) -> "RowTransform":
        return self.of(*(cast(Array, values)[rows] for values in (self.origin, self.width)))


@dataclass(frozen=True)
class SeriesTransform(RowTransform):
    """It is of use only `at` some rows."""

    scales: SeriesScales = field(kw_only=True)
    series_input: int | None = field(kw_only=True)

    def at(self, X: Array) -> Transform:
        series = series_numbers(X, self.series_input)
        series *= series < len(self.scales.origin)
        return RowTransform.of(*(values[series] for values in self.scales))

    @property
    def skew(self) -> float:
        return 0.0

    def dump(self) -> Arrays:
        group = {} if self.series_input is None else {"input": np.array([self.series_input])}
        return self.scales._asdict() | group

    @classmethod
    def load(cls, arrays: StoredArrays, n_inputs: int) -> "SeriesTransform":
        origin = arrays.floats("origin", None, bound=1e104)
        width = arrays.floats("width", len(origin), least=1e-125, bound=1e104)
        j = int(arrays.indices("input", 1, n_inputs)[0]) if "input" in arrays else None
        return cls(scales=SeriesScales(origin, width), series_input=j)
