"""The rows that judge, and how well each candidate's own distribution suits them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.data.duplicates import units
from core.data.splits import Split, by_weight
from core.fitting.losses import variance_scale
from core.likelihoods.gaussian_mixture import fit_errors
from core.likelihoods.marginal import Component
from core.model.crps import RoughCrps
from core.model.distribution import Prediction
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.search.problem import Problem
from core.search.trials import Candidate, Choice

_FLOOR = 1e-4  # of a wide density, added to each, so that a few wild rows do not decide for all
_REACH = 0.98
_FEWEST_TO_RULE_OUT = 50
CLEARLY = 3.0  # standard errors


class Verdict(NamedTuple):
    """On each row. A mixture's is the weighted sum of its members'."""

    errors: Array  # in the target's standard deviations
    density: Array  # over the floor
    gaps: Array  # as `RoughCrps.gaps`

    @property
    def row_losses(self) -> Array:
        return -np.log1p(self.density)

    @property
    def loss(self) -> float:
        """NLPD + log RMSE + log CRPS. Density alone can be bought by explaining hard rows away."""
        squared = float(self.errors @ self.errors) / len(self.errors)
        crps = float(np.vdot(self.gaps, self.gaps)) / len(self.errors)
        return float(self.row_losses.mean() + 0.5 * np.log(squared + 1e-12) + np.log(crps + 1e-9))


class HeldOut:
    def __init__(self, problem: Problem, splits: Sequence[Split]) -> None:
        self._problem, self._unit = problem, float(problem.weighted_y.std())
        self.copied = problem.copied
        self.by_split = [by_weight(problem.rows, split.held_out) for split in splits]
        which = np.concatenate(self.by_split)
        self.rows = problem.rows[which]
        # The groups of a series are not held out.
        apart = replace(self.rows, group=None) if problem.is_series else self.rows
        self._units = units(apart, np.unique(which, return_inverse=True)[1])
        self.independent = int(self._units.max()) + 1  # as how many rows they count
        self._judged: dict[Candidate, tuple[Choice, Verdict]] = {}
        self._crps: RoughCrps | None = None

    def component(self, choice: Choice, f: Moments, noise_sd: Array | None) -> Component:
        candidate, weight, scale, errors = choice
        target = self._problem.targets[candidate.structure.target_transform]
        f = target.capped(f.scaled(scale))
        return Component(weight, target, f, errors, self._problem.support, noise_sd)

    def prediction(self, choices: Sequence[Choice]) -> Prediction:
        sd = self.rows.noise_sd
        return Prediction([self.component(c, c.candidate.held_out, sd) for c in choices])

    def calibrated(self, candidate: Candidate) -> Choice:
        """Alone, with the scale and the shape that its errors have."""
        return self._judge(candidate)[0]

    def verdict(self, choices: Sequence[Choice]) -> Verdict:
        """On their mixture, with each as it was calibrated."""
        verdicts = zip(*(self._judge(choice.candidate)[1] for choice in choices), strict=True)
        return Verdict._make(
            np.add.reduce([c.weight * own for c, own in zip(choices, each, strict=True)])
            for each in verdicts
        )

    def without_inputs(self, candidate: Candidate) -> Verdict:
        """On what the target's mean, variance and shape give, on this candidate's scale."""
        zeros = np.zeros(len(self.rows))
        blind = replace(candidate, held_out=Moments(zeros, zeros, zeros + 1.0))
        return self.verdict([Choice(blind)])

    def density(self, prediction: Prediction) -> Array:
        """Over the floor."""
        relative: Array = np.exp(prediction.log_density(self.rows.y) - self._log_floor)
        return np.nan_to_num(relative)

    def is_beyond_chance(self, gains: Array, standard_errors: float) -> bool:
        doubt = np.linalg.norm(np.bincount(self._units[: len(gains)], gains - gains.mean()))
        return bool(gains.sum() > standard_errors * doubt)

    def hopeless(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Of fits to the first split alone: those whose density and mean are both clearly worse."""
        rows = self._problem.rows[self.by_split[0]]
        if len(candidates) < 2 or len(np.unique(self._units[: len(rows)])) < _FEWEST_TO_RULE_OUT:
            return []
        losses = []
        for own in candidates:
            prediction = Prediction([self.component(Choice(own), own.held_out, rows.noise_sd)])
            density = np.logaddexp(prediction.log_density(rows.y), self._log_floor[: len(rows)])
            losses.append(np.array([-density, np.abs(rows.y - prediction.mean)]))
        best = min(losses, key=lambda both: both[0].sum())
        return [
            own
            for own, both in zip(candidates, losses, strict=True)
            if all(self.is_beyond_chance(gains, CLEARLY) for gains in both - best)
        ]

    def _judge(self, candidate: Candidate) -> tuple[Choice, Verdict]:
        if candidate not in self._judged:
            choice = self._calibrate(candidate)
            prediction = self.prediction([choice])
            self._crps = self._crps or RoughCrps(prediction, self.rows.y)
            errors = (self.rows.y - prediction.mean) / self._unit
            verdict = Verdict(errors, self.density(prediction), self._crps.gaps(prediction))
            self._judged[candidate] = choice, verdict
        return self._judged[candidate]

    def _calibrate(self, candidate: Candidate) -> Choice:
        if self.rows.noise_sd is not None:  # the errors are mostly not the candidate's own
            return Choice(candidate)
        own = self.component(Choice(candidate), candidate.held_out, None)
        z = (own.target.standardise(self.rows.y) - own.f.mean) / own.sd
        scale = variance_scale(z**2, np.ones_like(z), self.independent)
        if not self._problem.is_shaped or candidate.structure.noise_free:
            return Choice(candidate, 1.0, scale)
        reach = float(np.quantile(own.sd, _REACH)) ** 2
        z, independent = z / scale**0.5, self.independent
        if len(more := self._left_out(candidate)) > independent:
            z, independent = (
                more / variance_scale(more**2, np.ones_like(more), len(more)) ** 0.5,
                len(more),
            )
        errors, variance = fit_errors(z, independent, reach)
        return Choice(candidate, errors=errors).scaled(scale * variance)

    def _left_out(self, candidate: Candidate) -> Array:
        """An exact fit gives each of its own rows' errors as if it had not seen it, to a scale."""
        fit = candidate.fits[0].optimum
        if candidate.structure.objective or {"weight", "group"} & {*self.rows.parts}:
            return np.zeros(0)
        precisions = np.sum(fit.predictor.variance_factor**2, axis=0)
        errors: Array = fit.predictor.mean_weights / np.sqrt(fit.signal_variance * precisions)
        return errors

    @cached_property
    def _log_floor(self) -> Array:
        y, support = self.rows.y, self._problem.support
        z = np.clip((y - np.median(y)) / self._unit, -1e50, 1e50)
        wide = np.where((y == support.low) | (y == support.high), 1.0, 1 / self._unit / (1 + z * z))
        return np.log(_FLOOR * wide)
