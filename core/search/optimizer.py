"""One run of L-BFGS-B, with early stopping and recovery from failed steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from core.gp.objective import Evaluation, Objective
from core.gp.predictor import Predictor
from core.numerics.arrays import Array
from core.report import Ending, OptimizerReport
from core.search.coordinates import Coordinates

Judge = Callable[[Predictor, float], float]  # a predictor and its signal variance to a loss

# `_Run.step` decides when to stop.
_OPTIONS: Any = {"maxcor": 20, "ftol": 0.0, "gtol": 1e-9, "maxiter": 2**30, "maxfun": 2**30}
_FRESH_STARTS = 3  # after a failed line search, with the curvature history cleared


@dataclass(frozen=True)
class Stopping:
    iterations: int
    tolerance: float  # converged when `window` iterations gain less than this a row
    window: int = 6
    held_out_loss: Judge | None = None
    check_every: int = 3
    slack: float = 0.0  # the last point with a held-out loss this close to the best is kept
    patience: int = 15  # iterations without a point to keep, plus 30% of those before


@dataclass(frozen=True)
class Optimum:
    predictor: Predictor
    signal_variance: float
    report: OptimizerReport
    useful_iterations: int  # up to the point that was kept
    penalised: float  # the lowest negative log posterior, in total


def optimize(
    objective: Objective,
    coordinates: Coordinates,
    rows: int,
    stopping: Stopping,
    on_iteration: Callable[[float], bool],
) -> Optimum:
    """Minimise from the zero vector, until `stopping` or a false `on_iteration` ends it.

    Raises LinAlgError only if the starting point itself cannot be evaluated.
    """
    run = _Run(objective, coordinates, rows, stopping, on_iteration)
    with np.errstate(all="ignore"):
        run.loss(run.vector)
        for _ in range(_FRESH_STARTS if stopping.iterations else 0):
            before = len(run.values)
            minimize(
                run.loss, run.vector, (), "L-BFGS-B", jac=True, callback=run.step, options=_OPTIONS
            )
            if run.ending or len(run.values) == before:
                break
        return run.finish()


class _Run:
    def __init__(
        self,
        objective: Objective,
        coordinates: Coordinates,
        rows: int,
        stopping: Stopping,
        on_iteration: Callable[[float], bool],
    ) -> None:
        self._objective, self._coordinates, self._rows = objective, coordinates, rows
        self._stopping, self._on_iteration = stopping, on_iteration
        self.vector = np.zeros(coordinates.size)  # the lowest point so far
        self.values: list[float] = []  # one for each iteration
        self.ending: Ending | None = None if stopping.iterations else "early_stopping"
        self._lowest: tuple[float, Array, Evaluation] | None = None
        self._best_held_out = math.inf
        self._kept: tuple[int, Predictor, Evaluation] | None = None

    def loss(self, vector: Array) -> tuple[float, Array]:
        if self._lowest and np.array_equal(vector, self.vector):
            return self._lowest[0], self._lowest[1].copy()
        try:
            evaluation = self._objective(self._coordinates.hyperparameters(vector))
            penalty, gradient = self._coordinates.pull_back(vector, evaluation.gradient)
            value, gradient = (evaluation.value + penalty) / self._rows, gradient / self._rows
            if not math.isfinite(value + float(gradient @ gradient)):
                raise np.linalg.LinAlgError("the objective is not finite")
        except np.linalg.LinAlgError:
            if self._lowest is None:
                raise
            # A rising wall in place of the failed point makes the line search step back.
            return self._lowest[0] + 1.0, -self._lowest[1]
        if self._lowest is None or value < self._lowest[0]:
            self.vector, self._lowest = vector.copy(), (value, gradient.copy(), evaluation)
        return value, gradient

    def step(self, xk: Array) -> None:
        assert self._lowest
        stopping, values = self._stopping, self.values
        values.append(self._lowest[0])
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

    def _check(self) -> None:
        assert self._lowest
        evaluation, judge = self._lowest[2], self._stopping.held_out_loss
        predictor = evaluation.predictor()
        loss = judge(predictor, evaluation.signal_variance) if judge else 0.0
        if self._kept is None or loss < self._best_held_out + self._stopping.slack:
            self._kept = len(self.values), predictor, evaluation
        self._best_held_out = min(self._best_held_out, loss)

    def finish(self) -> Optimum:
        self._check()
        assert self._kept
        assert self._lowest
        flat = float(np.abs(self._lowest[1]).max()) < 1e-4
        ending = self.ending or ("converged" if flat else "stalled")
        useful, predictor, evaluation = self._kept
        report = OptimizerReport(ending, len(self.values), evaluation.value / self._rows)
        return Optimum(
            predictor, evaluation.signal_variance, report, useful, self._lowest[0] * self._rows
        )
