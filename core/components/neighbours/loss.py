"""The neighbours' metric and kernel as one vector, and the gradient of its leave-one-out loss."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.components.neighbours.metric import PLACES_PER_LEVEL, Metric
from core.components.neighbours.neighbourhood import NeighbourKernel, squares_among
from core.data.rows import Rows
from core.fitting import knots
from core.numerics.arrays import Array, Indices

_DEGREES_OF_FREEDOM = 5.0
_ERROR_WEIGHT = 3.0  # or the metric would serve the easy rows' densities, and not the mean
_MOST_SPLINES, _MOST_SPLINES_IN_ALL = 12, 130
_MOST_CODES = 8
_MOST_INPUTS = 40  # those along which the sparse fit's mean varies most
_LEAST_NUGGET = 1e-4
_START_SHAPE = (0.0, -0.7, -1.0, 0.0)  # log odds of rough and of smooth, log rate, log variance


class LeftOut(NamedTuple):
    """Some rows, each with the sites nearest to it as they would be without it."""

    own: Indices  # its site
    sites: Indices
    z: Array
    counts: Array  # 0 where a site has gone with the row
    residuals: Array  # its own
    scale: Array  # from a residual to an error in the standardised target

    def taking(self, which: Indices | slice) -> "LeftOut":
        return LeftOut._make(values[which] for values in self)


class LossScales(NamedTuple):
    """What errors are measured against: about their variance, as residuals and as targets."""

    residual: float
    target: float


class MetricParameters:
    """The metric gives each input a monotone warp and a scale, and then mixes them.

    `vector` holds the log scales, the warps' log factors, the mixing less the identity, and the
    kernel's shape. It is changed in place.
    """

    def __init__(self, rows: Rows, slopes: Array, *, sees_mean: bool) -> None:
        """`slopes` of the sparse fit's mean, [n, D], set the starting scales."""
        plain, hidden = _read_inputs(rows)
        pull = np.sqrt(np.mean(slopes**2, axis=0))
        plain = np.sort(plain[np.argsort(-pull[plain], kind="stable")[:_MOST_INPUTS]])
        steps = min(_MOST_SPLINES, _MOST_SPLINES_IN_ALL // max(len(plain), 1))
        splines = knots.splines(rows.X, plain if steps >= 3 else [], steps)
        self._shell = Metric(plain, splines, hidden, np.zeros((0, 0)))

        # The point's axes are the inputs, the mean and the places. Each feature feeds one.
        D, spline_axes = len(plain) + 1, np.searchsorted(plain, splines.inputs)
        places = np.arange(PLACES_PER_LEVEL * len(hidden))
        self._axes = np.concatenate([np.arange(D), spline_axes, D + places])
        self._scale_of_axis = np.concatenate([np.arange(D), D + places // PLACES_PER_LEVEL])
        self._mixed = D
        self._units = np.ones(len(self._axes))
        self._units[D - 1] = sees_mean

        scales = 0.5 * np.log(pull[plain] * len(plain) / (pull[plain].sum() + 1e-30) + 0.05)
        parts = (
            np.concatenate([scales, [0.0], np.full(len(hidden), -1.0)]),
            np.log(knots.usual_warping(replace(splines, inputs=spline_axes), D)),
            np.zeros(self._mixed**2),
            np.array(_START_SHAPE),
        )
        sizes = list(map(len, parts))
        self.vector, self._start = np.concatenate(parts), np.concatenate(parts)
        self._scales, self._warping, self._mix, self._shape = np.split(
            self.vector, np.cumsum(sizes[:-1])
        )
        self._prior_sd = np.repeat([2.0, 1.2, 0.9 / D**0.5, 3.0], sizes)
        self.step_sizes = np.repeat([1.0, 1.0, 0.75 / max(D, 9) ** 0.5, 1.5], sizes)

    def shrink(self, length: float) -> None:
        """Rescale the metric so that this length becomes its unit."""
        self._units /= length

    def metric(self) -> Metric:
        mix, factors = self._factors()
        return replace(self._shell, matrix=mix[:, self._axes] * factors)

    def kernel(self) -> NeighbourKernel:
        rough, smooth, _ = self._shares().tolist()
        return NeighbourKernel(rough, smooth, float(np.exp(self._shape[2])))

    def penalty(self) -> tuple[float, Array]:
        """The negative log prior, and its gradient."""
        z = (self.vector - self._start) / self._prior_sd
        return 0.5 * float(z @ z), z / self._prior_sd

    def loss(
        self, features: NDArray[np.floating], batch: LeftOut, scales: LossScales | None
    ) -> tuple[float, Array, LossScales]:
        """A row's Student-t loss plus its squared error, the gradient, and this batch's scales.

        With a = K⁻¹k and b = K⁻¹z extended over the row itself as ã = (−a, 1) and b̃ = (b, 0), the
        correction changes by ãᵀ dK b̃, and F by ãᵀ dK ã.
        """
        kernel, (mix, factors) = self.kernel(), self._factors()
        n, k = batch.sites.shape
        apart = features[np.column_stack([batch.sites, batch.own])]
        apart -= features[batch.own, None]
        apart = apart.reshape(n * (k + 1), -1)
        matrix = (mix[:, self._axes] * factors).astype(features.dtype)
        U = (apart @ matrix.T).reshape(n, k + 1, -1)
        squares, diagonal = squares_among(U, np.vecdot(U, U)), np.arange(k + 1)
        squares[:, diagonal, diagonal] = 0.0
        r, rough, smooth = kernel.parts(squares)
        K = (kernel.rough * rough + kernel.smooth * smooth).astype(np.float64)
        nuggets = np.column_stack([1.0 / np.maximum(batch.counts, 1e-12), np.ones(n)])
        K[:, diagonal, diagonal] += kernel.nugget * nuggets
        solved = np.linalg.solve(K[:, :k, :k], np.stack([K[:, :k, k], batch.z], axis=2))
        a, b = solved[..., 0], solved[..., 1]

        errors = batch.residuals - np.vecdot(a, batch.z)
        F = np.maximum(1.0 - np.vecdot(a, K[:, :k, k]), kernel.nugget)
        squared = (batch.scale * errors) ** 2
        seen = LossScales(float(np.mean(errors**2 / F)) + 1e-30, float(squared.mean()) + 1e-30)
        scales, nu = scales or seen, _DEGREES_OF_FREEDOM
        variance = F * scales.residual * np.exp(self._shape[3])
        losses = np.log(variance) + (nu + 1.0) * np.log1p(errors**2 / (nu * variance))
        losses += _ERROR_WEIGHT * squared / scales.target

        tamed = (nu + 1.0) / (nu * variance + errors**2)
        by_log_variance = 0.5 * (1.0 - tamed * errors**2)
        by_correction = -errors * (tamed + _ERROR_WEIGHT * batch.scale**2 / scales.target)
        left = np.column_stack([-a, np.ones(n)])
        right = (by_log_variance / F)[:, None] * left
        right[:, :k] += by_correction[:, None] * b
        dK = left.astype(U.dtype)[:, :, None] * right.astype(U.dtype)[:, None, :]
        by_shares = np.array([np.vdot(dK, rough), np.vdot(dK, smooth), 0.0])
        by_shares -= np.vdot(left * right, nuggets) * np.array([1.0, 1.0, 0.0])
        shares = self._shares()
        by_odds = shares * (by_shares - by_shares @ shares / shares.sum())
        by_rate = -kernel.rate * kernel.smooth * np.vdot(dK, smooth * squares)
        by_squares = dK + dK.swapaxes(1, 2)
        by_squares *= kernel.slopes(r, rough, smooth)
        dU = 2.0 * (by_squares.sum(axis=2)[..., None] * U - by_squares @ U)
        by_metric = self._from_matrix_gradient(dU.reshape(len(apart), -1).T @ apart)
        gradient = np.concatenate([by_metric, [*by_odds[:2], by_rate, by_log_variance.sum()]])
        return 0.5 * float(losses.mean()), gradient / n, seen

    def _from_matrix_gradient(self, by_matrix: Array) -> Array:
        mix, factors = self._factors()
        by_matrix = by_matrix * factors
        by_logs = (by_matrix * mix[:, self._axes]).sum(axis=0)
        by_scales = np.bincount(self._scale_of_axis[self._axes], by_logs)
        by_mix = by_matrix[: self._mixed] @ (self._axes[:, None] == np.arange(self._mixed))
        return np.concatenate([by_scales, by_logs[: len(self._warping)], by_mix.ravel()])

    def _shares(self) -> Array:
        odds: Array = np.exp([self._shape[0], self._shape[1], 0.0])
        return odds * float((1.0 - _LEAST_NUGGET) / odds.sum())

    def _factors(self) -> tuple[Array, Array]:
        """The mixing matrix, and each feature's factor before it."""
        mix, n = np.eye(len(self._scale_of_axis)), self._mixed
        mix[:n, :n] += self._mix.reshape(n, n)
        bends = np.pad(self._warping, (0, len(self._axes) - len(self._warping)))
        return mix, self._units * np.exp(self._scales[self._scale_of_axis[self._axes]] + bends)


def _read_inputs(rows: Rows) -> tuple[Indices, Indices]:
    """The inputs that are read as they are, and the codes of levels that they do not spell out.

    A target encoding is not read: among the rows of one level, it betrays their targets.
    """
    inputs = rows.inputs
    spelled = {given.column for given in inputs if given.kind == "indicator"}
    spelled -= {given.column for given in inputs if given.kind == "summary"}
    plain = [given.kind not in ("level", "summary") for given in inputs]
    hidden = [given.kind == "level" and given.column not in spelled for given in inputs]
    return np.flatnonzero(plain), np.flatnonzero(hidden)[:_MOST_CODES]
