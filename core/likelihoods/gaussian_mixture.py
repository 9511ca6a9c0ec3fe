"""The skew and tails of a member's errors, learned from held-out rows."""

import numpy as np

from core.likelihoods.marginal import ErrorShape
from core.numerics.arrays import Array

# Few rows cannot rule a surprise out, so the prior has tails a little heavier than a Gaussian's.
_SHARES, _SCALES = np.array([[0.5, 0.47, 0.03], [0.85, 1.05, 1.9]])
_PRIOR_ROWS, _PRIOR_ROWS_OF_EACH = 40.0, np.array([4.0, 6.0, 2.0])
_FIRST_SHIFTS = np.array([-0.3, 0.2, 1.5])
_FEW_ROWS, _NARROWEST = 60, 0.08
_STEPS = 80
_FARTHEST = 10.0  # standard deviations: one row beyond would set the variance of all
_GRID = 0.02

USUAL_ERRORS = ErrorShape(_SHARES, np.zeros(3), _SCALES / np.sqrt(_SHARES @ _SCALES**2), 1e30)


def fit_errors(z: Array, independent: float, reach: float) -> tuple[ErrorShape, float]:
    """And the variance that it finds in standardised errors, which count as so many rows.

    By expectation-maximisation, with the mean held at 0.
    """
    z, counts = np.unique(np.rint(z.clip(-_FARTHEST, _FARTHEST) / _GRID), return_counts=True)
    z, rows = z * _GRID, counts * (independent / counts.sum())
    shares, shifts, variances = _SHARES, _FIRST_SHIFTS * np.sign(rows @ z**3), _SCALES**2
    # It fades as rows come, since a fixed prior would keep a part from ever being narrow.
    prior = _PRIOR_ROWS_OF_EACH * min(1.0, _FEW_ROWS / independent) ** 0.8
    for _ in range(_STEPS):
        offsets = z - shifts[:, None]
        odds = np.log(shares / np.sqrt(variances))[:, None] - 0.5 * offsets**2 / variances[:, None]
        odds = np.exp(odds - odds.max(axis=0))
        own = odds * (rows / odds.sum(axis=0))
        sizes = own.sum(axis=1) + prior
        shares = (own.sum(axis=1) + _PRIOR_ROWS * _SHARES) / (independent + _PRIOR_ROWS)
        shifts, give = own @ z / sizes, shares * variances / sizes
        shifts -= give * (shares @ shifts) / (shares @ give)
        squares = np.vecdot(own, (z - shifts[:, None]) ** 2)
        variances = np.maximum((squares + prior * _SCALES**2) / sizes, _NARROWEST**2)
    variance = float(shares @ (variances + shifts**2))
    shape = ErrorShape(shares, shifts / variance**0.5, np.sqrt(variances / variance), reach)
    return shape, variance
