"""The mean and the two parts of the variance, which every layer passes on."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.numerics.arrays import Array


class Moments(NamedTuple):
    """A Gaussian for each row. A new observation's variance is `latent + noise`."""

    mean: Array
    latent: Array
    noise: Array

    def scaled(self, factor: Array | float) -> "Moments":
        return Moments(self.mean, self.latent * factor, self.noise * factor)

    @classmethod
    def joined(cls, parts: Iterable["Moments"]) -> "Moments":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))
