"""The small Gaussian process among a point's nearest sites, for many points at once."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from core.gp.kernels import LARGEST_DECAYS
from core.numerics.arrays import Array, Indices, Mask, Work

# A neighbour fades out over this share of the squared distance to the first one that is left out,
# so that answers do not jump where the neighbours change.
_FADE = 0.05


class NeighbourKernel(NamedTuple):
    """rough · exp(−r) + smooth · exp(−rate · r²) between sites, and a nugget that makes up 1."""

    rough: float
    smooth: float
    rate: float

    @property
    def nugget(self) -> float:
        return 1.0 - self.rough - self.smooth

    def parts(self, squares: Work) -> tuple[Work, Work, Work]:
        """The distance r, and the rough and the smooth exponential."""
        r, least = np.sqrt(squares), -LARGEST_DECAYS[squares.itemsize]
        rough, smooth = np.negative(r), np.multiply(squares, -self.rate)
        for exponent in (rough, smooth):
            np.exp(np.maximum(exponent, least, out=exponent), out=exponent)
        return r, rough, smooth

    def values(self, squares: Work) -> Work:
        _, rough, smooth = self.parts(squares)
        rough *= self.rough
        smooth *= self.smooth
        rough += smooth
        return rough

    def slopes(self, r: Work, rough: Work, smooth: Work) -> Work:
        """The derivative by r². Where two points meet, it is the mean of the kink's two sides."""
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
        self, kernel: NeighbourKernel, offsets: Array, z: Array, counts: Array, present: Mask | bool
    ) -> None:
        """`offsets` [n, k, G] lead to sites, whose `counts` rows have the mean residual z."""
        self.kernel, self.offsets, self.z = kernel, offsets, z
        self.squares = np.vecdot(offsets, offsets)
        self.edge = np.maximum(self.squares.max(axis=1, keepdims=True), 1e-300)
        w, self._fading = smooth_step((1.0 - self.squares / self.edge) / _FADE)
        self.w = w = w * present
        self.k = kernel.values(self.squares)
        # Exponentials are half of the work, so each pair of sites gets them only once.
        first, second, pairs, _ = _triangle(z.shape[1])
        among = offsets @ np.ascontiguousarray(offsets.swapaxes(1, 2))
        between = among.reshape(len(z), -1).take(pairs, axis=1)
        between *= -2.0
        between += self.squares.take(first, axis=1)
        between += self.squares.take(second, axis=1)
        self._between = kernel.values(np.maximum(between, 0.0, out=between))
        weighted = self._between * w.take(first, axis=1)
        weighted *= w.take(second, axis=1)
        faded = _symmetric(weighted, 1.0 - kernel.nugget * (1.0 - 1.0 / counts))
        solved = np.linalg.solve(faded, np.stack([w * self.k, w * z], axis=2))
        self.a, self.b = solved[..., 0], solved[..., 1]  # K⁻¹k and K⁻¹z

    def nearby(self) -> Nearby:
        k, z = self.w * self.k, self.w * self.z
        dot = np.vecdot
        return Nearby(dot(k, self.b), dot(k, self.a), dot(z, self.b), dot(self.w, self.w))

    def gradients(self) -> Nearby:
        """The gradients of `nearby` by each point, [n, G] each."""
        w, a, b = self.w, self.a, self.b
        K = _symmetric(self._between, 0.0 * w)
        left_of_k = self.k - np.vecdot(K, (w * a)[:, None])
        left_of_z = self.z - np.vecdot(K, (w * b)[:, None])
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


@lru_cache(maxsize=16)
def _triangle(size: int) -> tuple[Indices, Indices, Indices, Indices]:
    """Each pair's row, column and flat place; and where `_symmetric` finds each entry."""
    first, second = np.tril_indices(size, -1)
    sources = np.diag(len(first) + np.arange(size))
    sources[first, second] = sources[second, first] = np.arange(len(first))
    return first, second, first * size + second, sources


def _symmetric(pairs: Work, diagonal: Work) -> Work:
    return np.concatenate([pairs, diagonal], axis=1).take(_triangle(diagonal.shape[1])[3], axis=1)


def squares_among(offsets: Work, squares: Work) -> Work:
    """Squared distances [n, k, k] within each set of points [n, k, G], given their own squares."""
    among = offsets @ np.ascontiguousarray(-2.0 * offsets.swapaxes(1, 2))
    among += squares[:, :, None]
    among += squares[:, None, :]
    return np.maximum(among, 0.0, out=among)


def smooth_step(x: Array) -> tuple[Array, Array]:
    """A step with no kink from 0 at 0 to 1 at 1, and its derivative."""
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x), 6.0 * x * (1.0 - x)
