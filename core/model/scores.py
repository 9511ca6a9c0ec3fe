"""How well predictions match labelled rows."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from core.model.crps import crps
from core.model.distribution import Distribution
from core.numerics.arrays import Array, Mask
from core.options import check_targets
from core.report import Scores

COVERAGE_LEVEL = 0.9


class RowScores(NamedTuple):
    """Each row's scores under the predictive distribution itself, which need not be Gaussian."""

    y: Array
    weight: Array
    mean: Array
    variance: Array
    log_density: Array
    crps: Array
    below: Array  # the probability of less than y
    up_to: Array

    @classmethod
    def of(cls, prediction: Distribution, y: Array, weight: Array | None = None) -> "RowScores":
        check_targets(y, None)
        return cls(
            y,
            np.ones_like(y) if weight is None else weight,
            prediction.mean,
            prediction.variance,
            prediction.log_density(y),
            crps(prediction, y),
            prediction.below(y),
            prediction.cdf(y),
        )

    @classmethod
    def joined(cls, parts: Iterable["RowScores"]) -> "RowScores":
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def taking(self, which: Mask) -> "RowScores":
        return RowScores._make(values[which] for values in self)

    def average(self, values: Array | Mask) -> float:
        return float(np.average(values, weights=self.weight))

    def coverage(self, level: float) -> float:
        return self.average(self.covered(level))

    def covered(self, level: float) -> Mask:
        """Which rows lie inside the central interval, whose ends count."""
        tail = (1.0 - level) / 2
        return (self.up_to >= tail) & (self.below < 1.0 - tail)

    def summary(self) -> Scores:
        y, errors, mean = self.y, self.y - self.mean, self.average
        mse, spread, nlpd = mean(errors**2), mean((y - mean(y)) ** 2), -mean(self.log_density)
        r2 = 1.0 - mse / spread if np.ptp(y) > 0 and spread > 0 else np.nan
        return Scores(
            rows=len(y),
            nlpd=nlpd if np.isfinite(nlpd) else None,
            mse=mse,
            rmse=mse**0.5,
            mae=mean(np.abs(errors)),
            r2=r2 if np.isfinite(r2) else None,
            crps=mean(self.crps),
            coverage=self.coverage(COVERAGE_LEVEL),
        )
