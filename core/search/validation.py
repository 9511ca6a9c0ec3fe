"""The held-out rows of all folds, and the losses of candidates on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.data.duplicates import units
from core.model.crps import RoughCrps
from core.model.distribution import Prediction
from core.numerics.arrays import Array
from core.search.candidates import Candidate, Weighted
from core.search.folds import Fold


class Losses(NamedTuple):
    """Terms for each held-out row. Those of a mixture are the weighted sum of its members'."""

    errors: Array  # in the target's standard deviations
    density: Array  # relative to a floor
    crps_terms: Array  # as `RoughCrps.terms`

    @property
    def nlpd(self) -> Array:
        """Each row's negative log density, capped so that one row cannot decide."""
        return -np.log1p(self.density)

    @property
    def crps(self) -> Array:
        return np.asarray(np.sum(self.crps_terms**2, axis=(0, 1)))


class Validation:
    """Rows are in the order of the folds, and each is predicted by the fit of its own fold."""

    def __init__(self, folds: Sequence[Fold]) -> None:
        self.folds, self.problem = folds, folds[0].problem
        self._rows = [fold.rows[fold.held_out] for fold in folds]
        which = np.concatenate([fold.held_out for fold in folds])
        rows = self.problem.rows[which]
        self.y, self._unit = rows.y, float(self.problem.weighted_y.std())
        apart = replace(rows, group=None) if self.problem.is_series else rows
        self._units = units(apart, np.unique(which, return_inverse=True)[1])
        self.independent = int(self._units.max()) + 1  # as how many rows they count
        self._crps: list[RoughCrps] = []

    def predictions(self, mixture: Sequence[Weighted]) -> list[Prediction]:
        """The mixture's distribution for each fold that its candidates have been fitted on."""
        weights, predictions = [m.weight for m in mixture], []
        for k in range(len(mixture[0].candidate.held_out)):
            marginals = [
                self.folds[k]
                .likelihood(likelihood)
                .scaled(scale)
                .marginal(c.held_out[k].moments(scale), self._rows[k].noise_sd)
                for c, likelihood, scale, _ in mixture
            ]
            predictions.append(Prediction(marginals, weights))
        return predictions

    def log_density(self, predictions: Sequence[Prediction]) -> Array:
        pairs = zip(predictions, self._rows, strict=False)
        return np.concatenate([prediction.log_density(rows.y) for prediction, rows in pairs])

    def density(self, predictions: Sequence[Prediction]) -> Array:
        """Each row's density, relative to a floor."""
        logs = self.log_density(predictions)
        return np.nan_to_num(np.exp(logs - self._log_floor[: len(logs)]))

    def errors(self, predictions: Sequence[Prediction]) -> Array:
        means = np.concatenate([prediction.mean for prediction in predictions])
        return self.y[: len(means)] - means

    def losses(self, member: Weighted) -> Losses:
        predictions = self.predictions([member._replace(weight=1.0)])
        if not self._crps:  # the first candidate sets the scale of the nodes for all
            variance = np.median(np.concatenate([p.variance for p in predictions]))
            scale = float(np.sqrt(np.mean(self.errors(predictions) ** 2) + variance))
            self._crps = [RoughCrps(scale, rows.y) for rows in self._rows]
        terms = [crps.terms(p) for crps, p in zip(self._crps, predictions, strict=True)]
        return Losses(
            self.errors(predictions) / self._unit,
            self.density(predictions),
            np.concatenate(terms, axis=-1),
        )

    def is_beyond_chance(self, gains: Array, standard_errors: float) -> bool:
        """Whether the rows' gains add up to so many standard errors, counting each unit once."""
        error = np.linalg.norm(np.bincount(self._units[: len(gains)], gains - gains.mean()))
        return bool(gains.sum() > standard_errors * error)

    def hopeless(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Of fits to the first fold alone, those whose density and mean are both clearly worse."""
        independent = len(np.unique(self._units[: len(self._rows[0])]))
        if len(candidates) < 2 or independent < self.problem.tuning.rows_for_racing:
            return []
        alone = (self.predictions([Weighted.uncalibrated(c)]) for c in candidates)
        losses = [np.array([-np.log1p(self.density(p)), np.abs(self.errors(p))]) for p in alone]
        best, clearly = min(losses, key=lambda both: both[0].sum()), self.problem.tuning.clearly
        pairs = zip(candidates, losses, strict=True)
        return [
            c for c, both in pairs if all(self.is_beyond_chance(g, clearly) for g in both - best)
        ]

    @cached_property
    def _log_floor(self) -> Array:
        y, support = self.y, self.problem.support
        z = np.clip((y - np.median(y)) / self._unit, -1e50, 1e50)
        wide = np.where((y == support.low) | (y == support.high), 1.0, 1 / self._unit / (1 + z * z))
        return np.log(self.problem.tuning.density_floor * wide)
