"""The first component of a member that has no GP: the mean alone, or a time series alone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from core.components.base import Component, FirstComponent, Residuals
from core.data.rows import Rows
from core.data.stream import Stream
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments
from core.stored import Fields, State, StoredArrays


@dataclass(frozen=True)
class WhiteNoise(FirstComponent):
    """A mean of 0 and a noise of 1, whatever the inputs and the rows."""

    name = "white_noise"

    def moments(self, X: Array) -> Moments:
        return Moments(np.zeros(len(X)), np.zeros(len(X)), np.ones(len(X)))

    def covariance(self, X: Array) -> tuple[Moments, Array]:
        return self.moments(X), np.zeros((len(X), len(X)))

    def gradients(self, X: Array) -> tuple[Moments, Array]:
        return self.moments(X), np.zeros((3, *X.shape))

    def conditioned(self, rows: Rows) -> Self:
        return self

    def refitted(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> Self:
        return self

    def residuals(self, rows: Rows) -> Residuals:
        return Residuals(rows.y, 1.0 / rows.part("weight"), rows.part("noise_sd") ** 2)

    @property
    def has_mean(self) -> bool:
        return False

    @property
    def inputs_read(self) -> Indices:
        return np.zeros(0, np.intp)

    def dump(self) -> State:
        return State({}, {})

    @classmethod
    def load(
        cls, base: Component | None, fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        return cls()
