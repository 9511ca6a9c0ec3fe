"""The features that a table or its fields ruled out, each with its reason."""

from collections.abc import Iterator
from itertools import starmap, takewhile

from core.components.time_series.component import TimeSeries
from core.data.time_axis import FEWEST_TIMES
from core.model.trained import Model
from core.report import Skipped
from core.search.problem import Problem
from core.search.strategies import STRATEGIES
from core.search.strategies.base import Fitted, Strategy


def skipped(problem: Problem, strategy: Strategy, fitted: Fitted) -> list[Skipped]:
    """Those that the strategy names itself, and those that hold for any of `auto`'s."""
    if problem.options.method != "auto":
        return list(fitted.skipped)
    return [*fitted.skipped, *starmap(Skipped, _for_any_strategy(problem, strategy, fitted.model))]


def _for_any_strategy(
    problem: Problem, strategy: Strategy, model: Model
) -> Iterator[tuple[str, str]]:
    rows, options = problem.rows, problem.options
    if rows.time_input is not None and not problem.time_axis:
        yield TimeSeries.title, f"It needs at least {FEWEST_TIMES} distinct times."
    for other in takewhile(lambda other: other is not strategy, STRATEGIES):
        if other.suits(problem) and (obstacle := other.obstacle(options)):
            yield f"the strategy `{other.name}`", obstacle
    if rows.noise_sd is not None and options.target_shape == "auto":
        yield "the target's shape", "An error of known `noise_sd` is taken to be Gaussian."
    holders = [
        m
        for m in model.members
        if m.process.first.has_mean and any(c.kept_count for c in m.components)
    ]
    if any(m.likelihood.steps == 1 and m.likelihood.reweighting() for m in holders):
        yield "reweighting for heavy tails", "It would alter the training rows that a member keeps."
    if any(member.structure().dimensions for member in model.members):
        yield "learned input warping", "A member with a projection mixes its inputs first."
    is_steered = options.kernel or options.target_transform or any(model.support.given)
    if model.runs and is_steered and rows.group_input is None and rows.time_input is None:
        yield (
            "kernel, transform and bounds in `suggest`",
            "On so few rows, it fits plain GPs of its own, which follow a dip more boldly.",
        )
