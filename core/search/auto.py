"""The search behind `method: auto`: scout small, vary the best, grow what earns its place, mix."""

from dataclasses import replace
from functools import partial
from itertools import product

from core.gp.kernels import KERNELS
from core.options import Method
from core.report import Structure
from core.search import mixing
from core.search.candidates import Candidate, Fitter, Trial
from core.search.mixing import Choice
from core.search.plan import Plan

_NARROW_PROJECTION = 5  # the paper's G
_WIDE_PROJECTION = 16
_WORTHWHILE_ITERATIONS = 20  # a round grows fewer members rather than give each less than this
_DOUBT = 4.0  # in total loss over the held-out rows: a smaller difference may be chance
_PREMIUM = 0.03  # the held-out loss that a floor under the variance may cost
_LEAST_GAIN = 0.005  # in held-out loss, for another member or a larger M to be worth its cost


class AutoSearch:
    def __init__(self, fitter: Fitter, plan: Plan, most_pseudo_inputs: int) -> None:
        self._fitter, self._plan, self._problem = fitter, plan, fitter.problem
        self._options, self._most = fitter.problem.options, most_pseudo_inputs
        self._loss = partial(mixing.solo_loss, fitter)

    def run(self) -> list[Choice]:
        scouts = self._fitter.run(self._scouts(), "scouting", 0.12)
        self._fitter.run(self._variations(scouts), "comparing candidates", 0.3)
        self._grow()
        chosen = self._mix()
        if mixing.beats_the_mean(self._fitter, chosen):
            return chosen
        best = chosen[0].candidate
        trial = Trial(best.structure, 0, best, rows=self._plan.growing_rows, muted=True)
        muted = self._fitter.run([trial], "falling back on the mean", 0.85)
        return [Choice(candidate) for candidate in muted] or chosen

    def _scouts(self) -> list[Trial]:
        """Constant-noise fits, which find the mean first, under each way of scaling the table."""
        problem, plan = self._problem, self._plan
        plain = Structure(
            method="spgp",
            objective="vfe",
            kernel="matern32",
            pseudo_inputs=min(plan.first_size, self._most),
            dimensions=None,
            noise_function=False,
            target_transform="none",
            input_warp=False,
        )
        warps = [False, True] if problem.has_skewed_inputs else [False]
        structures = [
            replace(plain, target_transform=transform, input_warp=warp)
            for transform, warp in product(problem.targets, warps)
        ]
        if problem.n_inputs > _NARROW_PROJECTION:
            structures += [
                replace(s, method="spgp-dr", kernel="rbf", dimensions=_NARROW_PROJECTION)
                for s in structures
                if s.input_warp == warps[-1]
            ]
        return [
            Trial(structure, plan.scouting_iterations, restart=restart, rows=plan.scouting_rows)
            for restart in range(self._options.restarts)
            for structure in dict.fromkeys(map(self._as_requested, structures))
        ]

    def _variations(self, scouts: list[Candidate]) -> list[Trial]:
        """Other kernels, noise models and projections, each started from the best scouts."""
        best = min(scouts, key=self._loss)
        scaled = min([c for c in scouts if not c.structure.dimensions] or scouts, key=self._loss)
        base, effort = scaled.structure, self._options.effort
        flexible = replace(base, objective="fitc", noise_function=True)
        structures = [
            replace(base, kernel="matern52", noise_function=True),
            flexible,
            replace(base, kernel="rbf"),
        ]
        if self._problem.n_inputs > 1:
            wide = base.dimensions or min(self._problem.n_inputs, _WIDE_PROJECTION)
            projected = replace(flexible, method="spgp-dr", dimensions=wide)
            structures += [projected, replace(projected, kernel="rbf")]
            if effort != "fast":
                structures += [
                    replace(projected, objective="vfe", kernel="matern52", noise_function=False)
                ]
        if effort != "fast":
            structures += [replace(flexible, method=_with_hs(base.method), kernel="matern52")]
        if effort == "thorough":
            structures += [replace(s, kernel=kernel) for s in structures for kernel in KERNELS]
        parents = dict.fromkeys(map(self._as_requested, structures), scaled)
        if best is not scaled:
            parents.setdefault(
                self._as_requested(replace(best.structure, noise_function=True)), best
            )
        iterations = 2 * self._plan.scouting_iterations // 3
        return [
            Trial(structure, iterations, parent, rows=self._plan.scouting_rows)
            for structure, parent in parents.items()
            if structure != parent.structure
        ]

    def _grow(self) -> None:
        """Give the members of the best mixture more pseudo-inputs and rows, while that pays."""
        fitter, plan, fixed = self._fitter, self._plan, bool(self._options.pseudo_inputs)
        sizes = plan.sizes(self._most)
        if fixed:
            sizes = [*(size for size in sizes if 1.5 * size <= self._most), self._most]
        rows = min(len(fitter.splits[0].fit), plan.growing_rows)
        contenders = fitter.candidates
        for round_, size in enumerate(sizes, start=1):
            chosen = mixing.choose(fitter, contenders, _LEAST_GAIN)
            before = mixing.loss(fitter, mixing.choose(fitter, fitter.candidates, _LEAST_GAIN))
            work = plan.round_work / len(fitter.splits)
            count = max(1, int(work / plan.iteration_work(size, rows) / _WORTHWHILE_ITERATIONS))
            parents = [choice.candidate for choice in chosen[:count]]
            iterations = plan.iterations(size, rows, work / len(parents))
            trials = [
                Trial(replace(parent.structure, pseudo_inputs=size), iterations, parent, rows=rows)
                for parent in parents
            ]
            until = 0.3 + 0.55 * round_ / len(sizes)
            contenders = fitter.run(trials, f"growing to {size} pseudo-inputs", until)
            after = mixing.loss(fitter, mixing.choose(fitter, fitter.candidates, _LEAST_GAIN))
            if not contenders or (not fixed and after > before - 2 * _LEAST_GAIN):
                break

    def _mix(self) -> list[Choice]:
        fitter, eligible = self._fitter, self._fitter.candidates
        if self._options.pseudo_inputs:
            largest = max(c.structure.pseudo_inputs or 0 for c in eligible)
            eligible = [c for c in eligible if c.structure.pseudo_inputs == largest]
        # Few held-out rows cannot tell close candidates apart, and then a mixture is the safer bet.
        doubt = _DOUBT / len(fitter.held_out_y)
        chosen = mixing.choose(fitter, eligible, _LEAST_GAIN - doubt)
        chosen = mixing.insured(fitter, chosen, eligible, _PREMIUM + doubt)
        return mixing.recalibrated(fitter, chosen)

    def _as_requested(self, structure: Structure) -> Structure:
        """Keep whatever the request fixed."""
        options = self._options
        if options.dimensions:
            method: Method = "spgp-dr-hs" if "hs" in structure.method else "spgp-dr"
            dimensions = min(options.dimensions, self._problem.n_inputs)
            structure = replace(structure, method=method, dimensions=dimensions)
        if options.noise_function is not None:
            structure = replace(structure, noise_function=options.noise_function)
        return replace(
            structure,
            objective=options.objective or structure.objective,
            kernel=options.kernel or structure.kernel,
        )


def _with_hs(method: Method) -> Method:
    return "spgp-dr-hs" if "dr" in method else "spgp-hs"
