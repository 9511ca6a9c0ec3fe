"""The small Gaussian process among a point's nearest sites, for many points at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.gp.kernels import LARGEST_DECAY
from core.numerics.arrays import Array, Mask

# A neighbour fades out over this share of the squared distance to the first one that is left out,
# so that answers do not jump where the neighbours change.
_FADE = 0.05


class LocalKernel(NamedTuple):
    """rough · exp(−r) + smooth · exp(−rate · r²) between sites, and a nugget that makes up 1."""

    rough: float
    smooth: float
    rate: float

    @property
    def nugget(self) -> float:
        return 1.0 - self.rough - self.smooth

    def parts(self, squares: Array) -> tuple[Array, Array, Array]:
        """r, and the two exponentials."""
        r = np.sqrt(squares)
        rough = np.exp(-np.minimum(r, LARGEST_DECAY))
        return r, rough, np.exp(-np.minimum(self.rate * squares, LARGEST_DECAY))

    def values(self, squares: Array) -> Array:
        _, rough, smooth = self.parts(squares)
        rough *= self.rough
        smooth *= self.smooth
        rough += smooth
        return rough

    def slopes(self, r: Array, rough: Array, smooth: Array) -> Array:
        """By r². At the kink where two points meet, the mean of its two sides."""
        kink = np.divide(rough, r, out=np.zeros_like(r), where=r > 1e-9)
        return -0.5 * self.rough * kink - self.rate * self.smooth * smooth


class Nearby(NamedTuple):
    """What each row's neighbours say."""

    correction: Array  # m = kᵀK⁻¹z
    explained: Array  # kᵀK⁻¹k = 1 − F
    squares: Array  # zᵀK⁻¹z
    size: Array  # the number of neighbours, the fading ones in part

    @classmethod
    def joined(cls, parts: Sequence["Nearby"]) -> "Nearby":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))


class Neighbourhood:
    """The small Gaussian process around each of some points."""

    def __init__(
        self, kernel: LocalKernel, offsets: Array, z: Array, counts: Array, present: Mask | bool
    ) -> None:
        """`offsets` [n, k, G] lead to sites, whose `counts` rows have the mean residual z."""
        self.kernel, self.offsets, self.z = kernel, offsets, z
        self.squares = np.vecdot(offsets, offsets)
        self.edge = np.maximum(self.squares.max(axis=1, keepdims=True), 1e-300)
        w, self._fading = smooth_step((1.0 - self.squares / self.edge) / _FADE)
        self.w = w = w * present
        self.k = kernel.values(self.squares)
        self.K = kernel.values(squares_among(offsets, self.squares))
        diagonal = np.arange(z.shape[1])
        self.K[:, diagonal, diagonal] = 0.0
        faded = self.K * w[:, :, None]
        faded *= w[:, None, :]
        faded[:, diagonal, diagonal] = 1.0 - kernel.nugget * (1.0 - 1.0 / counts)
        solved = np.linalg.solve(faded, np.stack([w * self.k, w * z], axis=2))
        self.a, self.b = solved[..., 0], solved[..., 1]  # K⁻¹k and K⁻¹z

    def nearby(self) -> Nearby:
        k, z = self.w * self.k, self.w * self.z
        dot = np.vecdot
        return Nearby(dot(k, self.b), dot(k, self.a), dot(z, self.b), dot(self.w, self.w))

    def gradients(self) -> Nearby:
        """Of `nearby` by each point, [n, G] each."""
        w, a, b = self.w, self.a, self.b
        left_of_k = self.k - np.vecdot(self.K, (w * a)[:, None])
        left_of_z = self.z - np.vecdot(self.K, (w * b)[:, None])
        by_w = (b * left_of_k + a * left_of_z, 2 * a * left_of_k, 2 * b * left_of_z, 2 * w)
        by_k = (w * b, 2 * w * a, 0 * w, 0 * w)
        k_slope = self.kernel.slopes(*self.kernel.parts(self.squares))
        w_slope = -self._fading / (_FADE * self.edge)
        edge = np.arange(len(w)), self.squares.argmax(axis=1)
        gradients = []
        for dw, dk in zip(by_w, by_k, strict=True):
            by_squares = dw * w_slope + dk * k_slope
            by_squares[edge] -= np.vecdot(dw * w_slope, self.squares / self.edge)
            gradients.append(-2.0 * np.einsum("nk,nkg->ng", by_squares, self.offsets))
        return Nearby(*gradients)


def squares_among(offsets: Array, squares: Array) -> Array:
    """Squared distances [n, k, k] within each set of points [n, k, G], given their own squares."""
    among = offsets @ np.ascontiguousarray(-2.0 * offsets.swapaxes(1, 2))
    among += squares[:, :, None]
    among += squares[:, None, :]
    return np.maximum(among, 0.0, out=among)


def smooth_step(x: Array) -> tuple[Array, Array]:
    """From 0 at 0 to 1 at 1, flat beyond and with no kink; and its derivative."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x), 6.0 * x * (1.0 - x)
