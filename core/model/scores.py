"""How well predictions match labelled rows."""

from collections.abc import Sequence

import numpy as np

from core.model.crps import crps
from core.model.distribution import Distribution
from core.numerics.arrays import Array
from core.options import check_targets
from core.report import Scores

COVERAGE_LEVEL = 0.9


def score(prediction: Distribution, y: Array, weight: Array | None = None) -> Scores:
    """Score the predictive distribution itself, which need not be Gaussian."""
    check_targets(y, None)

    def mean(values: Array) -> float:
        return float(np.average(values, weights=weight))

    errors = y - prediction.mean
    mse, spread = mean(errors**2), mean((y - mean(y)) ** 2)
    nlpd = -mean(prediction.log_density(y))
    r2 = 1.0 - mse / spread if np.ptp(y) > 0 and spread > 0 else np.nan
    return Scores(
        rows=len(y),
        nlpd=nlpd if np.isfinite(nlpd) else None,
        mse=mse,
        rmse=mse**0.5,
        mae=mean(np.abs(errors)),
        r2=r2 if np.isfinite(r2) else None,
        crps=mean(crps(prediction, y)),
        coverage=mean(covered(prediction, y, [COVERAGE_LEVEL])[0]),
    )


def covered(prediction: Distribution, y: Array, levels: Sequence[float]) -> Array:
    """[levels, n]: 1 where the target is in the central interval, whose ends count."""
    tails = (1.0 - np.array(levels)[:, None]) / 2
    return np.where((prediction.cdf(y) >= tails) & (prediction.below(y) < 1.0 - tails), 1.0, 0.0)
