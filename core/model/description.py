"""A model's distribution in words."""

import math
from collections.abc import Sequence

from core.model.member import Member
from core.model.trained import Model
from core.report import Shape

_SKEWED, _HEAVY = 0.5, 5.0  # a skew and a kurtosis


def describe_shape(model: Model) -> Shape:
    low, high = (bound if math.isfinite(bound) else None for bound in model.bounds)
    whole, spikes = model.support.whole, sorted(spike.value for spike in model.spikes)
    if low is None:
        bounds = "with no bound" if high is None else f"never above {high:g}"
    else:
        bounds = f"never below {low:g}" if high is None else f"from {low:g} to {high:g}"
    words = [f"The target is {'a whole number' if whole else 'a number'}, {bounds}."]
    words += [
        f"Many rows are exactly {value:g}, and a model of its own says which." for value in spikes
    ]
    words.append(f"Its {'other ' * bool(spikes)}errors are {_errors(model.members)}.")
    if whole:
        words.append("NLPD is of probabilities, not densities.")
    elif spikes:
        words.append("On a spike, NLPD is of a probability, not a density.")
    return Shape(" ".join(words), low, high, whole, spikes)


def _errors(members: Sequence[Member]) -> str:
    skew = kurtosis = 0.0
    for member in members:
        if member.errors:
            shares, shifts, variances = *member.errors[:2], member.errors.scales**2
            skew += member.weight * float(shares @ (shifts**3 + 3 * shifts * variances))
            fourth = shifts**4 + 6 * shifts**2 * variances + 3 * variances**2
            kurtosis += member.weight * float(shares @ fourth)
        if member.target.name != "none":  # a rough figure will do for words
            skew += member.weight * member.target.tail * 2.0 * member.target.spread
    traits = [f"skewed {'upwards' if skew > 0 else 'downwards'}"] * bool(abs(skew) > _SKEWED)
    return " and ".join(traits + ["heavy-tailed"] * bool(kurtosis > _HEAVY)) or "bell-shaped"
