"""The features that a table or its fields ruled out, each with its reason."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

from core.components.time_series.component import TimeSeries
from core.data.time_axis import FEWEST_TIMES
from core.model.trained import Model
from core.report import Skipped
from core.search.problem import Problem
from core.search.strategies import STRATEGIES
from core.search.strategies.base import Strategy
from core.search.strategies.large_tables import residual_obstacle, searched_components


def skipped(problem: Problem, strategy: Strategy, model: Model) -> list[Skipped]:
    return [Skipped(*pair) for pair in _skipped(problem, strategy, model)]


def _skipped(problem: Problem, strategy: Strategy, model: Model) -> Iterator[tuple[str, str]]:
    rows, options, time_axis = problem.rows, problem.options, problem.time_axis
    if strategy.name == "paper":
        if time_axis:
            yield TimeSeries.title, "The paper's methods have none. `method: auto` forecasts."
        return
    if rows.time_input is not None and not time_axis:
        yield TimeSeries.title, f"It needs at least {FEWEST_TIMES} distinct times."
    for other in takewhile(lambda other: other is not strategy, STRATEGIES):
        if other.suits(problem) and (obstacle := other.obstacle(options)):
            yield f"the strategy `{other.name}`", obstacle
    for kind in searched_components() if strategy.name == "large_tables" else ():
        part = replace(problem, is_classifier=True) if model.point_masses else problem
        if obstacle := residual_obstacle(problem, kind) or residual_obstacle(part, kind):
            yield kind.title, obstacle
    if rows.noise_sd is not None and options.target_shape == "auto":
        yield (
            "the target's shape",
            "An error of known `noise_sd` is taken to be Gaussian.",
        )
    holders = [m.likelihood for m in model.members if any(c.kept_count for c in m.components)]
    if strategy.name != "series" and any(h.steps == 1 and h.reweighting() for h in holders):
        yield "reweighting for heavy tails", "It would alter the training rows that a member keeps."
    if any(member.structure().dimensions for member in model.members):
        yield "learned input warping", "A member with a projection mixes its inputs first."
    if strategy.name == "series" and problem.point_masses:
        yield "hurdle model", "A series alone has no held-out rows on which to fit a classifier."
    if time_axis and time_axis.is_series and time_axis.cycle_obstacle:
        yield "search for a cycle", time_axis.cycle_obstacle
    is_steered = options.kernel or options.target_transform or any(model.support.given)
    if model.runs and is_steered and rows.group_input is None and rows.time_input is None:
        yield (
            "kernel, transform and bounds in `suggest`",
            "On so few rows, it fits plain GPs of its own, which follow a dip more boldly.",
        )
