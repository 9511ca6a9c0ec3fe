"""The search for the runs that are worth most, over numbers, whole numbers and levels alike."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from core.data.rows import Input
from core.experiments.acquisition import Acquisition, Goal
from core.experiments.surrogate import surrogate
from core.model.kept import kept_rows
from core.model.trained import Model
from core.numerics.arrays import Array, Indices, Mask

_POOL, _TYPICAL, _KEPT = 1024, 96, 256
_STARTS, _OFFSPRING, _PARENTS = 6, 20, 4
_GENERATIONS, _FEWEST_GENERATIONS, _MOST_GENERATIONS_IN_ALL = 24, 3, 200
_FIRST_STEP = 0.08
_APART = 0.01  # of a range: runs that are nearer than this in every number are the same run


@dataclass(frozen=True)
class Space:
    """The unit cube. An axis with `counts` has the middles of that many equal parts."""

    counts: Indices  # 0 for an axis of any number
    unordered: Mask
    inputs: Callable[[Array], Array]  # from points to the model's X
    locate: Callable[[Array], Array]  # and back; NaN where that cannot be told
    described: tuple[Input, ...]  # of X

    def snapped(self, points: Array) -> Array:
        points, counts = points.clip(0.0, 1.0), np.maximum(self.counts, 1)
        middles = (np.minimum(np.floor(points * counts), counts - 1) + 0.5) / counts
        return np.where(self.counts > 0, middles, points)

    def are_among(self, points: Array, others: Array) -> Mask:
        near = np.abs(points[:, None] - others) < np.where(self.counts > 0, 1e-9, _APART)
        return np.asarray(np.any(np.all(near, axis=2), axis=1))


def suggest(
    model: Model, space: Space, goal: Goal, count: int, pending: Array, rng: np.random.Generator
) -> Array:
    """Points for a batch, the best first. Fewer than `count` only if the space has no more."""
    pool = space.snapped(rng.random((_POOL, len(space.counts))))
    tried = _best_kept(model, space, goal)
    nearby = (
        tried[rng.integers(min(len(tried), 2 * _STARTS), size=_POOL // 4)] if len(tried) else tried
    )
    moved = _mutated(space, nearby, np.full((len(nearby), 1), _FIRST_STEP), rng)
    typical, pool = pool[:_TYPICAL], np.unique(np.vstack([pool, tried, moved]), axis=0)
    belief = surrogate(model, space.described)
    worth = Acquisition(belief, goal, space.inputs(pool), space.inputs(typical))
    worth.plan(pending)

    taken, chosen = space.locate(pending), list[Array]()
    taken = taken[np.isclose(space.inputs(np.nan_to_num(taken).clip(0, 1)), pending).all(axis=1)]
    generations = min(max(_MOST_GENERATIONS_IN_ALL // count, _FEWEST_GENERATIONS), _GENERATIONS)

    def values_of(points: Array) -> Array:
        values = np.nan_to_num(worth(space.inputs(points)), nan=-1e300, neginf=-1e300)
        return np.where(space.are_among(points, taken), -np.inf, values)

    values = values_of(pool)
    while len(chosen) < count and np.isfinite(values).any():
        starts = np.argsort(-values)[:_STARTS]
        best = _climb(space, pool[starts], values[starts], values_of, generations, rng)
        chosen.append(best)
        taken = np.vstack([taken, best])
        worth.plan(space.inputs(best[None]))
        # A planned run only lowers the others' worth, so just the leaders need judging again.
        values[space.are_among(pool, best[None])] = -np.inf
        stale = np.isfinite(values) & (len(chosen) < count)
        while stale[leaders := np.argsort(-values)[: _POOL // 8]][:_STARTS].any():
            values[leaders], stale[leaders] = values_of(pool[leaders]), False
    return np.array(chosen).reshape(len(chosen), len(space.counts))


def _best_kept(model: Model, space: Space, goal: Goal) -> Array:
    """The places in the space that are nearest to the best training rows."""
    kept = kept_rows(model)
    points = space.locate(kept.X[np.argsort(kept.y if goal == "minimize" else -kept.y)[:_KEPT]])
    return space.snapped(np.nan_to_num(points, nan=0.5))


def _climb(
    space: Space,
    points: Array,
    values: Array,
    values_of: Callable[[Array], Array],
    generations: int,
    rng: np.random.Generator,
) -> Array:
    """Run an evolution strategy from each start. It needs no gradient, so it takes levels too."""
    starts = np.arange(len(points))
    steps, bred = np.full((len(points), 1, 1), _FIRST_STEP), points
    for _ in range(generations):
        young = _mutated(space, np.repeat(points[:, None], _OFFSPRING, axis=1), steps, rng)
        young[:, 0] = bred
        worths = values_of(young.reshape(len(points) * _OFFSPRING, -1)).reshape(len(points), -1)
        ranked = np.argsort(-worths, axis=1)
        fittest, is_better = young[starts, ranked[:, 0]], worths.max(axis=1) > values
        steps *= np.where(np.mean(worths > values[:, None], axis=1) > 0.12, 1.2, 0.6)[:, None, None]
        bred = space.snapped(young[starts[:, None], ranked[:, :_PARENTS]].mean(axis=1))
        points = np.where(is_better[:, None], fittest, points)
        values = np.maximum(values, worths.max(axis=1))
    best: Array = points[values.argmax()]
    return best


def _mutated(space: Space, points: Array, steps: Array, rng: np.random.Generator) -> Array:
    moved = points + steps * rng.standard_normal(points.shape)
    jumps = (rng.random(points.shape) < 0.15) & (space.counts > 0)
    neighbours = points + rng.choice([-1, 1], points.shape) / np.maximum(space.counts, 1)
    landings = np.where(space.unordered, rng.random(points.shape), neighbours)
    return space.snapped(np.where(jumps, landings, np.where(space.unordered, points, moved)))
