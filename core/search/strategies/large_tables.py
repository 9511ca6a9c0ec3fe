"""Any other table gets a search over sparse GPs.

It fits small pilots, varies the best, grows whatever earns its place, adds residual components,
and stacks a few of the results.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from core.components import COMPONENTS
from core.components.base import ResidualComponent
from core.gp.kernels import KERNELS
from core.search.candidates import ALL_TERMS, Candidate, Proposal, Specification, Weighted
from core.search.fitter import Fitter
from core.search.problem import Problem
from core.search.strategies.base import HeldOutStrategy, as_requested, calibrated_or_the_mean


class LargeTables(HeldOutStrategy):
    name = "large_tables"

    def suits(self, problem: Problem) -> bool:
        return True

    def choose(self, fitter: Fitter) -> list[Weighted]:
        return _Search(fitter).run()

    def skips(self, problem: Problem, *, has_hurdle: bool) -> Iterator[tuple[str, str]]:
        classifier = replace(problem, is_classifier=has_hurdle)
        for kind in _searched_components():
            if obstacle := _residual_obstacle(problem, kind) or _residual_obstacle(
                classifier, kind
            ):
                yield kind.title, obstacle


def _searched_components() -> list[type[ResidualComponent]]:
    return [kind for kind in COMPONENTS if issubclass(kind, ResidualComponent) and kind.is_searched]


def _residual_obstacle(problem: Problem, kind: type[ResidualComponent]) -> str | None:
    if problem.is_classifier:
        return "A hurdle model's classifier has none, to keep predictions quick."
    return kind.obstacle(problem.rows, problem.options, problem.time_axis)


class _Search:
    def __init__(self, fitter: Fitter) -> None:
        self._problem = problem = fitter.problem
        self._fitter, self._stacker = fitter, fitter.stacker
        self._plan, self._tuning, self._options = problem.plan, problem.tuning, problem.options
        most = problem.most_pseudo_inputs
        self._most = min(problem.options.pseudo_inputs or most, most)
        self._residuals = [k for k in _searched_components() if not _residual_obstacle(problem, k)]
        self._as_requested = partial(as_requested, problem)

    def run(self) -> list[Weighted]:
        fitter, loss, tuning = self._fitter, self._stacker.solo_loss, self._tuning
        pilots = fitter.run(self._pilots(), "fitting pilots", 0.1)
        scaled = min([c for c in pilots if not c.spec.dimensions] or pilots, key=loss)
        proposals = self._additions(scaled) + self._variations(min(pilots, key=loss), scaled)
        fitter.run(proposals, "comparing candidates", 0.25)
        if tuning.uses("growth"):
            self._grow(scaled)
        for kind in self._residuals:
            if tuning.uses("residual_components"):
                fitter.run(self._with_residual(kind), f"learning a {kind.title}", 0.85)
        if (proposals := self._reweighted()) and tuning.uses("reweighting"):
            fitter.run(proposals, "allowing for tails", 0.85)
        # Held-out groups are all new, and say nothing of how sure it may be of a known one.
        has_group = self._problem.rows.group_input is not None
        chosen = self._chosen()
        return calibrated_or_the_mean(
            fitter, chosen, has_signal=has_group, may_narrow=not has_group
        )

    def _pilots(self) -> list[Proposal]:
        """Constant-noise fits, which find the mean first, under each way of scaling the table."""
        problem, budget, G = self._problem, self._plan.budget, self._tuning.narrow_projection
        size = min(self._plan.first_size, self._most)
        warps = [False, True] if problem.has_skewed_inputs else [False]
        specs = [
            Specification("vfe", size, input_warp=warp, terms=("slope",), likelihood=likelihood)
            for likelihood in problem.likelihoods
            for warp in warps
        ]
        if problem.n_inputs > G and self._tuning.uses("projected_pilots"):
            specs += [
                replace(s, kernel="rbf", dimensions=G) for s in specs if s.input_warp == warps[-1]
            ]
        return [
            Proposal(spec, budget.pilot_iterations, restart=restart, rows=budget.pilot_rows)
            for restart in range(self._options.restarts)
            for spec in dict.fromkeys(map(self._as_requested, specs))
        ]

    def _additions(self, scaled: Candidate) -> list[Proposal]:
        """The best pilot with all the basis functions, and with a learned warp."""
        base, budget, proposals = scaled.spec, self._plan.budget, []
        if self._tuning.uses("basis_functions"):
            richer = replace(base, terms=ALL_TERMS)
            proposals.append(self._from(scaled, richer, budget.pilot_iterations))
        if not base.dimensions and self._problem.may_learn_a_warp:
            warped = replace(base, learned_warp=True)
            proposals.append(Proposal(warped, budget.variation_iterations, scaled))
        return [replace(proposal, rows=budget.pilot_rows) for proposal in proposals]

    def _from(self, parent: Candidate, spec: Specification, iterations: int) -> Proposal:
        """Start from a fit that reads the same inputs, since random effects replace some."""
        inputs = self._problem.inputs
        starts = (
            c
            for c in (parent, *self._fitter.candidates)
            if inputs(c.spec) is inputs(spec) and c.spec.likelihood is spec.likelihood
        )
        return Proposal(spec, iterations, next(starts, None))

    def _variations(self, best: Candidate, scaled: Candidate) -> list[Proposal]:
        """Heteroscedastic fits, with and without a projection, started from the best pilots."""
        problem, budget, tuning = self._problem, self._plan.budget, self._tuning
        flexible = replace(scaled.spec, objective="fitc", noise_function=True)
        specs = []
        if tuning.uses("heteroscedastic_vfe"):
            specs.append(replace(scaled.spec, kernel="matern52", noise_function=True))
        if tuning.uses("heteroscedastic_fitc"):
            specs.append(flexible)
        if problem.n_inputs > 1 and tuning.uses("projected_fitc"):
            wide = scaled.spec.dimensions or min(problem.n_inputs, tuning.wide_projection)
            specs.append(replace(flexible, dimensions=wide))
        if self._options.effort == "thorough":
            specs += [replace(s, kernel=k) for s in (scaled.spec, *specs) for k in KERNELS]
        parents = dict.fromkeys(map(self._as_requested, specs), scaled)
        if best is not scaled:
            parents.setdefault(self._as_requested(replace(best.spec, noise_function=True)), best)
        return [
            Proposal(spec, budget.variation_iterations, parent, rows=budget.pilot_rows)
            for spec, parent in parents.items()
            if spec != parent.spec
        ]

    def _grow(self, scaled: Candidate) -> None:
        """Give the members of the best mixture more pseudo-inputs and rows, while that pays."""
        fitter, plan, tuning = self._fitter, self._plan, self._tuning
        is_fixed = bool(self._options.pseudo_inputs)
        sizes, enriched = plan.sizes(self._most), self._enrichment(scaled)
        if is_fixed:
            sizes = [*(size for size in sizes if 1.5 * size <= self._most), self._most]
        stack = partial(self._stacker.stack, most=tuning.large_table_members)
        rows = min(len(fitter.folds[0].split.fit), plan.growing_rows)
        share = tuning.growth_before_neighbours if self._residuals else 1.0
        work = plan.round_work / len(fitter.folds) * share
        mixture = stack(fitter.candidates)
        before = self._stacker.loss(mixture)
        for round_, size in enumerate(sizes, start=1):
            parents: dict[Specification, Candidate] = {}
            for candidate, *_ in mixture:
                parents.setdefault(replace(enriched(candidate.spec), pseudo_inputs=size), candidate)
            width = size + fitter.folds[0].term_count(next(iter(parents))) // 2
            affordable = work / plan.iteration_work(width, rows)
            count = max(1, int(affordable / tuning.worthwhile_iterations))
            iterations = plan.iterations(width, rows, work / min(count, len(parents)))
            proposals = [
                replace(self._from(c, spec, iterations), rows=rows) for spec, c in parents.items()
            ]
            until = 0.25 + 0.45 * round_ / len(sizes)
            grown = fitter.run(proposals[:count], f"growing to {size} pseudo-inputs", until)
            after = self._stacker.loss(stack(fitter.candidates))
            if not grown or (not is_fixed and after > before - 2 * tuning.least_gain):
                break
            mixture, before = stack(grown), after

    def _enrichment(self, scaled: Candidate) -> Callable[[Specification], Specification]:
        """A function that gives any specification the additions that helped the best pilot."""
        enough = self._stacker.solo_loss(scaled) - self._tuning.least_gain
        helpful = [c.spec for c in self._fitter.candidates if self._stacker.solo_loss(c) < enough]
        has_terms = any(spec.terms == ALL_TERMS for spec in helpful)
        has_warp = any(spec.learned_warp for spec in helpful)
        return lambda spec: replace(
            spec,
            terms=ALL_TERMS if has_terms else spec.terms,
            learned_warp=has_warp and not spec.dimensions,
        )

    def _with_residual(self, kind: type[ResidualComponent]) -> list[Proposal]:
        """Choose unlike bases: the best fit, and small ones of constant noise, which leave more."""
        stacker, eligible = self._stacker, [c for c in self._eligible() if not c.spec.residual]
        pilot = "vfe", self._plan.first_size
        small = [c for c in eligible if (c.spec.objective, c.spec.pseudo_inputs) == pilot]
        small.sort(key=lambda candidate: stacker.squared_error(stacker.calibrated(candidate)))
        best = min(eligible, key=stacker.solo_loss)
        unlike = [c for c in small if c.spec.likelihood is not best.spec.likelihood] or small
        bases = dict.fromkeys(
            [best, *unlike[:1], *(c for c in small if c.spec.terms == ALL_TERMS), *small]
        )
        iterations, rows = self._plan.residual_iterations, self._tuning.most_residual_rows
        return [
            Proposal(replace(c.spec, residual=kind), iterations, c, place, rows)
            for place, c in enumerate(list(bases)[: self._plan.budget.residual_fits])
        ]

    def _reweighted(self) -> list[Proposal]:
        rows = self._plan.growing_rows
        return [
            Proposal(replace(c.spec, likelihood=robust), robust.steps, c, rows=rows)
            for c, likelihood, *_ in self._chosen()
            if not c.spec.residual and (robust := likelihood.reweighting())
        ]

    def _eligible(self) -> list[Candidate]:
        """A request for a number of pseudo-inputs rules out the smaller fits on the way there."""
        candidates = self._fitter.candidates
        if not self._options.pseudo_inputs:
            return candidates
        largest = max(c.spec.pseudo_inputs or 0 for c in candidates)
        return [c for c in candidates if c.spec.pseudo_inputs == largest]

    def _chosen(self) -> list[Weighted]:
        tuning = self._tuning
        return self._stacker.stack(
            self._eligible(), tuning.large_table_members, tuning.large_table_evenness
        )
