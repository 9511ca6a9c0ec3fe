"""Fitting a trial on each split, in parallel, and predicting its held-out rows."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from core.components.neighbours.kriging import most_kept_rows
from core.components.neighbours.learning import learn_local, with_fitted_spread
from core.data.splits import Split
from core.data.stream import Stream
from core.errors import FitFailedError
from core.fitting import priors
from core.fitting import starting_points as start
from core.fitting.coordinates import Coordinates
from core.fitting.losses import standardised_loss
from core.fitting.monitor import Monitor
from core.fitting.optimizer import EarlyStoppingLoss, Stopping, optimize
from core.gp.exact import ExactObjective
from core.gp.objective import Objective
from core.gp.predictor import Predictor
from core.gp.sparse import SparseObjective, SparsePosterior
from core.numerics.arrays import Indices
from core.numerics.blocks import OrderedMap, thread_map
from core.numerics.moments import Moments
from core.search.problem import Problem
from core.search.reweighting import reweighted
from core.search.trials import LINEAR_TERMS, Candidate, Fit, Trial
from core.search.validation import HeldOut

_Result = TypeVar("_Result")
_Task = tuple[int, int]  # a trial and a split
_Attempt = tuple[Fit, Moments] | None

# Past this many cells of K_MN, threads share one fit's blocks rather than take a fit each.
_LARGE_FIT = 700_000
_TINY_FIT = 15_000  # below this, threads lose more in passing the GIL than they gain
_LARGEST_HELD_OUT_CHECK = 3000
_FINISHING_REACH = 10.0  # a first step, in standard errors of a mean of the rows
_PLATEAU = 0.005  # a held-out loss that has risen by less may yet fall again


class Fitter:
    def __init__(
        self, problem: Problem, splits: Sequence[Split], monitor: Monitor, threads: int
    ) -> None:
        self.problem, self.splits, self.monitor, self.threads = problem, splits, monitor, threads
        self.held_out = HeldOut(problem, splits)
        self.candidates: list[Candidate] = []

    def run(
        self, trials: Sequence[Trial], stage: str, until: float, *, racing: bool = False
    ) -> list[Candidate]:
        """Fit these trials, omitting any that fails or that the time limit leaves no room for.

        When `racing`, so is any that the first split shows to be hopeless.
        """
        iterations = len(self.splits) * sum(
            trial.iterations + (trial.warm_up.iterations if trial.warm_up else 0)
            for trial in trials
        )
        self.monitor.begin(stage, until, iterations)
        for trial in trials:  # here, so that no race between threads decides which rows choose
            self.problem.terms(trial.structure, self.splits[0].fit)

        def attempt(index: int, fold: int, map_blocks: OrderedMap) -> _Attempt:
            # The very first trial always runs, so that there is a model to return.
            optional = (self.candidates or index) and trials[index].iterations
            if optional and not self.monitor.has_time():
                return None
            structure = trials[index].structure
            fit = self._fit_local if structure.local else self._fit_fold
            fit = self._fit_reweighted if structure.reweighted else fit
            try:
                return fit(trials[index], fold, map_blocks)
            except np.linalg.LinAlgError:
                return None

        def attempted(indexes: Iterable[int], folds: Iterable[int]) -> dict[_Task, _Attempt]:
            tasks = list(product(indexes, folds))
            results = self.share([partial(attempt, *task) for task in tasks], trials)
            return dict(zip(tasks, results, strict=True))

        everyone, (first, *later) = range(len(trials)), range(len(self.splits))
        if racing and later:
            results = attempted(everyone, [first])
            entrants = {
                index: Candidate(trials[index].structure, [result[0]], result[1])
                for (index, _), result in results.items()
                if result
            }
            hopeless = self.held_out.hopeless(list(entrants.values()))
            results |= attempted([i for i, own in entrants.items() if own not in hopeless], later)
        else:
            results = attempted(everyone, [first, *later])

        fitted = []
        for index, trial in enumerate(trials):
            folds = [results.get((index, fold)) for fold in (first, *later)]
            if all(folds):
                fits, moments = zip(*folds, strict=True)
                host = trial.parent if trial.structure.local else None
                fitted.append(Candidate(trial.structure, list(fits), Moments.joined(moments), host))
        self.candidates += fitted
        if not self.candidates:
            raise numerical_failure()
        return fitted

    def share(
        self, tasks: Sequence[Callable[[OrderedMap], _Result]], trials: Sequence[Trial]
    ) -> list[_Result]:
        """Run the tasks of these trials: on a thread each, or in turn on all threads."""
        cells = max(map(self._cells, trials), default=0)
        in_blocks = all(t.structure.objective and not t.structure.local for t in trials)
        if len(tasks) <= 1 or (in_blocks and cells >= _LARGE_FIT):
            with thread_map(self.threads) as map_blocks:
                return [task(map_blocks) for task in tasks]
        threads = 1 if cells < _TINY_FIT else self.threads
        in_parallel = Parallel(threads, backend="threading", batch_size=1)
        results: list[_Result] = in_parallel(delayed(task)(map) for task in tasks)
        return results

    def fit_all_rows(self, trial: Trial, parent: Fit | None, map_blocks: OrderedMap) -> Fit:
        """Fit with nothing held out."""
        everything, stream = (
            np.arange(len(self.problem.rows)),
            self.problem.streamed(trial.structure),
        )
        return self._fit(trial, parent, everything, None, map_blocks, stream)

    def _cells(self, trial: Trial) -> int:
        rows = len(self.splits[0].fit[: trial.rows])
        return rows * (trial.structure.pseudo_inputs or rows)

    def _fit_fold(self, trial: Trial, fold: int, map_blocks: OrderedMap) -> tuple[Fit, Moments]:
        split, options = self.splits[fold], self.problem.options
        held_out = self.problem.standardised(trial.structure, self.held_out.by_split[fold])
        checked = held_out[-_LARGEST_HELD_OUT_CHECK:]

        def held_out_loss(predictor: Predictor, signal_variance: float) -> float:
            f = predictor.moments(checked.X).scaled(signal_variance)
            f = f._replace(noise=f.noise + checked.part("noise_sd") ** 2)
            return standardised_loss(f, checked.y, calibrated=options.method == "auto")

        stops_early = options.regularize and not (options.method == "auto" and _is_steady(trial))
        held_out_loss_of = held_out_loss if stops_early else None
        rows = split.fit[: trial.rows]
        parent = trial.parent.fits[fold] if trial.parent else None
        if trial.warm_up:
            with suppress(np.linalg.LinAlgError):  # the plain start may still work
                parent = self._fit(trial.warm_up, parent, rows, held_out_loss_of, map_blocks)
        fit = self._fit(trial, parent, rows, held_out_loss_of, map_blocks)
        return fit, fit.moments(held_out.X)

    def _fit_local(
        self, trial: Trial, fold: int, map_blocks: OrderedMap
    ) -> tuple[Fit, Moments] | None:
        """Give the parent a local part, once it has seen all the rows that the part may keep."""
        assert trial.parent
        assert trial.structure.objective
        split, host, problem = self.splits[fold], trial.parent.fits[fold], self.problem
        held_out = problem.standardised(trial.structure, self.held_out.by_split[fold])
        rows = problem.standardised(trial.structure, split.fit[: most_kept_rows(held_out.n_inputs)])
        prior = SparsePosterior.prior(host.point.hyper, trial.structure.objective)
        predictor, c = prior.conditioned(rows, map_blocks).predictor, host.optimum.signal_variance
        part = learn_local(
            rows,
            predictor,
            np.random.default_rng([problem.options.seed, trial.restart]),
            # The mean would pass a summary on to the metric, which must not see one.
            sees_mean=trial.restart % 2 == 0 and all(i.kind != "summary" for i in rows.inputs),
            steps=min(trial.iterations, problem.options.max_iterations or trial.iterations),
            on_step=self.monitor.on_iteration,
            journal=self.monitor.journal,
        )
        if part is None:
            return None
        fit = host._replace(local=(predictor, with_fitted_spread(part, predictor, c)))
        return fit, fit.moments(held_out.X)

    def _fit_reweighted(
        self, trial: Trial, fold: int, map_blocks: OrderedMap
    ) -> tuple[Fit, Moments]:
        assert trial.parent
        assert trial.structure.objective
        host, problem = trial.parent.fits[fold], self.problem
        _, _, scale, errors = self.held_out.calibrated(trial.parent)
        assert errors
        rows = problem.standardised(trial.structure, self.splits[fold].fit[: trial.rows])
        prior = SparsePosterior.prior(host.point.hyper, trial.structure.objective)
        c = scale * host.optimum.signal_variance
        posterior = reweighted(prior, host.optimum.predictor, rows, errors, c, map_blocks)
        fit = host._replace(optimum=replace(host.optimum, predictor=posterior.predictor))
        return fit, fit.moments(
            problem.standardised(trial.structure, self.held_out.by_split[fold]).X
        )

    def _fit(
        self,
        trial: Trial,
        parent: Fit | None,
        which: Indices,
        held_out_loss_of: EarlyStoppingLoss | None,
        map_blocks: OrderedMap,
        stream: Stream | None = None,
    ) -> Fit:
        structure, options = trial.structure, self.problem.options
        rows = self.problem.standardised(structure, which)
        rng = np.random.default_rng([options.seed, trial.restart, len(self.candidates)])
        point = start.starting_point(trial, parent, rows, self.problem.terms(structure, which), rng)
        has_rivals = bool(self.candidates)  # which are a safer bet than a mended fit
        objective: Objective = (
            SparseObjective(
                rows,
                point.hyper,
                structure.objective,
                map_blocks,
                stream=stream,
                quick=options.regularize,
                strict=has_rivals,
            )
            if structure.objective
            else ExactObjective(rows, point.hyper, quick=options.method == "auto")
        )
        del rows  # the objective has its own copy
        prior = priors.weak(point.hyper) if options.regularize else {}
        if options.method == "auto" and not structure.objective:
            stiff = structure.terms == LINEAR_TERMS
            prior = priors.firm(point.hyper, noise_free=structure.noise_free, stiff=stiff)
        coordinates = Coordinates(point, prior, movable=bool(structure.objective))
        iterations = min(trial.iterations, options.max_iterations or trial.iterations)
        # Under `regularize`, a gain of a fraction of a nat is not worth waiting for.
        count = len(which) + len(stream or ())
        tolerance = max(0.4 / count, 5e-5) if options.regularize else 1e-7
        # A named method has one fit to get right; `auto` does better to move on to the next.
        slack = 0.0 if options.method == "auto" else _PLATEAU
        stopping = Stopping(iterations, tolerance, held_out_loss=held_out_loss_of, slack=slack)
        on_iteration = partial(self.monitor.on_iteration, time_share=trial.time_share)
        # A fit that only gains rows is near its optimum, and a step too long costs a pass over all.
        is_finishing = parent is not None and count >= len(self.problem.rows)
        first_step = min(1.0, _FINISHING_REACH / count**0.5) if is_finishing else 1.0
        optimum = optimize(
            objective, coordinates, count, stopping, on_iteration, self.monitor.journal, first_step
        )
        return Fit(optimum, point.anchors)


def _is_steady(trial: Trial) -> bool:
    """A small VFE fit of length scales hardly overfits, so stopping it early only adds noise."""
    s = trial.structure
    return s.objective != "fitc" and not s.dimensions and (s.pseudo_inputs or 0) <= 64


def numerical_failure() -> FitFailedError:
    return FitFailedError(
        "fit_failed",
        "The fit broke down numerically from every starting point. Check the table for extreme "
        "values, or try fewer `pseudo_inputs` or another `seed`.",
    )
