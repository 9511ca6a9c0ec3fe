"""Fitting proposals on each fold, in parallel, and predicting the held-out rows."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed

from core.components.base import Learning
from core.errors import FitFailedError
from core.fitting.gp import Run
from core.fitting.monitor import Monitor
from core.fitting.optimizer import Optimum
from core.likelihoods.base import Likelihood
from core.model.member import Latent
from core.numerics.blocks import OrderedMap, thread_map
from core.search.candidates import Candidate, Fit, Proposal, Specification
from core.search.folds import Fold
from core.search.problem import Problem
from core.search.stacking import Stacker
from core.search.validation import Validation

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Past this many cells of K_MN, threads share one fit's blocks rather than take a fit each.
_LARGE_FIT = 700_000
_TINY_FIT = 15_000  # below this, threads lose more in passing the GIL than they gain


class Resources(NamedTuple):
    monitor: Monitor
    threads: int = 1

    def in_parallel(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item]
    ) -> list[_Result]:
        run = Parallel(self.threads, backend="threading", batch_size=1)
        return list(run(map(delayed(function), items)))

    def learning(self, problem: Problem, map_blocks: OrderedMap = map) -> Learning:
        monitor = self.monitor
        return Learning(
            problem.options,
            time_axis=problem.time_axis,
            finds_shocks=problem.options.target_shape == "auto",
            on_iteration=monitor.on_iteration,
            journal=monitor.journal,
            map_blocks=map_blocks,
        )


class Fitter:
    def __init__(self, folds: Sequence[Fold], resources: Resources) -> None:
        self.folds, self.resources, self.monitor = folds, resources, resources.monitor
        self.problem, self.all_rows = folds[0].problem, Fold.of_all_rows(folds[0].problem)
        self.validation = Validation(folds)
        self.stacker = Stacker(self.validation)
        self.candidates: list[Candidate] = []

    def run(
        self, proposals: Sequence[Proposal], stage: str, until: float, *, racing: bool = False
    ) -> list[Candidate]:
        """Fit these proposals, omitting any that fails or that the time limit leaves no room for.

        When `racing`, so is any that the first fold shows to be hopeless.
        """
        iterations = sum(
            p.iterations + (p.warm_up.iterations if p.warm_up else 0) for p in proposals
        )
        self.monitor.begin(stage, until, len(self.folds) * iterations)
        results: dict[int, list[tuple[Fit, Latent] | None]] = {i: [] for i in range(len(proposals))}

        def attempt(index: int, k: int, map_blocks: OrderedMap) -> tuple[Fit, Latent] | None:
            # The very first proposal always runs, so that there is a model to return.
            if not (self.candidates or index) or self.monitor.has_time():
                with suppress(np.linalg.LinAlgError):
                    if fit := self._fit_fold(proposals[index], k, map_blocks):
                        return fit, fit.member.latent(self.folds[k].query(self.folds[k].held_out))
            return None

        def fitted(indexes: Iterable[int], folds: range) -> dict[int, Candidate]:
            tasks = list(product(indexes, folds))
            outcomes = self.share([partial(attempt, *task) for task in tasks], proposals)
            for (index, _), outcome in zip(tasks, outcomes, strict=True):
                results[index].append(outcome)
            return {
                i: Candidate.of(proposals[i].spec, *map(list, zip(*done, strict=True)))
                for i, done in results.items()
                if all(done) and len(done) == folds.stop
            }

        entrants, folds = list(results), range(len(self.folds))
        if racing and len(folds) > 1 and self.problem.tuning.uses("racing"):
            first, folds = fitted(entrants, folds[:1]), folds[1:]
            hopeless = self.validation.hopeless(list(first.values()))
            entrants = [i for i, candidate in first.items() if candidate not in hopeless]
        self.candidates += (new := list(fitted(entrants, folds).values()))
        if not self.candidates:
            raise numerical_failure()
        return new

    def share(
        self, tasks: Sequence[Callable[[OrderedMap], _Result]], proposals: Sequence[Proposal]
    ) -> list[_Result]:
        """Run the tasks of these proposals: on a thread each, or in turn on all threads."""
        sizes = [(len(self.folds[0].split.fit[: p.rows]), p.spec.pseudo_inputs) for p in proposals]
        cells = max((rows * (size or rows) for rows, size in sizes), default=0)
        in_blocks = all(p.spec.objective and not p.spec.residual for p in proposals)
        if len(tasks) <= 1 or (in_blocks and cells >= _LARGE_FIT):
            with thread_map(self.resources.threads) as map_blocks:
                return [task(map_blocks) for task in tasks]
        resources = self.resources._replace(threads=1) if cells < _TINY_FIT else self.resources
        return resources.in_parallel(lambda task: task(map), tasks)

    def fit_all_rows(
        self, proposal: Proposal, parent: Optimum | None, map_blocks: OrderedMap = map
    ) -> Fit:
        run = self._run(proposal, map_blocks)._replace(is_refit=parent is not None)
        return self.all_rows.fit(proposal, parent, run)

    def intercept_only(self, likelihood: Likelihood) -> Candidate:
        """The candidate that ignores its inputs. It does not join `candidates`."""
        fits = [fold.intercept_only(likelihood) for fold in self.folds]
        latents = [
            fit.member.latent(f.query(f.held_out)) for fit, f in zip(fits, self.folds, strict=True)
        ]
        return Candidate.of(Specification(likelihood=likelihood), fits, latents)

    def _run(self, proposal: Proposal, map_blocks: OrderedMap) -> Run:
        on_iteration = partial(self.monitor.on_iteration, time_share=proposal.time_share)
        journal, has_rivals = self.monitor.journal, bool(self.candidates)
        return Run(proposal.iterations, on_iteration, map_blocks, journal, has_rivals=has_rivals)

    def _fit_fold(self, proposal: Proposal, k: int, map_blocks: OrderedMap) -> Fit | None:
        spec, fold = proposal.spec, self.folds[k]
        parent = proposal.parent.fits[k] if proposal.parent else None
        if parent and (spec.residual or spec.likelihood.steps > 1):  # its hyperparameters stay
            rows = fold.rows[fold.split.fit[: proposal.rows]]
            learning = self.resources.learning(self.problem, map_blocks)
            learning = replace(learning, iterations=proposal.iterations, variant=proposal.restart)
            member = replace(parent.member, likelihood=fold.likelihood(spec.likelihood))
            member = member.relearned(rows, learning)
            extended = member.extended(spec.residual, rows, learning) if spec.residual else member
            return parent._replace(member=extended) if extended else None
        if warm_up := proposal.warm_up:
            with suppress(np.linalg.LinAlgError):  # the plain start may still work
                parent = fold.fit(warm_up, None, self._run(warm_up, map_blocks))
        return fold.fit(
            proposal, parent.optimum if parent else None, self._run(proposal, map_blocks)
        )


def numerical_failure() -> FitFailedError:
    return FitFailedError(
        "fit_failed",
        "The fit broke down numerically from every starting point. Check the table for extreme "
        "values, or try fewer `pseudo_inputs` or another `seed`.",
    )
