"""Skewed and heavy-tailed errors, as a mixture of three Gaussians that held-out rows shape."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from core.data.rows import Rows
from core.likelihoods.base import Likelihood, PresentFit
from core.likelihoods.marginal import Marginal
from core.likelihoods.support import Support, finds_shape
from core.likelihoods.transforms import Transform
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import FitOptions
from core.stored import Fields, State, StoredArrays, flag, nested, require

# Few rows cannot rule a surprise out, so the prior has tails a little heavier than a Gaussian's.
_SHARES, _SCALES = np.array([[0.5, 0.47, 0.03], [0.85, 1.05, 1.9]])
_PRIOR_ROWS, _PRIOR_ROWS_OF_EACH = 40.0, np.array([4.0, 6.0, 2.0])
_FIRST_SHIFTS = np.array([-0.3, 0.2, 1.5])
_FEW_ROWS, _NARROWEST = 60, 0.08
_STEPS = 80
_FARTHEST = 10.0  # standard deviations: one row beyond would set the variance of all
_GRID = 0.02
_REACH = 0.98  # the quantile of the held-out rows' variances up to which the shape applies
_FARTHEST_SHIFT = 1.5  # in a transform's largest standard deviations
_REWEIGHTING_STEPS = 3
_LEAST_INFORMATION, _MOST_INFORMATION = 1.15, 3.0  # in a row, over a Gaussian one's
_MOST_PARTS = 8


class ErrorShape(NamedTuple):
    """An error of mean 0 and variance 1, as a mixture of Gaussians."""

    shares: Array
    shifts: Array
    scales: Array
    reach: float  # held-out rows had no larger variance, so any more is taken to be Gaussian

    def expected(self, z: Array) -> tuple[Array, Array, Array]:
        """Each error's expected precision, expected precision × shift, and unscaled density."""
        shares, shifts, scales, _ = self
        logs = np.log(shares / scales) - 0.5 * ((z[:, None] - shifts) / scales) ** 2
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        odds /= odds.sum(axis=1, keepdims=True)
        return odds @ scales**-2, odds @ (shifts / scales**2), np.exp(logs).sum(axis=1)

    @property
    def information(self) -> float:
        """Fisher's information about the mean, which is 1 for a Gaussian."""
        precision, pull, density = self.expected(z := np.linspace(-8.0, 8.0, 641))
        return float(np.average((precision * z - pull) ** 2, weights=density))


_USUAL = ErrorShape(_SHARES, np.zeros(3), _SCALES / np.sqrt(_SHARES @ _SCALES**2), 1e30)


@dataclass(frozen=True, eq=False)
class GaussianMixture(Likelihood):
    name = "gaussian_mixture"
    errors: ErrorShape = _USUAL
    reweights: bool = False  # rows in the tails count for less, by expectation-maximisation

    @classmethod
    def suits(cls, rows: Rows, options: FitOptions) -> bool:
        return finds_shape(rows, options)

    @property
    def steps(self) -> int:
        return _REWEIGHTING_STEPS if self.reweights else 1

    def working_rows(self, rows: Rows, fit: PresentFit | None = None) -> Rows:
        rows, errors = super().working_rows(rows), self.errors
        if not (fit and self.reweights):
            return rows
        f, given = fit(rows.X), rows.part("weight")
        sd = np.sqrt(f.latent + f.noise / given)
        precision, pull, _ = errors.expected((rows.y - f.mean) / sd)
        # The mean weight is the information, so that the latent variance shrinks by no more.
        factor = min(errors.information, _MOST_INFORMATION) / (errors.shares @ errors.scales**-2)
        return replace(rows, y=rows.y - sd * pull / precision, weight=given * precision * factor)

    def marginal(self, f: Moments, noise_sd: Array | None = None) -> Marginal:
        return _MixedMarginal(
            self.transform, self.transform.capped(f), self.support, noise_sd, errors=self.errors
        )

    def calibrated(self, z: Array, independent: float, variance: Array) -> tuple[Self, float]:
        reach = float(np.quantile(np.sqrt(variance), _REACH)) ** 2
        errors, found = _fit_errors(z, independent, reach)
        return replace(self, errors=errors), found

    def scaled(self, factor: float) -> Self:
        return replace(self, errors=self.errors._replace(reach=self.errors.reach * factor))

    def reweighting(self) -> Self | None:
        pays = self.errors.information > _LEAST_INFORMATION
        return replace(self, reweights=True) if pays else None

    def skew_and_kurtosis(self) -> tuple[float, float]:
        shares, shifts, variances = *self.errors[:2], self.errors.scales**2
        skew = float(shares @ (shifts**3 + 3 * shifts * variances))
        kurtosis = float(shares @ (shifts**4 + 6 * shifts**2 * variances + 3 * variances**2))
        return skew + super().skew_and_kurtosis()[0], kurtosis

    def parameters(self) -> dict[str, Any]:
        return {"errors": self.errors._asdict()}

    def dump(self) -> State:
        arrays = {name: np.atleast_1d(values) for name, values in self.errors._asdict().items()}
        return State({"reweights": self.reweights}, nested("errors", arrays))

    @classmethod
    def load(
        cls, transform: Transform, support: Support, fields: Fields, arrays: StoredArrays
    ) -> Self:
        arrays = arrays.within("errors")
        shares = arrays.floats("shares", None, least=1e-12)
        is_mixture = len(shares) <= _MOST_PARTS and abs(shares.sum() - 1.0) < 1e-9
        require(is_mixture, "the `shares` of its errors do not make up a mixture")
        shifts = arrays.floats("shifts", len(shares), bound=1e6)
        require(abs(float(shares @ shifts)) < 1e-9, "its errors do not have the mean 0")
        scales = arrays.floats("scales", len(shares), least=1e-6, bound=1e6)
        errors = ErrorShape(shares, shifts, scales, float(arrays.floats("reach", 1, least=0.0)[0]))
        return cls(transform, support, errors, flag(fields.get("reweights", False), "reweights"))


