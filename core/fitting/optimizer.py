"""One run of L-BFGS-B, with early stopping and recovery from failed steps."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from core.fitting.coordinates import Coordinates, Point
from core.fitting.journal import Journal, fingerprint
from core.gp.objective import Evaluation, Objective, Posterior
from core.gp.predictor import Predictor
from core.numerics.arrays import Array
from core.report import Ending, OptimizerReport

EarlyStoppingLoss = Callable[[Predictor, float], float]  # of a predictor and its signal variance

# `_Run.step` decides when to stop.
_OPTIONS: Any = {"maxcor": 20, "ftol": 0.0, "gtol": 1e-9, "maxiter": 2**30, "maxfun": 2**30}
_ENDINGS: tuple[Ending, ...] = get_args(Ending)
SLOW_SECONDS = 0.1  # an evaluation that takes longer is worth its room in the journal
_FRESH_STARTS = 3  # after a failed line search, with the curvature history cleared


@dataclass(frozen=True)
class Stopping:
    iterations: int
    tolerance: float  # converged when `window` iterations gain less than this a row
    window: int = 6
    held_out_loss: EarlyStoppingLoss | None = None
    check_every: int = 3
    slack: float = 0.0  # the last point with a held-out loss this close to the best is kept
    patience: int = 15  # iterations without a point to keep, plus 30% of those before


@dataclass(frozen=True)
class Optimum:
    posterior: Posterior
    anchors: Array
    signal_variance: float
    report: OptimizerReport
    useful_iterations: int  # up to the point that was kept
    penalised: float  # the lowest negative log posterior, in total

    @property
    def predictor(self) -> Predictor:
        return self.posterior.predictor

    @property
    def point(self) -> Point:
        return Point(self.predictor.hyper, self.anchors)


def optimize(
    objective: Objective,
    coordinates: Coordinates,
    rows: int,
    stopping: Stopping,
    on_iteration: Callable[[float], bool],
    journal: Journal | None = None,
    first_step: float = 1.0,
) -> Optimum:
    """Minimise from the zero vector, until `stopping` or a false `on_iteration` ends it.

    Raises LinAlgError only if the starting point itself cannot be evaluated.
    """
    with np.errstate(all="ignore"):
        run = _Run(objective, coordinates, rows, stopping, on_iteration, journal)
        if recalled := run.recalled():
            return recalled
        # L-BFGS-B first tries a step of one unit. A power of two changes the unit without rounding.
        unit = 2.0 ** round(math.log2(first_step))

        def loss(vector: Array) -> tuple[float, Array]:
            value, gradient = run.loss(unit * vector)
            return value, unit * gradient

        for _ in range(_FRESH_STARTS if stopping.iterations else 0):
            before, start = len(run.values), run.lowest.vector / unit
            minimize(loss, start, (), "L-BFGS-B", jac=True, callback=run.step, options=_OPTIONS)
            if run.ending or len(run.values) == before:
                break
        return run.finish()


@dataclass
class _Step:
    vector: Array
    value: float
    gradient: Array
    evaluation: Evaluation | None = None  # the journal has none, so it is made if needed
    is_slow: bool = True


class _Run:
    def __init__(
        self,
        objective: Objective,
        coordinates: Coordinates,
        rows: int,
        stopping: Stopping,
        on_iteration: Callable[[float], bool],
        journal: Journal | None,
    ) -> None:
        self._objective, self._coordinates, self._rows = objective, coordinates, rows
        self._stopping, self._on_iteration, self._journal = stopping, on_iteration, journal
        self.lowest = start = self._evaluate(np.zeros(coordinates.size))
        self.values: list[float] = []  # one for each iteration
        self.ending: Ending | None = None if stopping.iterations else "early_stopping"
        self._best_held_out, self._evaluations = math.inf, 0
        self._kept: tuple[int, _Step, Posterior | None] | None = None
        rules = replace(stopping, held_out_loss=None), bool(stopping.held_out_loss)
        slope = float(np.linalg.norm(start.gradient))
        self._key = fingerprint(start.value, slope, coordinates.size, rows, rules)

    def loss(self, vector: Array) -> tuple[float, Array]:
        if np.array_equal(vector, self.lowest.vector):
            return self.lowest.value, self.lowest.gradient.copy()
        self._evaluations += 1
        step = f".{self._evaluations}"
        if (entry := self._recall(step)) is not None:
            point = _Step(vector.copy(), float(entry[0]), entry[1:])
        else:
            try:
                point = self._evaluate(vector.copy())
            except np.linalg.LinAlgError:
                # A rising wall in place of the failed point makes the line search step back.
                return self.lowest.value + 1.0, -self.lowest.gradient
            if point.is_slow:
                self._record(step, point.value, point.gradient)
        if point.value < self.lowest.value:
            self.lowest = point
        return point.value, point.gradient.copy()

    def step(self, xk: Array) -> None:
        stopping, values = self._stopping, self.values
        values.append(self.lowest.value)
        if stopping.held_out_loss and len(values) % stopping.check_every == 0:
            self._check()
        if not self._on_iteration(values[-1]):
            self.ending = "time_limit"
        elif self._kept and len(values) >= 1.3 * self._kept[0] + stopping.patience:
            self.ending = "early_stopping"
        elif len(values) > stopping.window and (
            values[-1 - stopping.window] - values[-1] < stopping.tolerance
        ):
            self.ending = "converged"
        elif len(values) >= stopping.iterations:
            self.ending = "max_iterations"
        if self.ending:
            raise StopIteration

    def finish(self) -> Optimum:
        self._check()
        assert self._kept
        flat = float(np.abs(self.lowest.gradient).max()) < 1e-4
        ending = self.ending or ("converged" if flat else "stalled")
        useful, point, posterior = self._kept
        facts = [_ENDINGS.index(ending), len(self.values), useful, self.lowest.value]
        if ending != "time_limit":
            self._record("", facts, point.vector)
        return self._optimum(point, posterior, *facts)

    def recalled(self) -> Optimum | None:
        """The outcome of this very run, if an earlier try saw it through."""
        if (entry := self._recall("")) is None:
            return None
        return self._optimum(self._evaluate(entry[4:].copy()), None, *entry[:4].tolist())

    def _optimum(self, point: _Step, posterior: Posterior | None, *facts: float) -> Optimum:
        evaluation, (ending, iterations, useful, lowest) = self._evaluation(point), facts
        report = OptimizerReport(
            _ENDINGS[int(ending)], int(iterations), evaluation.value / self._rows
        )
        return Optimum(
            posterior or evaluation.posterior(),
            self._coordinates.anchors,
            evaluation.signal_variance,
            report,
            int(useful),
            lowest * self._rows,
        )

    def _evaluate(self, vector: Array) -> _Step:
        started = time.monotonic()
        evaluation = self._objective(self._coordinates.hyperparameters(vector))
        penalty, gradient = self._coordinates.pull_back(vector, evaluation.gradient)
        value, gradient = (evaluation.value + penalty) / self._rows, gradient / self._rows
        if not math.isfinite(value + float(gradient @ gradient)):
            raise np.linalg.LinAlgError("the objective is not finite")
        is_slow = time.monotonic() - started > SLOW_SECONDS
        return _Step(vector, value, gradient, evaluation, is_slow)

    def _evaluation(self, point: _Step) -> Evaluation:
        if point.evaluation is None:
            point.evaluation = self._objective(self._coordinates.hyperparameters(point.vector))
        return point.evaluation

    def _check(self) -> None:
        point, loss_of = self.lowest, self._stopping.held_out_loss
        step = f".{self._evaluations}h"
        loss, posterior = 0.0, None
        if loss_of and (entry := self._recall(step)) is not None:
            loss = float(entry[0])
        elif loss_of:
            evaluation = self._evaluation(point)
            posterior = evaluation.posterior()
            loss = loss_of(posterior.predictor, evaluation.signal_variance)
            if point.is_slow:
                self._record(step, loss)
        if self._kept is None or loss < self._best_held_out + self._stopping.slack:
            self._kept = len(self.values), point, posterior
        self._best_held_out = min(self._best_held_out, loss)

    def _recall(self, step: str) -> Array | None:
        return self._journal.recall(self._key + step) if self._journal else None

    def _record(self, step: str, *parts: ArrayLike) -> None:
        if self._journal:
            self._journal.record(self._key + step, *parts)
