"""One split of a problem. Whatever learns from the target is fitted here, on its own rows alone."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from core.components.gp.component import GaussianProcess
from core.components.white_noise import WhiteNoise
from core.data.query import Query, imputation_samples
from core.data.rows import UNSEEN, Rows, Uncertainty
from core.data.splits import Split, by_weight
from core.data.target_encoding import encoded_from
from core.fitting.gp import Run, fit_gp
from core.fitting.optimizer import Optimum
from core.fitting.screening import Screened, screen
from core.fitting.starting_points import starting_point
from core.likelihoods.base import Likelihood
from core.likelihoods.transforms import Transform
from core.model.member import Member
from core.numerics.arrays import Array, Indices, Mask
from core.options import SMALLEST_SPREAD
from core.search.candidates import Fit, Proposal, Specification
from core.search.problem import Problem


@dataclass(frozen=True, eq=False)
class Fold:
    problem: Problem
    split: Split
    rows: Rows  # all the problem's, as a model trained on `split.fit` would encode them
    unseen: Mask | None = None  # the cells of the levels that such a model would not know
    _transforms: dict[Transform, Transform] = field(default_factory=dict)
    _screened: dict[tuple[object, ...], Screened | None] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem, split: Split) -> "Fold":
        return cls(problem, split, *encoded_from(problem.rows, split.fit))

    @classmethod
    def of_all_rows(cls, problem: Problem) -> "Fold":
        everything = np.arange(len(problem.rows))
        return cls(problem, Split(everything, everything[:0]), problem.rows)

    def part(self, problem: Problem, kept: Mask) -> "Fold":
        """The same fold of a problem that has some of these rows, and shares their encoding."""
        unseen = None if self.unseen is None else self.unseen[kept]
        rows = replace(problem.rows, X=self.rows.X[kept])
        return Fold(problem, self.split.among(kept), rows, unseen)

    @cached_property
    def held_out(self) -> Indices:
        """The held-out rows, resampled so that a plain mean over them is a weighted one."""
        return by_weight(self.rows, self.split.held_out)

    @cached_property
    def imputations(self) -> Array | None:
        return None if self.unseen is None else imputation_samples(self.rows[self.split.fit])

    def query(self, which: Indices) -> Query:
        rows = self.rows[which]
        unknown = None if self.unseen is None else UNSEEN * self.unseen[which]
        return Query(rows.X, Uncertainty(unknown, rows.noise_sd), self.imputations)

    def likelihood(self, template: Likelihood) -> Likelihood:
        """The same likelihood, with a transform that has not seen the held-out targets."""
        if (transform := template.transform) not in self._transforms:
            y = self.rows.y[by_weight(self.rows, self.split.fit)]
            varies = np.ptp(transform.standardise(y)) > SMALLEST_SPREAD
            can_refit = varies and len(self.split.held_out)
            self._transforms[transform] = transform.refitted(y) if can_refit else transform
        return replace(template, transform=self._transforms[transform])

    def standardised(self, spec: Specification, which: Indices) -> Rows:
        working = self.likelihood(spec.likelihood).working_rows(self.rows[which])
        return self.problem.inputs(spec).standardised(working)

    def intercept_only(self, likelihood: Likelihood) -> Fit:
        return Fit(Member(WhiteNoise(), self.likelihood(likelihood)))

    def fit(self, proposal: Proposal, parent: Optimum | None, run: Run) -> Fit:
        """Fit a proposal's GP. A fold of all rows learns from the problem's stream, too."""
        spec, problem, options = proposal.spec, self.problem, self.problem.options
        inputs, likelihood, stream = problem.inputs(spec), self.likelihood(spec.likelihood), None
        if len(self.held_out):
            run = run._replace(held_out=self.standardised(spec, self.held_out))
        elif problem.stream:
            stream = problem.stream.mapped(likelihood.working_rows).mapped(inputs.standardised)
        rows = self.standardised(spec, self.split.fit[: proposal.rows])
        if parent and run.is_refit:
            terms = parent.predictor.hyper.terms
            screened = Screened(terms, 1.0) if terms else None
        else:
            screened = self._screen(spec)
        rng = np.random.default_rng([options.seed, proposal.restart, spec.seed])
        start = starting_point(spec, parent, rows, screened, rng, shake=proposal.restart > 0)
        run = run._replace(iterations=min(run.iterations, options.max_iterations or run.iterations))
        optimum = fit_gp(spec, start, rows, stream, run)
        process = GaussianProcess(inputs, optimum.posterior)
        return Fit(Member(process, likelihood, optimum.signal_variance), optimum)

    def term_count(self, spec: Specification) -> int:
        screened = self._screen(spec)
        return len(screened.terms) if screened else 0

    def _screen(self, spec: Specification) -> Screened | None:
        """The basis functions that this fold's rows support, laid out over the whole table."""
        is_sparse = spec.objective is not None
        key = spec.terms, spec.input_warp, spec.likelihood.transform, is_sparse
        if spec.terms and key not in self._screened:
            weighted, most = partial(by_weight, self.rows), self.problem.tuning.screening_rows
            layout = np.concatenate(self.split)[:most]
            X = self.problem.inputs(spec).apply(self.rows.X[weighted(layout)])
            rows = self.standardised(spec, weighted(self.split.fit[:most]))
            # If two threads get here together, both keep the first result.
            self._screened.setdefault(
                key, screen(X, rows, self.problem.offer(spec), prune=is_sparse)
            )
        return self._screened.get(key)
