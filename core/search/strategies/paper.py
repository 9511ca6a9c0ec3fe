"""The paper's methods, fitted as asked. Only G and the restart are chosen by validation."""

from dataclasses import replace
from functools import partial

import numpy as np

from core.report import Structure
from core.search.candidates import Fitter
from core.search.plan import Plan
from core.search.trials import Candidate, Choice, Fit, Trial

_DIMENSIONS = (1, 2, 5, 10, 20)
_ITERATIONS = 500
_WARM_UP_ITERATIONS = 80
_BATCH = 8


def search_named(fitter: Fitter, plan: Plan, most_pseudo_inputs: int) -> list[Choice]:
    problem, options = fitter.problem, fitter.problem.options
    sparse = options.method != "exact"
    size = min(options.pseudo_inputs or plan.named_size, most_pseudo_inputs)
    structure = Structure(
        method=options.method,
        objective=(options.objective or "fitc") if sparse else None,
        kernel=options.kernel or "rbf",
        pseudo_inputs=size if sparse else None,
        dimensions=None,
        noise_function=bool(options.noise_function),
        target_transform=options.target_transform or "none",
        input_warp=False,
    )
    structures = [structure]
    if "dr" in options.method or "pca" in options.method:
        wanted = [options.dimensions] if options.dimensions else _DIMENSIONS
        dimensions = sorted({min(G, problem.n_inputs) for G in wanted})
        structures = [replace(structure, dimensions=G) for G in dimensions]
    trials = [
        Trial(s, options.max_iterations or _ITERATIONS, restart=restart, rows=plan.growing_rows)
        for restart in range(options.restarts if options.regularize else 1)
        for s in structures
    ]
    with_spares = min(3 * size // 2, most_pseudo_inputs)
    if options.regularize and sparse and size < with_spares and size <= plan.largest_warmed_up_size:
        trials = [replace(trial, warm_up=_warm_up(trial, with_spares)) for trial in trials]

    def nlpd(candidate: Candidate) -> float:
        prediction = fitter.held_out.prediction([Choice(candidate)])
        return -float(prediction.log_density(fitter.held_out.rows.y).mean())

    share = 0.85 if options.regularize else 0.4
    best: list[Candidate] = []
    for first in range(0, len(trials), _BATCH):
        batch = trials[first : first + _BATCH]
        fitted = fitter.run(batch, "fitting", share * (first + len(batch)) / len(trials))
        best = sorted(best + fitted, key=nlpd)
        while len(best) > 1:
            best.pop().fits.clear()  # each holds an M×M factor, and the report needs none
    return [Choice(best[0])]


def _warm_up(trial: Trial, size: int) -> Trial:
    """A badly placed pseudo-input cannot move far, so start with spares and keep the best."""
    structure = replace(trial.structure, pseudo_inputs=size, noise_function=False)
    iterations = min(trial.iterations, _WARM_UP_ITERATIONS)
    return replace(trial, structure=structure, iterations=iterations, time_share=1 / 3)


def maximum_likelihood(fitter: Fitter, candidate: Candidate) -> Fit:
    """The paper's fit: every row, no priors, and the restart with the best likelihood."""
    options, monitor = fitter.problem.options, fitter.monitor
    iterations = options.max_iterations or _ITERATIONS
    monitor.begin("fitting all rows", 0.97, iterations * options.restarts)
    fits: list[Fit] = []
    for restart in range(options.restarts):
        if not monitor.has_time():
            break
        try:
            trial = Trial(candidate.structure, iterations, restart=restart)
            fits += fitter.share([partial(fitter.fit_all_rows, trial, None)], [trial])
        except np.linalg.LinAlgError:
            continue
        fits = [min(fits, key=_objective)]
    if not fits or monitor.cut_short:
        fits.append(candidate.fits[0])
    return min(fits, key=_objective)


def _objective(fit: Fit) -> float:
    return fit.optimum.report.objective
