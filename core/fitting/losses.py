"""Quick Gaussian losses on the standardised scale, to stop or steer a fit. Lower is better."""

import numpy as np

from core.numerics.arrays import Array
from core.numerics.moments import Moments

_PRIOR_ROWS = 5  # a variance's scale is shrunk towards 1, as if by this many perfect rows
_FAR = 4.0  # standard deviations; beyond, an error counts in proportion rather than squared
# A flexible noise model can buy density by explaining hard rows away, so the mean is charged too.
_MEAN_WEIGHT = 2.0


def standardised_loss(f: Moments, y: Array, *, calibrated: bool) -> float:
    """The early-stopping loss. A variance that will be calibrated is not judged on its scale."""
    errors, variance = y - f.mean, f.latent + f.noise
    if not calibrated:
        return 0.5 * float(np.mean(np.log(variance) + errors**2 / variance))
    squares = errors**2
    nlpd = robust_nlpd(squares, variance * variance_scale(squares, variance, len(y)))
    return nlpd + _MEAN_WEIGHT * 0.5 * float(np.log(squares.mean() + 1e-3 * variance.mean()))


def robust_nlpd(squares: Array, variance: Array) -> float:
    """Huber's loss, so that a few outliers do not decide for all the other rows."""
    z = np.sqrt(squares / variance)
    tame = np.minimum(z, _FAR)
    return float(np.mean(0.5 * np.log(variance) + tame * (z - 0.5 * tame)))


def variance_scale(squares: Array, variance: Array, independent: int) -> float:
    """The factor on the variance that minimises `robust_nlpd`, by fixed-point steps."""
    z, scale = np.sqrt(squares / variance), 1.0
    for _ in range(4):
        seen = float(np.mean(z * np.minimum(z, _FAR * scale**0.5)))
        scale = (independent * seen + _PRIOR_ROWS) / (independent + _PRIOR_ROWS)
    return scale
