"""Stacking: choosing a few candidates, and their weights, by the loss of their mixture."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.special import entr

from core.numerics.arrays import Array
from core.search.calibration import calibrated
from core.search.candidates import Candidate, Weighted
from core.search.validation import Losses, Validation


class Stacker:
    def __init__(self, validation: Validation) -> None:
        self._validation, self._tuning = validation, validation.problem.tuning
        self._judged: dict[Candidate, tuple[Weighted, Losses]] = {}

    def calibrated(self, candidate: Candidate) -> Weighted:
        return self._judge(candidate)[0]

    def losses(self, candidate: Candidate) -> Losses:
        return self._judge(candidate)[1]

    def loss(self, mixture: Sequence[Weighted]) -> float:
        weights = np.array([[member.weight for member in mixture]])
        return float(self._totals([member.candidate for member in mixture], weights)[0])

    def solo_loss(self, candidate: Candidate) -> float:
        return self.loss([self.calibrated(candidate)])

    def squared_error(self, *mixture: Weighted) -> float:
        errors = np.dot(
            [m.weight for m in mixture], [self.losses(m.candidate).errors for m in mixture]
        )
        return float(np.mean(errors**2))

    def stack(
        self, candidates: Sequence[Candidate], most: int, evenness: float = 0.0
    ) -> list[Weighted]:
        """Start from the best candidate, and add the best of the others while that pays.

        Few held-out rows cannot tell close candidates apart, and then an even mixture is the safer
        bet. So each nat of the weights' entropy is worth `evenness` in the total loss of all rows.
        """
        bonus, tuning = evenness / self._validation.independent, self._tuning

        def penalised(members: list[Candidate], weights: Array) -> Array:
            return np.asarray(self._totals(members, weights) - bonus * entr(weights).sum(axis=1))

        shares = np.array(tuning.trial_weights)[:, None]
        best, *spare = sorted(candidates, key=self.solo_loss)
        chosen, weights, lowest = [best], np.ones(1), self.solo_loss(best)
        while spare and len(chosen) < most and tuning.uses("mixing"):
            trials = np.hstack([(1.0 - shares) * weights, shares])
            new = min(spare, key=lambda candidate: penalised([*chosen, candidate], trials).min())
            grid = _grid(len(chosen) + 1, tuning.weight_steps, tuning.least_weight_steps)
            values = penalised([*chosen, new], grid)
            if not values.min() < lowest - tuning.least_gain:
                break
            chosen, weights, lowest = [*chosen, new], grid[values.argmin()], values.min()
            is_full = sum(bool(c.spec.residual) for c in chosen) >= tuning.most_residual_members
            spare = [c for c in spare if c is not new and not (is_full and c.spec.residual)]
        pairs = zip(chosen, weights.tolist(), strict=True)
        return [self.calibrated(candidate)._replace(weight=weight) for candidate, weight in pairs]

    def is_better(self, candidate: Candidate, other: Candidate) -> bool:
        """Whether any score shows a gain beyond chance. The best of many always gains a little."""
        ours, theirs = self.losses(candidate), self.losses(other)
        gains = theirs.nlpd - ours.nlpd, theirs.crps - ours.crps, theirs.errors**2 - ours.errors**2
        return any(self._validation.is_beyond_chance(g, self._tuning.probably) for g in gains)

    def _totals(self, members: Sequence[Candidate], weights: Array) -> Array:
        """The loss under each row of weights: NLPD + log RMSE + log CRPS + the cost of serving.

        Density alone could be bought by explaining hard rows away.
        """
        errors, density, terms = (
            np.array([v.ravel() for v in values])
            for values in zip(*map(self.losses, members), strict=True)
        )
        squared, crps = (
            np.vecdot(weights @ (v @ v.T), weights) / errors.shape[1] for v in (errors, terms)
        )
        total = (
            0.5 * np.log(squared + 1e-12)
            + np.log(crps + 1e-9)
            - np.log1p(weights @ density).mean(axis=1)
        )
        # No held-out row has a duplicate to learn from. Later rows will, and neighbours find it.
        has_residual = np.array([member.spec.residual is not None for member in members])
        credit = min(2.0 * self._validation.problem.duplicated, self._tuning.most_duplicate_credit)
        if credit and has_residual.any() and self._tuning.uses("duplicate_credit"):
            total -= credit * weights @ has_residual
        total += self._tuning.residual_cost * has_residual.sum()
        return np.where(np.isnan(total), np.inf, total)

    def _judge(self, candidate: Candidate) -> tuple[Weighted, Losses]:
        if candidate not in self._judged:
            member = calibrated(self._validation, candidate)
            self._judged[candidate] = member, self._validation.losses(member)
        return self._judged[candidate]


@cache
def _grid(members: int, total: int, least: int) -> Array:
    """Every way to share `total` steps among the members, with at least `least` for each."""
    steps = np.array([*product(range(least, total), repeat=members - 1)])
    steps = np.column_stack([steps, total - steps.sum(axis=1)])
    return np.asarray(steps[steps[:, -1] >= least] / total)
