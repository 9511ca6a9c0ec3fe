"""Choosing a few candidates, their weights and their variances' scale, on held-out rows."""

import math
from collections.abc import Sequence
from itertools import combinations
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.special import entr, softmax

from core.numerics.arrays import Array
from core.search.trials import Candidate, Choice
from core.search.validation import CLEARLY, HeldOut

MOST_MEMBERS = 3
_MOST_LOCAL_PARTS = 2  # each costs a prediction several times what a sparse fit does
_LOCAL_COST = 0.015  # the held-out loss that it must save to earn that
_MOST_CREDIT = 0.25
_MOST_WEIGHED, _MOST_BLENDED = 6, 4
_LEAST_WEIGHT = 0.1
_EVENNESS = 20.0  # in total loss over the held-out rows, for a nat of the weights' entropy
_LEAST_BLENDED_GAIN = 0.005
_SHARES = (0.2, 0.35, 0.5)  # a coarse grid, which a few held-out rows cannot overfit
_PROBABLY = 1.5  # in standard errors
_LEAST_COMMON, _MOST_COMMON = 0.6, 1.5
_WHOLE_VARIANCE = 1 / 6  # what drawing a whole number adds


def loss(held_out: HeldOut, choices: Sequence[Choice]) -> float:
    local = [choice.weight for choice in choices if choice.candidate.structure.local]
    # No held-out row has a copy to learn from. Later rows will, and a local part finds it.
    credit = min(2.0 * held_out.copied, _MOST_CREDIT) * sum(local)
    return held_out.verdict(choices).loss + _LOCAL_COST * len(local) - credit


def solo_loss(held_out: HeldOut, candidate: Candidate) -> float:
    return loss(held_out, [Choice(candidate)])


def squared_error(held_out: HeldOut, candidate: Candidate) -> float:
    return float(np.mean(held_out.verdict([Choice(candidate)]).errors ** 2))


def blend(held_out: HeldOut, candidates: Sequence[Candidate]) -> list[Choice]:
    """Equal weights, tilted as far as the held-out rows give reason. Any that harm are dropped."""

    def weighed(members: tuple[Choice, ...]) -> tuple[float, list[Choice]]:
        def weights(logits: Array) -> Array:
            return _LEAST_WEIGHT + (1.0 - _LEAST_WEIGHT * len(members)) * softmax(logits)

        def mixture(shares: Array) -> list[Choice]:
            return [c._replace(weight=w) for c, w in zip(members, shares.tolist(), strict=True)]

        def penalised(logits: Array) -> float:
            evenness = _EVENNESS / held_out.independent * float(entr(w := weights(logits)).sum())
            return held_out.verdict(mixture(w)).loss - evenness

        best = minimize(penalised, np.zeros(len(members)), method="L-BFGS-B", tol=1e-4)
        shares = weights(best.x).round(2)
        return float(best.fun), mixture(shares / shares.sum())

    ranked = sorted(map(held_out.calibrated, candidates), key=lambda c: loss(held_out, [c]))
    losses = [held_out.verdict([choice]).row_losses for choice in ranked]
    credible = [
        choice
        for choice, own in zip(ranked, losses, strict=True)
        if not held_out.is_beyond_chance(own - losses[0], CLEARLY)
    ]
    lowest, chosen = weighed(tuple(credible[:_MOST_WEIGHED]))
    while len(chosen) > 1:
        fewer = min(map(weighed, combinations(chosen, len(chosen) - 1)), key=itemgetter(0))
        if fewer[0] > lowest + _LEAST_BLENDED_GAIN and len(chosen) <= _MOST_BLENDED:
            break
        lowest, chosen = fewer
    return chosen


def choose(held_out: HeldOut, candidates: Sequence[Candidate], least_gain: float) -> list[Choice]:
    """Start from the best candidate, and add others while each gains `least_gain`.

    A negative `least_gain` admits members that lose a little, and gives all an equal weight.
    """
    spare = sorted(map(held_out.calibrated, candidates), key=lambda c: loss(held_out, [c]))
    chosen = [spare.pop(0)]
    while spare and len(chosen) < MOST_MEMBERS:
        shares = _SHARES if least_gain > 0 else [1 / (len(chosen) + 1)]
        mixtures = [_joined(chosen, new, share) for new in spare for share in shares]
        best = min(mixtures, key=lambda mixture: loss(held_out, mixture))
        if loss(held_out, best) > loss(held_out, chosen) - least_gain:
            break
        chosen = best
        spare = [choice for choice in spare if choice.candidate is not best[-1].candidate]
        if sum(choice.candidate.structure.local for choice in chosen) >= _MOST_LOCAL_PARTS:
            spare = [choice for choice in spare if not choice.candidate.structure.local]
    return chosen


def _joined(chosen: list[Choice], new: Choice, share: float) -> list[Choice]:
    rest = (1 - share) / sum(choice.weight for choice in chosen)
    return [*(c._replace(weight=c.weight * rest) for c in chosen), new._replace(weight=share)]


def beats_the_mean(held_out: HeldOut, choices: Sequence[Choice]) -> bool:
    """Whether the held-out rows show a gain beyond chance, for any member.

    The best of many candidates always gains a little, even on pure noise.
    """
    for candidate in (choice.candidate for choice in choices):
        own, blind = held_out.verdict([Choice(candidate)]), held_out.without_inputs(candidate)
        in_crps = np.sum(blind.gaps**2 - own.gaps**2, axis=(0, 1))
        in_density, in_error = blind.row_losses - own.row_losses, blind.errors**2 - own.errors**2
        if any(held_out.is_beyond_chance(g, _PROBABLY) for g in (in_density, in_crps, in_error)):
            return True
    return False


def recalibrated(held_out: HeldOut, chosen: list[Choice], least: float = 0.0) -> list[Choice]:
    """A mixture starts too wide: averaging shrinks its errors, and disagreement adds variance.

    So does a whole number, whose rounding was learned as noise and is then drawn as well.
    No member's variance is scaled by less than `least`, but for that.
    """
    prediction, unrounded = held_out.prediction(chosen), 1.0
    if prediction.is_integer:
        unrounded = max(1.0 - _WHOLE_VARIANCE / float(np.median(prediction.variance)), 0.1) ** 2

    def rescaled(log_factor: float) -> list[Choice]:
        scales = (max(c.variance_scale * math.exp(log_factor), least * unrounded) for c in chosen)
        return [c.scaled(scale) for c, scale in zip(chosen, scales, strict=True)]

    def nlpd(log_factor: float) -> float:
        density = held_out.density(held_out.prediction(rescaled(log_factor)))
        return log_factor**2 / held_out.independent - float(np.log1p(density).mean())

    if len(chosen) == 1 and not prediction.is_integer:
        return rescaled(0.0)
    bounds = math.log(_LEAST_COMMON * unrounded), math.log(_MOST_COMMON)
    best = minimize_scalar(nlpd, bounds=bounds, method="bounded", options={"xatol": 0.03})
    return rescaled(round(float(best.x), 2))
