"""Fitting a candidate structure on each split, in parallel, and predicting its held-out rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from core.errors import FitFailedError
from core.gp.exact import ExactObjective
from core.gp.input_maps import InputMap
from core.gp.kernels import KERNELS
from core.gp.objective import Objective
from core.gp.predictor import Predictor
from core.gp.sparse import SparseObjective
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap, thread_map
from core.numerics.moments import Moments
from core.report import Structure
from core.rows import Rows
from core.search import start
from core.search.coordinates import Coordinates, Point
from core.search.losses import standardised_loss
from core.search.monitor import Monitor
from core.search.optimizer import Judge, Optimum, Stopping, optimize
from core.search.problem import Problem
from core.search.splits import Split

# Past this many cells of K_MN, threads share one fit's blocks rather than take a fit each.
_LARGE_FIT = 700_000
_TINY_FIT = 15_000  # below this, threads lose more in passing the GIL than they gain
_LARGEST_HELD_OUT_CHECK = 3000
_PLATEAU = 0.005  # a held-out loss that has risen by less may yet fall again


class Fit(NamedTuple):
    optimum: Optimum
    anchors: Array

    @property
    def point(self) -> Point:
        return Point(self.optimum.predictor.hyper, self.anchors)


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    fits: list[Fit]  # one for each split
    held_out: Moments  # of every split's held-out rows in turn, on the standardised scale


@dataclass(frozen=True)
class Trial:
    """A candidate to be fitted."""

    structure: Structure
    iterations: int
    parent: Candidate | None = None  # the fit to start from
    restart: int = 0
    rows: int | None = None  # fit on no more rows than this
    muted: bool = False  # start with the parent's signal switched off
    warm_up: "Trial | None" = None  # a fit with more pseudo-inputs, to be run first and thinned
    time_share: float = 1.0  # stop once this much of the time limit has passed


class Fitter:
    def __init__(
        self, problem: Problem, splits: Sequence[Split], monitor: Monitor, threads: int
    ) -> None:
        self.problem, self.splits, self.monitor, self.threads = problem, splits, monitor, threads
        self.held_out_y = problem.rows.y[np.concatenate([split.held_out for split in splits])]
        self.candidates: list[Candidate] = []

    def run(self, trials: Sequence[Trial], stage: str, until: float) -> list[Candidate]:
        """Fit these trials, omitting any that fails or that the time limit leaves no room for."""
        iterations = len(self.splits) * sum(
            trial.iterations + (trial.warm_up.iterations if trial.warm_up else 0)
            for trial in trials
        )
        self.monitor.begin(stage, until, iterations)
        tasks = list(product(range(len(trials)), range(len(self.splits))))

        def attempt(index: int, fold: int, each: OrderedMap) -> tuple[Fit, Moments] | None:
            # The very first trial always runs, so that there is a model to return.
            optional = (self.candidates or index) and trials[index].iterations
            if optional and not self.monitor.has_time():
                return None
            try:
                return self._fit_fold(trials[index], fold, each)
            except np.linalg.LinAlgError:
                return None

        cells = max(map(self._cells, trials), default=0)
        if len(tasks) > 1 and cells < _LARGE_FIT:
            in_parallel = Parallel(
                1 if cells < _TINY_FIT else self.threads, backend="threading", batch_size=1
            )
            results = in_parallel(delayed(attempt)(*task, map) for task in tasks)
        else:
            with thread_map(self.threads) as each:
                results = [attempt(*task, each) for task in tasks]

        fitted = []
        for index, trial in enumerate(trials):
            folds = results[index * len(self.splits) : (index + 1) * len(self.splits)]
            if all(folds):
                fits, moments = zip(*folds, strict=True)
                held_out = Moments(*map(np.concatenate, zip(*moments, strict=True)))
                fitted.append(Candidate(trial.structure, list(fits), held_out))
        self.candidates += fitted
        if not self.candidates:
            raise numerical_failure()
        return fitted

    def fit_all_rows(self, trial: Trial, parent: Fit | None = None) -> Fit:
        """Fit with nothing held out."""
        with thread_map(self.threads) as each:
            return self._fit(trial, parent, np.arange(len(self.problem.rows)), None, each)

    def _cells(self, trial: Trial) -> int:
        rows = len(self.splits[0].fit[: trial.rows])
        return rows * (trial.structure.pseudo_inputs or rows)

    def _fit_fold(self, trial: Trial, fold: int, each: OrderedMap) -> tuple[Fit, Moments]:
        split, options = self.splits[fold], self.problem.options
        held_out = self.problem.standardised(trial.structure, split.held_out)
        checked = held_out[-_LARGEST_HELD_OUT_CHECK:]

        def held_out_loss(predictor: Predictor, signal_variance: float) -> float:
            f = predictor.moments(checked.X).scaled(signal_variance)
            return standardised_loss(f, checked.y, calibrated=options.method == "auto")

        stops_early = options.regularize and not (options.method == "auto" and _is_steady(trial))
        judge = held_out_loss if stops_early else None
        rows = split.fit[: trial.rows]
        parent = trial.parent.fits[fold] if trial.parent else None
        if trial.warm_up:
            with suppress(np.linalg.LinAlgError):  # the plain start may still work
                parent = self._fit(trial.warm_up, parent, rows, judge, each)
        fit = self._fit(trial, parent, rows, judge, each)
        return fit, fit.optimum.predictor.moments(held_out.X).scaled(fit.optimum.signal_variance)

    def _fit(
        self,
        trial: Trial,
        parent: Fit | None,
        which: Indices,
        judge: Judge | None,
        each: OrderedMap,
    ) -> Fit:
        structure, options = trial.structure, self.problem.options
        rows = self.problem.standardised(structure, which)
        rng = np.random.default_rng([options.seed, trial.restart, len(self.candidates)])
        point = _starting_point(trial, parent, rows, rng)
        objective: Objective = (
            SparseObjective(rows, len(point.anchors), structure.objective, each)
            if structure.objective
            else ExactObjective(rows.y)
        )
        del rows  # the objective has its own copy
        coordinates = Coordinates(
            point, priors=options.regularize, movable=bool(structure.objective)
        )
        iterations = min(trial.iterations, options.max_iterations or trial.iterations)
        # Under `regularize`, a gain of a fraction of a nat is not worth waiting for.
        tolerance = max(0.4 / len(which), 5e-5) if options.regularize else 1e-7
        # A named method has one fit to get right; `auto` does better to move on to the next.
        slack = 0.0 if options.method == "auto" else _PLATEAU
        stopping = Stopping(iterations, tolerance, held_out_loss=judge, slack=slack)
        on_iteration = partial(self.monitor.on_iteration, time_share=trial.time_share)
        optimum = optimize(objective, coordinates, len(which), stopping, on_iteration)
        return Fit(optimum, point.anchors)


def _is_steady(trial: Trial) -> bool:
    """A small VFE fit of length scales hardly overfits, so stopping it early only adds noise."""
    s = trial.structure
    return s.objective == "vfe" and not s.dimensions and (s.pseudo_inputs or 0) <= 64


def numerical_failure() -> FitFailedError:
    return FitFailedError(
        "fit_failed",
        "The fit broke down numerically from every starting point. Check the table for extreme "
        "values, or try fewer `pseudo_inputs` or another `seed`.",
    )


def _starting_point(
    trial: Trial, parent: Fit | None, rows: Rows, rng: np.random.Generator
) -> Point:
    structure, X = trial.structure, rows.X
    kernel, M = KERNELS[structure.kernel], structure.pseudo_inputs
    G = structure.dimensions if "dr" in structure.method else None
    input_map: InputMap
    if parent is None:
        input_map = start.least_squares_projection(X, rows.y, G, rng) if G else start.scales(X)
        if trial.restart:
            input_map = start.shaken(input_map, rng)
        point = (
            start.sparse(X, kernel, input_map, M, rng) if M else start.exact(X, kernel, input_map)
        )
    elif M is None:
        point = start.exact(X, kernel, parent.point.hyper.input_map, parent.point.hyper.noise)
    else:
        point = start.muted(parent.point) if trial.muted else parent.point
        if len(point.anchors) > M:
            point = start.thinned(point, parent.optimum.predictor, M)
        if G and point.hyper.input_map.weights.ndim == 1:
            point = start.projected(point, parent.optimum.predictor, X, G)
        point = start.grown(Point(replace(point.hyper, kernel=kernel), point.anchors), X, M, rng)
    return start.with_noise_models(
        point, pseudo_noise="hs" in structure.method, noise_function=structure.noise_function
    )
