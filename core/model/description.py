"""What a report says of a model as it now is: its distribution in words, and its latest rows."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from core.data.rows import Rows
from core.model.member import Member
from core.model.trained import Model
from core.report import History, MemberReport, Shape

_SKEWED, _HEAVY = 0.5, 5.0  # a skew and a kurtosis
_HISTORY_ROWS = 600


def describe_shape(model: Model) -> Shape:
    low, high = (bound if math.isfinite(bound) else None for bound in model.bounds)
    is_integer, masses = model.support.is_integer, sorted(mass.value for mass in model.point_masses)
    if low is None:
        bounds = "with no bound" if high is None else f"never above {high:g}"
    else:
        bounds = f"never below {low:g}" if high is None else f"from {low:g} to {high:g}"
    words = [f"The target is {'a whole number' if is_integer else 'a number'}, {bounds}."]
    words += [
        f"Many rows are exactly {value:g}, and a hurdle model says which." for value in masses
    ]
    words.append(f"Its {'other ' * bool(masses)}errors are {_errors(model.members)}.")
    if is_integer:
        words.append("NLPD is of probabilities, not densities.")
    elif masses:
        words.append("On a point mass, NLPD is of a probability, not a density.")
    return Shape(" ".join(words), low, high, is_integer, masses)


def _errors(members: Sequence[Member]) -> str:
    skew, kurtosis = np.dot(
        [m.weight for m in members], [m.likelihood.skew_and_kurtosis() for m in members]
    )
    traits = [f"skewed {'upwards' if skew > 0 else 'downwards'}"] * bool(abs(skew) > _SKEWED)
    return " and ".join(traits + ["heavy-tailed"] * bool(kurtosis > _HEAVY)) or "bell-shaped"


def restated(reports: Sequence[MemberReport], model: Model) -> list[MemberReport]:
    """The members' reports, with what each member is now made of."""
    pairs = zip(reports, model.members, strict=False)
    return [replace(told, structure=member.structure(told.structure)) for told, member in pairs]


def history(rows: Rows, before: History | None = None) -> History:
    """The latest rows of a series, which its report keeps for plots."""
    j, before = rows.group_input, before or History([], [], [])
    time = np.append(before.time, rows.X[:, rows.time_input])
    group = np.append(before.group, np.zeros(len(rows)) if j is None else rows.X[:, j])
    latest = np.lexsort([group, time])[-_HISTORY_ROWS:]
    y = np.append(before.target, rows.y)
    return History(time[latest].tolist(), y[latest].tolist(), group[latest].astype(int).tolist())
