"""Choosing up to three candidates, their weights and their variances' scale, on held-out rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from core.model.distribution import Component, Prediction
from core.search.candidates import Candidate, Fitter
from core.search.losses import robust_nlpd, row_losses, selection_loss, variance_scale

MOST_MEMBERS = 3
_SHARES = (0.2, 0.35, 0.5)  # a coarse grid, which a few held-out rows cannot overfit
_INSURANCE_SHARES = (0.25, 0.1)
_STANDARD_ERRORS = 1.5
_COMMON_SCALES = np.geomspace(0.6, 1.2, 15)


class Choice(NamedTuple):
    """A candidate's part in the model."""

    candidate: Candidate
    weight: float = 1.0
    variance_scale: float = 1.0


def held_out_prediction(fitter: Fitter, choices: Sequence[Choice]) -> Prediction:
    targets = fitter.problem.targets
    return Prediction(
        [
            Component.capped(
                weight, targets[c.structure.target_transform], c.held_out.scaled(scale)
            )
            for c, weight, scale in choices
        ]
    )


def calibrated(fitter: Fitter, candidate: Candidate) -> Choice:
    """The candidate alone, with its variance scaled to match its held-out errors."""
    f, target = candidate.held_out, fitter.problem.targets[candidate.structure.target_transform]
    squares = (target.standardise(fitter.held_out_y) - f.mean) ** 2
    return Choice(candidate, 1.0, variance_scale(squares, f.latent + f.noise))


def loss(fitter: Fitter, choices: Sequence[Choice]) -> float:
    prediction = held_out_prediction(fitter, choices)
    return selection_loss(fitter.held_out_y - prediction.mean, prediction.variance)


def solo_loss(fitter: Fitter, candidate: Candidate) -> float:
    return loss(fitter, [calibrated(fitter, candidate)])


def choose(fitter: Fitter, candidates: Sequence[Candidate], least_gain: float) -> list[Choice]:
    """Start from the best candidate, and add others while each gains `least_gain`.

    A negative `least_gain` admits members that lose a little, and gives all an equal weight.
    """
    spare = sorted((calibrated(fitter, c) for c in candidates), key=lambda c: loss(fitter, [c]))
    chosen = [spare.pop(0)]
    while spare and len(chosen) < MOST_MEMBERS:
        shares = _SHARES if least_gain > 0 else [1 / (len(chosen) + 1)]
        mixtures = [_joined(chosen, new, share) for new in spare for share in shares]
        best = min(mixtures, key=lambda mixture: loss(fitter, mixture))
        if loss(fitter, best) > loss(fitter, chosen) - least_gain:
            break
        chosen = best
        spare = [choice for choice in spare if choice.candidate is not best[-1].candidate]
    return chosen


def insured(
    fitter: Fitter, chosen: list[Choice], candidates: Sequence[Candidate], premium: float
) -> list[Choice]:
    """Mix in a model of constant noise, if that costs less than `premium`.

    A model that is very sure of some rows is ruined by one surprise among them, and the held-out
    rows are too few to show that. A share of constant noise puts a floor under every variance.
    """
    steady = [calibrated(fitter, c) for c in candidates if _has_constant_noise(c)]
    if not steady or any(_has_constant_noise(choice.candidate) for choice in chosen):
        return chosen
    acceptable = loss(fitter, chosen) + premium
    for share in _INSURANCE_SHARES:
        mixtures = [_joined(chosen[: MOST_MEMBERS - 1], new, share) for new in steady]
        best = min(mixtures, key=lambda mixture: loss(fitter, mixture))
        if loss(fitter, best) < acceptable:
            return best
    return chosen


def _has_constant_noise(candidate: Candidate) -> bool:
    s = candidate.structure
    return s.objective == "vfe" and not s.noise_function and s.target_transform != "asinh"


def _joined(chosen: list[Choice], new: Choice, share: float) -> list[Choice]:
    rest = (1 - share) / sum(choice.weight for choice in chosen)
    return [*(c._replace(weight=c.weight * rest) for c in chosen), new._replace(weight=share)]


def beats_the_mean(fitter: Fitter, choices: Sequence[Choice]) -> bool:
    """Whether the held-out rows show a gain beyond chance, on any member's scale.

    The best of many candidates always gains a little, even on pure noise.
    """
    for candidate, _, scale in choices:
        target = fitter.problem.targets[candidate.structure.target_transform]
        y, f = target.standardise(fitter.held_out_y), candidate.held_out.scaled(scale)
        in_density = row_losses(y**2, np.ones_like(y)) - row_losses(
            (y - f.mean) ** 2, f.latent + f.noise
        )
        in_error = np.abs(y) - np.abs(y - f.mean)
        for gains in (in_density, in_error):
            if gains.mean() > _STANDARD_ERRORS * gains.std() / np.sqrt(len(y)):
                return True
    return False


def recalibrated(fitter: Fitter, chosen: list[Choice]) -> list[Choice]:
    """A mixture starts too wide: averaging shrinks its errors, and disagreement adds variance."""

    def nlpd(choices: list[Choice]) -> float:
        prediction = held_out_prediction(fitter, choices)
        return robust_nlpd((fitter.held_out_y - prediction.mean) ** 2, prediction.variance)

    rescaled = (
        [choice._replace(variance_scale=choice.variance_scale * factor) for choice in chosen]
        for factor in _COMMON_SCALES.tolist()
    )
    return min(rescaled, key=nlpd) if len(chosen) > 1 else chosen
