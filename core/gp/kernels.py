"""Stationary kernels with unit variance and length scale, as functions of t = −½‖u − u′‖².

To add one, write its class, list it in `KERNELS` and add its name to `KernelName`.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from scipy.spatial.distance import cdist

from core.gp.input_maps import lift_points, lift_pseudo_inputs
from core.numerics.arrays import AnyWork, Array, Work
from core.options import KernelName

# exp(−80) is zero for every purpose here, and smaller values lead to slow denormal arithmetic.
LARGEST_DECAYS = {8: 80.0, 4: 25.0}  # by the size of a number


class Kernel(ABC):
    name: ClassVar[KernelName]

    @abstractmethod
    def apply(self, t: Work, slope: Work) -> None:
        """Overwrite `t` with k(t), and `slope` with dk/dt."""

    def values(self, t: AnyWork) -> AnyWork:
        """Overwrite `t` with k(t), where the slope is not wanted."""
        self.apply(t, np.empty_like(t))
        return t

    def between(
        self, first: Array, second: Array, dtype: DTypeLike = np.float64
    ) -> tuple[Any, Any]:
        """k and dk/dt between two sets of points [n, G]. Exact for points that coincide."""
        if dtype == np.float32:  # whose rounding hides that of a product, which is quicker
            t = (lift_pseudo_inputs(first) @ lift_points(second.T)).astype(dtype)
        else:
            t = cdist(first, second, "sqeuclidean")
            t *= -0.5
        slope = np.empty_like(t)
        self.apply(t, slope)
        return t, slope


class RBF(Kernel):
    """k = exp(−r²/2), the paper's eq. 1."""

    name = "rbf"

    def apply(self, t: Work, slope: Work) -> None:
        slope[...] = self.values(t)

    def values(self, t: AnyWork) -> AnyWork:
        np.exp(t.clip(-LARGEST_DECAYS[t.itemsize], 0.0, out=t), out=t)
        return t


class Matern32(Kernel):
    """k = (1 + a) exp(−a), with a = √3 r."""

    name = "matern32"

    def apply(self, t: Work, slope: Work) -> None:
        a = _distance_and_decay(t, 3.0, slope)
        a += 1.0
        a *= slope
        slope *= 3.0


class Matern52(Kernel):
    """k = (1 + a + a²/3) exp(−a), with a = √5 r."""

    name = "matern52"

    def apply(self, t: Work, slope: Work) -> None:
        a = _distance_and_decay(t, 5.0, slope)
        first_order = a * slope
        slope += first_order  # (1 + a) exp(−a)
        a *= first_order
        a *= 1 / 3
        a += slope
        slope *= 5 / 3


def _distance_and_decay(t: Work, order: float, decay: Work) -> Work:
    """Overwrite `t` with a = √order · r, and `decay` with exp(−a)."""
    t *= -2.0 * order
    np.sqrt(t.clip(0.0, LARGEST_DECAYS[t.itemsize] ** 2, out=t), out=t)
    np.exp(np.negative(t, out=decay), out=decay)
    return t


KERNELS: dict[KernelName, Kernel] = {k.name: k for k in (RBF(), Matern52(), Matern32())}
