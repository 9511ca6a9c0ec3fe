"""Choosing a few candidates, their weights and their variances' scale, on held-out rows."""

from collections.abc import Sequence
from itertools import combinations
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import entr, softmax

from core.model.distribution import Component, Prediction
from core.numerics.arrays import Array
from core.search.candidates import Fitter
from core.search.losses import robust_nlpd, row_losses, selection_loss, variance_scale
from core.search.trials import Candidate

MOST_MEMBERS = 3
_MOST_LOCAL_PARTS = 2  # each costs a prediction several times what a sparse fit does
_LOCAL_COST = 0.015  # the held-out loss that it must save to earn that
_MOST_WEIGHED, _MOST_BLENDED = 6, 4
_LEAST_WEIGHT = 0.1
_EVENNESS = 20.0  # in total loss over the held-out rows, for a nat of the weights' entropy
_LEAST_BLENDED_GAIN = 0.005
_SHARES = (0.2, 0.35, 0.5)  # a coarse grid, which a few held-out rows cannot overfit
_INSURANCE_SHARES = (0.25, 0.1)
_PROBABLY, _CLEARLY = 1.5, 3.0  # in standard errors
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
    cost = _LOCAL_COST * sum(choice.candidate.structure.local for choice in choices)
    return selection_loss(fitter.held_out_y - prediction.mean, prediction.variance) + cost


def solo_loss(fitter: Fitter, candidate: Candidate) -> float:
    return loss(fitter, [calibrated(fitter, candidate)])


def squared_error(fitter: Fitter, candidate: Candidate) -> float:
    errors = fitter.held_out_y - held_out_prediction(fitter, [Choice(candidate)]).mean
    return float(np.mean(errors**2))


def blend(fitter: Fitter, candidates: Sequence[Candidate]) -> list[Choice]:
    """Equal weights, tilted as far as the held-out rows give reason. Any that harm are dropped."""
    choices, y = [calibrated(fitter, candidate) for candidate in candidates], fitter.held_out_y
    alone, unit = [held_out_prediction(fitter, [c]) for c in choices], fitter.problem.rows.y.std()
    errors = np.array([(y - p.mean) / unit for p in alone])
    variances = np.array([p.variance / unit**2 for p in alone])

    def weighed(members: tuple[int, ...]) -> tuple[float, Array, tuple[int, ...]]:
        own_errors, own_variances = errors[[*members]], variances[[*members]]

        def weights(logits: Array) -> Array:
            return _LEAST_WEIGHT + (1.0 - _LEAST_WEIGHT * len(members)) * softmax(logits)

        def penalised(logits: Array) -> float:
            w = weights(logits)
            error = w @ own_errors
            variance = w @ (own_variances + (own_errors - error) ** 2)
            return selection_loss(error, variance) - _EVENNESS / len(y) * float(entr(w).sum())

        best = minimize(penalised, np.zeros(len(members)), method="L-BFGS-B", tol=1e-6)
        return float(best.fun), weights(best.x).round(2), members

    ranked = sorted(range(len(choices)), key=lambda i: selection_loss(errors[i], variances[i]))
    losses = row_losses(errors**2, variances)
    credible = [i for i in ranked if not _is_beyond_chance(losses[i] - losses[ranked[0]], _CLEARLY)]
    lowest, weights, members = weighed(tuple(credible[:_MOST_WEIGHED]))
    while len(members) > 1:
        fewer = min(map(weighed, combinations(members, len(members) - 1)), key=itemgetter(0))
        if fewer[0] > lowest + _LEAST_BLENDED_GAIN and len(members) <= _MOST_BLENDED:
            break
        lowest, weights, members = fewer
    shares = (weights / weights.sum()).tolist()
    return [choices[i]._replace(weight=share) for i, share in zip(members, shares, strict=True)]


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
        if sum(choice.candidate.structure.local for choice in chosen) >= _MOST_LOCAL_PARTS:
            spare = [choice for choice in spare if not choice.candidate.structure.local]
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
    return (
        s.objective == "vfe" and not (s.noise_function or s.local) and s.target_transform != "asinh"
    )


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
        if any(_is_beyond_chance(gains, _PROBABLY) for gains in (in_density, in_error)):
            return True
    return False


def _is_beyond_chance(gains: Array, standard_errors: float) -> bool:
    return bool(gains.mean() > standard_errors * gains.std() / np.sqrt(len(gains)))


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
