"""The held-out losses that stop an optimiser and rank candidates. Lower is better."""

import numpy as np

from core.numerics.arrays import Array
from core.numerics.moments import Moments

_PRIOR_ROWS = 5  # a variance's scale is shrunk towards 1, as if by this many perfect rows
_WILD = 4.0  # standard deviations; beyond, an error counts in proportion rather than squared
# A flexible noise model can buy density by explaining hard rows away, so the mean is charged too.
_MEAN_WEIGHT = 2.0


def standardised_loss(f: Moments, y: Array, *, calibrated: bool) -> float:
    """For early stopping. A variance that will be calibrated is not judged on its scale."""
    errors, variance = y - f.mean, f.latent + f.noise
    if calibrated:
        return selection_loss(errors, variance)
    return 0.5 * float(np.mean(np.log(variance) + errors**2 / variance))


def selection_loss(errors: Array, variance: Array) -> float:
    """Gaussian NLPD at the variance's best scale, plus a share of log RMSE, up to a constant."""
    squares = errors**2
    nlpd = robust_nlpd(squares, variance * variance_scale(squares, variance))
    return nlpd + _MEAN_WEIGHT * 0.5 * float(np.log(squares.mean() + 1e-3 * variance.mean()))


def robust_nlpd(squares: Array, variance: Array) -> float:
    return float(row_losses(squares, variance).mean())


def row_losses(squares: Array, variance: Array) -> Array:
    """Huber's loss, so that a few wild rows do not decide for all the others."""
    z = np.sqrt(squares / variance)
    tame = np.minimum(z, _WILD)
    losses: Array = 0.5 * np.log(variance) + tame * (z - 0.5 * tame)
    return losses


def variance_scale(squares: Array, variance: Array) -> float:
    """The factor on the variance that minimises `robust_nlpd`, by fixed-point steps."""
    z, scale = np.sqrt(squares / variance), 1.0
    for _ in range(4):
        scale = (float(z @ np.minimum(z, _WILD * scale**0.5)) + _PRIOR_ROWS) / (
            len(z) + _PRIOR_ROWS
        )
    return scale