@dataclass(frozen=True, eq=False)
class _MixedMarginal(Marginal):
    errors: ErrorShape = field(kw_only=True)

    @property
    def shares(self) -> Array:
        return self.errors.shares

    def split(self, f: Moments) -> Moments:
        errors, most, whole = self.errors, self.transform.largest_variance, f.latent + f.noise
        shaped = np.minimum(whole, errors.reach)
        shifts = errors.shifts[:, None] * np.sqrt(shaped)
        if most < np.inf:
            farthest = _FARTHEST_SHIFT * most**0.5
            shifts = farthest * np.tanh(shifts / farthest)
        variances = np.minimum(whole - shaped + errors.scales[:, None] ** 2 * shaped, most)
        # Each row draws its own part. That weakens what rows share, and this makes up for it.
        share = np.minimum(f.latent / (errors.shares @ np.sqrt(variances)) ** 2, 1.0)
        return Moments(f.mean + shifts, share * variances, (1.0 - share) * variances)


def _fit_errors(z: Array, independent: float, reach: float) -> tuple[ErrorShape, float]:
    """Fit a shape and a variance by expectation-maximisation, with the mean held at 0."""
    z, counts = np.unique(np.rint(z.clip(-_FARTHEST, _FARTHEST) / _GRID), return_counts=True)
    z, rows = z * _GRID, counts * (independent / counts.sum())
    shares, shifts, variances = _SHARES, _FIRST_SHIFTS * np.sign(rows @ z**3), _SCALES**2
    # It fades as rows come, since a fixed prior would keep a part from ever being narrow.
    prior = _PRIOR_ROWS_OF_EACH * min(1.0, _FEW_ROWS / independent) ** 0.8
    for _ in range(_STEPS):
        offsets = z - shifts[:, None]
        odds = np.log(shares / np.sqrt(variances))[:, None] - 0.5 * offsets**2 / variances[:, None]
        odds = np.exp(odds - odds.max(axis=0))
        counted = odds * (rows / odds.sum(axis=0))
        sizes = counted.sum(axis=1) + prior
        shares = (counted.sum(axis=1) + _PRIOR_ROWS * _SHARES) / (independent + _PRIOR_ROWS)
        shifts, give = counted @ z / sizes, shares * variances / sizes
        shifts -= give * (shares @ shifts) / (shares @ give)
        squares = np.vecdot(counted, (z - shifts[:, None]) ** 2)
        variances = np.maximum((squares + prior * _SCALES**2) / sizes, _NARROWEST**2)
    variance = float(shares @ (variances + shifts**2))
    shape = ErrorShape(shares, shifts / variance**0.5, np.sqrt(variances / variance), reach)
    return shape, variance
