"""The search behind `method: auto`: scout small, vary the best, grow what earns its place,
learn from near rows, mix.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

from core.components.neighbours.learning import STEPS_PER_ROUND
from core.gp.kernels import KERNELS
from core.options import Method, TermKind
from core.report import Structure
from core.search import reweighting
from core.search import stacking as mixing
from core.search.candidates import Fitter
from core.search.plan import Plan
from core.search.problem import Problem
from core.search.trials import Candidate, Choice, Trial

ALL_TERMS: tuple[TermKind, ...] = ("slope", "curve", "level", "level_slope")
MOST_WARPED_INPUTS = 50
LEAST_SCALE = 0.9  # of a variance, where the held-out rows cannot vouch for less

NARROW_PROJECTION = 5  # the paper's G
_WIDE_PROJECTION = 16
_WORTHWHILE_ITERATIONS = 20  # a round grows fewer members rather than give each less than this
_GROWTH_BEFORE_LOCAL = 0.45  # of a round's work: a local part finds the details more cheaply
_DOUBT = 4.0  # in total loss over the held-out rows: a smaller difference may be chance
_LEAST_GAIN = 0.005  # in held-out loss, for another member or a larger M to be worth its cost


class AutoSearch:
    def __init__(self, fitter: Fitter, plan: Plan, most_pseudo_inputs: int) -> None:
        self._fitter, self._plan, self._problem = fitter, plan, fitter.problem
        self._options, self._most = fitter.problem.options, most_pseudo_inputs
        self._as_requested = partial(as_requested, fitter.problem)
        self._loss = partial(mixing.solo_loss, fitter.held_out)

    def run(self) -> list[Choice]:
        fitter = self._fitter
        scouts = fitter.run(self._scouts(), "scouting", 0.1)
        scaled = min([c for c in scouts if not c.structure.dimensions] or scouts, key=self._loss)
        trials = self._additions(scaled) + self._variations(min(scouts, key=self._loss), scaled)
        fitter.run(trials, "comparing candidates", 0.25)
        self._grow(scaled)
        if self._problem.allows_local:
            fitter.run(self._local_parts(), "learning from near rows", 0.85)
        if trials := self._reweighted():
            fitter.run(trials, "allowing for tails", 0.85)
        return or_the_mean(fitter, self._mix())

    def _scouts(self) -> list[Trial]:
        """Constant-noise fits, which find the mean first, under each way of scaling the table."""
        problem, plan = self._problem, self._plan
        plain = plain_structure(min(plan.first_size, self._most), terms=("slope",))
        warps = [False, True] if problem.has_skewed_inputs else [False]
        structures = [
            replace(plain, target_transform=transform, input_warp=warp)
            for transform, warp in product(problem.targets, warps)
        ]
        if problem.n_inputs > NARROW_PROJECTION:
            structures += [
                replace(s, method="spgp-dr", kernel="rbf", dimensions=NARROW_PROJECTION)
                for s in structures
                if s.input_warp == warps[-1]
            ]
        return [
            Trial(structure, plan.scouting_iterations, restart=restart, rows=plan.scouting_rows)
            for restart in range(self._options.restarts)
            for structure in dict.fromkeys(map(self._as_requested, structures))
        ]

    def _additions(self, scaled: Candidate) -> list[Trial]:
        """The best scout with all the terms, and with a learned warp."""
        base, plan = scaled.structure, self._plan
        trials = [self._from(scaled, replace(base, terms=ALL_TERMS), plan.scouting_iterations)]
        if not base.dimensions and self._problem.n_inputs <= MOST_WARPED_INPUTS:
            trials += [
                Trial(replace(base, learned_warp=True), 2 * plan.scouting_iterations // 3, scaled)
            ]
        return [replace(trial, rows=plan.scouting_rows) for trial in trials]

    def _from(self, parent: Candidate, structure: Structure, iterations: int) -> Trial:
        """Terms for levels replace some inputs. Then only a fit that has them can be a start."""
        inputs = self._problem.inputs
        starts = (
            candidate
            for candidate in (parent, *self._fitter.candidates)
            if inputs(candidate.structure) is inputs(structure)
            and candidate.structure.target_transform == structure.target_transform
        )
        return Trial(structure, iterations, next(starts, None))

    def _variations(self, best: Candidate, scaled: Candidate) -> list[Trial]:
        """Other kernels, noise models and projections, each started from the best scouts."""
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

    def _grow(self, scaled: Candidate) -> None:
        """Give the members of the best mixture more pseudo-inputs and rows, while that pays."""
        fitter, plan, fixed = self._fitter, self._plan, bool(self._options.pseudo_inputs)
        sizes = plan.sizes(self._most)
        if fixed:
            sizes = [*(size for size in sizes if 1.5 * size <= self._most), self._most]
        rows = min(len(fitter.splits[0].fit), plan.growing_rows)
        contenders, held_out, enriched = (
            fitter.candidates,
            fitter.held_out,
            self._enrichment(scaled),
        )
        for round_, size in enumerate(sizes, start=1):
            chosen = mixing.choose(held_out, contenders, _LEAST_GAIN)
            before = mixing.loss(held_out, mixing.choose(held_out, fitter.candidates, _LEAST_GAIN))
            work = plan.round_work / len(fitter.splits)
            work *= _GROWTH_BEFORE_LOCAL if self._problem.allows_local else 1.0
            structures = {enriched(c.candidate.structure): c.candidate for c in chosen[::-1]}
            parents = list(structures.items())[::-1]
            terms = self._problem.terms(parents[0][0], fitter.splits[0].fit)
            width = size + (len(terms.terms) // 2 if terms else 0)
            count = max(1, int(work / plan.iteration_work(width, rows) / _WORTHWHILE_ITERATIONS))
            iterations = plan.iterations(width, rows, work / len(parents[:count]))
            trials = [
                replace(self._from(parent, replace(s, pseudo_inputs=size), iterations), rows=rows)
                for s, parent in parents[:count]
            ]
            until = 0.25 + 0.45 * round_ / len(sizes)
            contenders = fitter.run(trials, f"growing to {size} pseudo-inputs", until)
            after = mixing.loss(held_out, mixing.choose(held_out, fitter.candidates, _LEAST_GAIN))
            if not contenders or (not fixed and after > before - 2 * _LEAST_GAIN):
                break

    def _enrichment(self, scaled: Candidate) -> Callable[[Structure], Structure]:
        """What gives any structure the additions that helped the best scout."""
        helpful = [
            candidate.structure
            for candidate in self._fitter.candidates
            if self._loss(candidate) < self._loss(scaled) - _LEAST_GAIN
        ]
        has_terms = any(structure.terms == ALL_TERMS for structure in helpful)
        has_warp = any(structure.learned_warp for structure in helpful)
        return lambda structure: replace(
            structure,
            terms=ALL_TERMS if has_terms else structure.terms,
            learned_warp=has_warp and not structure.dimensions,
        )

    def _local_parts(self) -> list[Trial]:
        """For unlike hosts: the best fit, and small ones of constant noise, which leave it more."""
        eligible, first = self._eligible(), self._plan.first_size
        small = [
            c
            for c in eligible
            if c.structure.objective == "vfe" and c.structure.pseudo_inputs == first
        ]
        small.sort(key=partial(mixing.squared_error, self._fitter.held_out))
        with_terms = [c for c in small if c.structure.terms == ALL_TERMS]
        best = min(eligible, key=self._loss)
        transform = best.structure.target_transform
        unlike = [c for c in small if c.structure.target_transform != transform] or small
        hosts = dict.fromkeys([best, *unlike[:1], *with_terms, *small])
        steps = self._plan.local_rounds * STEPS_PER_ROUND
        return [
            Trial(replace(host.structure, local=True), steps, host, restart=place)
            for place, host in enumerate(list(hosts)[: self._plan.local_parts])
        ]

    def _reweighted(self) -> list[Trial]:
        return [
            Trial(
                replace(c.structure, reweighted=True),
                reweighting.STEPS,
                c,
                rows=self._plan.growing_rows,
            )
            for c, _, _, errors in self._chosen()
            if not c.structure.local and reweighting.is_worth_reweighting(errors)
        ]

    def _eligible(self) -> list[Candidate]:
        """A request for a number of pseudo-inputs rules out the smaller fits on the way there."""
        candidates = self._fitter.candidates
        largest = max(c.structure.pseudo_inputs or 0 for c in candidates)
        fixed = self._options.pseudo_inputs
        return [c for c in candidates if not fixed or c.structure.pseudo_inputs == largest]

    def _chosen(self) -> list[Choice]:
        held_out = self._fitter.held_out
        # Few held-out rows cannot tell close candidates apart, and then a mixture is the safer bet.
        doubt = _DOUBT / held_out.independent
        return mixing.choose(held_out, self._eligible(), _LEAST_GAIN - doubt)

    def _mix(self) -> list[Choice]:
        # Held-out groups are all new, and say nothing of how sure it may be of a known one.
        least = LEAST_SCALE * self._problem.has_group
        return mixing.recalibrated(self._fitter.held_out, self._chosen(), least)


def or_the_mean(fitter: Fitter, chosen: list[Choice]) -> list[Choice]:
    """The model that predicts the mean, unless the choice beats it by more than chance."""
    if fitter.problem.has_group or mixing.beats_the_mean(fitter.held_out, chosen):
        return chosen
    problem, best = fitter.problem, chosen[0].candidate.structure
    size = (problem.options.pseudo_inputs and best.pseudo_inputs) or 1  # more would stay on rows
    structure = replace(plain_structure(size), target_transform=best.target_transform)
    trial = Trial(as_requested(problem, structure), 0, rows=problem.plan.growing_rows, muted=True)
    fitted = [
        *map(fitter.held_out.calibrated, fitter.run([trial], "falling back on the mean", 0.85))
    ]
    return mixing.recalibrated(fitter.held_out, fitted, LEAST_SCALE) if fitted else chosen


def as_requested(problem: Problem, structure: Structure) -> Structure:
    """Keep whatever the request fixed."""
    options = problem.options
    if options.dimensions:
        method: Method = "spgp-dr-hs" if "hs" in structure.method else "spgp-dr"
        dimensions = min(options.dimensions, problem.n_inputs)
        structure = replace(structure, method=method, dimensions=dimensions)
    if problem.has_group and "level" not in structure.terms:
        structure = replace(structure, terms=(*structure.terms, "level"))
    if options.noise_function is not None:
        structure = replace(structure, noise_function=options.noise_function)
    return replace(
        structure,
        objective=options.objective or structure.objective,
        kernel=options.kernel or structure.kernel,
    )


def plain_structure(size: int, terms: tuple[TermKind, ...] = ()) -> Structure:
    return Structure(
        method="spgp",
        objective="vfe",
        kernel="matern32",
        pseudo_inputs=size,
        dimensions=None,
        noise_function=False,
        target_transform="none",
        input_warp=False,
        terms=terms,
    )


def _with_hs(method: Method) -> Method:
    return "spgp-dr-hs" if "dr" in method else "spgp-hs"
