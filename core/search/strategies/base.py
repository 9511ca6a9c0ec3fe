"""What every strategy can do, and the steps shared by those that choose on held-out rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import starmap
from typing import ClassVar, NamedTuple

import numpy as np

from core.data.duplicates import units
from core.data.query import imputation_samples
from core.data.rows import Rows
from core.data.splits import make_splits
from core.fitting.optimizer import Optimum
from core.model.description import restated
from core.model.hurdle import PointMass
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.trained import Model
from core.options import FitOptions
from core.report import CandidateReport, MemberReport, Skipped, StrategyName, ValidationReport
from core.search import backtest_report, reporting
from core.search.backtest import Backtest
from core.search.calibration import calibrated_together
from core.search.candidates import Specification, Weighted
from core.search.fitter import Fitter, Resources
from core.search.folds import Fold
from core.search.forecasting import Forecaster, with_time_series
from core.search.hurdle import Searched, with_hurdles
from core.search.problem import Problem
from core.search.refit import final_members, refitted
from core.search.relevance import Relevance, relevance

_SEARCHED = 0.85  # of the progress
_UNCHECKED = (
    "The backtest broke down numerically, so the model does not follow the time, and its scores "
    "hold only within the table's span of it."
)


class Fitted(NamedTuple):
    model: Model
    members: list[MemberReport]
    relevance: Relevance
    candidates: Sequence[CandidateReport] = ()
    request_warnings: Sequence[str] = ()
    validation: ValidationReport | None = None
    validation_warnings: Sequence[str] = ()
    forecaster: Forecaster | None = None  # if a backtest has judged it
    skipped: Sequence[Skipped] = ()

    def scored_as_series(self, backtest: Backtest) -> "Fitted":
        assert self.forecaster
        checked, warnings = backtest_report.of_series(backtest, self.forecaster)
        return self._replace(validation=checked, validation_warnings=warnings)


class Strategy(ABC):
    name: ClassVar[StrategyName]
    removes_outliers: ClassVar[bool] = True  # before it fits
    reads_a_stream: ClassVar[bool] = True  # or else it needs its rows in memory

    @abstractmethod
    def suits(self, problem: Problem) -> bool:
        """Whether this strategy is meant for such a table."""

    def obstacle(self, options: FitOptions) -> str | None:
        """Why these fields rule it out all the same, in a sentence for a user."""
        return None

    def can_fit(self, problem: Problem) -> bool:
        return self.suits(problem) and not self.obstacle(problem.options)

    @abstractmethod
    def fit(self, problem: Problem, resources: Resources, rivals: Sequence["Strategy"]) -> Fitted:
        """Make a model of all the rows. One of the `rivals` may take a part of the problem."""


class HeldOutStrategy(Strategy):
    calibrates: ClassVar[bool] = True

    @abstractmethod
    def choose(self, fitter: Fitter) -> list[Weighted]:
        """Propose candidates to the fitter, and combine the best."""

    def folds(self, problem: Problem) -> list[Fold]:
        rows, options = problem.rows, problem.options
        if problem.time_axis and problem.is_series:  # a backtest comes later, for the forecasts
            labels, groups = problem.time_axis.blocks(rows), None
        else:
            labels = units(rows)
            groups = None if rows.group is None else int(labels.max()) + 1
        holdout = "random" if problem.is_series else options.holdout
        splits = make_splits(labels, holdout, problem.plan.folds(groups), options.seed)
        return [Fold.of(problem, split) for split in splits]

    def skips(self, problem: Problem, *, has_hurdle: bool) -> Iterator[tuple[str, str]]:
        """The features that it had to do without, each with its reason."""
        return iter(())

    def refit(self, fitter: Fitter, mixture: list[Weighted]) -> list[Optimum | None]:
        return refitted(fitter, mixture, fitter.problem.tuning.refit_iterations)

    def fit(self, problem: Problem, resources: Resources, rivals: Sequence[Strategy]) -> Fitted:
        def search(fitter: Fitter) -> Searched:
            able = (s for s in rivals if s.can_fit(fitter.problem))
            strategy = next(s for s in able if isinstance(s, HeldOutStrategy))
            return Searched(fitter, strategy.choose(fitter))

        def finished(
            searched: Searched, until: float
        ) -> tuple[tuple[Member, ...], list[MemberReport]]:
            resources.monitor.allot(until)
            return final_members(*searched, self.refit(*searched))

        rows, folds = problem.rows, self.folds(problem)
        values = problem.point_masses
        resources.monitor.allot(_SEARCHED / (len(values) + 2) if values else 1.0)
        selection = with_hurdles(search(Fitter(folds, resources)), values, search, _SEARCHED)
        masses = [
            PointMass(v, Mixture(finished(s, _SEARCHED)[0]), link)
            for v, s, link in selection.classifiers
        ]
        members, reports = finished(selection.rest, 1.0)
        cases = [(selection.model(k), fold.rows, fold.split) for k, fold in enumerate(folds)]
        fitted = Fitted(
            model_of(rows, members, masses),
            reports,
            relevance(cases),
            reporting.candidate_reports(selection.rest, calibrated=self.calibrates),
            reporting.request_warnings(selection.rest),
            *reporting.held_out_report(selection),
            skipped=[*starmap(Skipped, self.skips(problem, has_hurdle=bool(masses)))],
        )
        if problem.time_axis and problem.options.method == "auto":
            return _forecasting(fitted, Backtest(problem, problem.time_axis), resources)
        return fitted


def _forecasting(fitted: Fitted, backtest: Backtest, resources: Resources) -> Fitted:
    """Give each member a time-series component, as wide as a backtest calls for."""
    try:
        forecaster = with_time_series(fitted.model, backtest, resources)
    except np.linalg.LinAlgError:
        return fitted._replace(validation_warnings=[*fitted.validation_warnings, _UNCHECKED])
    members = restated(fitted.members, forecaster.model)
    fitted = fitted._replace(model=forecaster.model, members=members, forecaster=forecaster)
    if backtest.time_axis.is_series or not fitted.validation:
        return fitted.scored_as_series(backtest)
    return fitted._replace(
        validation=backtest_report.added_to(fitted.validation, backtest, forecaster)
    )


def model_of(rows: Rows, members: Iterable[Member], masses: Iterable[PointMass] = ()) -> Model:
    low, high = rows.X.min(axis=0), rows.X.max(axis=0)
    return Model((*members,), low, high, len(rows), (*masses,), imputation_samples(rows))


def unused_field(options: FitOptions, *fields: str) -> str | None:
    """The obstacle to a strategy that has no use for these fields."""
    return next((f"It has no use for `{name}`." for name in fields if getattr(options, name)), None)


def as_requested(problem: Problem, spec: Specification) -> Specification:
    """Keep whatever the request fixed."""
    options = problem.options
    if problem.rows.group_input is not None and "level" not in spec.terms:
        spec = replace(spec, terms=(*spec.terms, "level"))
    if options.dimensions:
        spec = replace(spec, dimensions=min(options.dimensions, problem.n_inputs))
    given = {name: getattr(options, name) for name in ("noise_function", "objective", "kernel")}
    return replace(spec, **{name: value for name, value in given.items() if value is not None})


def calibrated_or_the_mean(
    fitter: Fitter, mixture: list[Weighted], *, has_signal: bool, may_narrow: bool = False
) -> list[Weighted]:
    """Calibrate the mixture, or the mean if it is far worse, or is no better and shows no signal.

    If it `may_narrow`, the held-out rows may lower its variance freely, unless it explains next to
    nothing: such a fit cannot be much surer than the spread of all the rows.
    """
    stacker, tuning, likelihoods = fitter.stacker, fitter.problem.tuning, fitter.problem.likelihoods
    means = {likelihood.transform: fitter.intercept_only(likelihood) for likelihood in likelihoods}
    pairs = [(m.candidate, means[m.likelihood.transform]) for m in mixture]
    mean = stacker.calibrated(pairs[0][1])
    plainest, error = stacker.calibrated(means[likelihoods[0].transform]), stacker.squared_error
    is_floored = not may_narrow or error(*mixture) > tuning.nearly_unexplained * error(plainest)
    is_far_worse = error(*mixture) > tuning.far_worse**2 * error(mean)
    if is_far_worse or not (has_signal or any(stacker.is_better(*pair) for pair in pairs)):
        fitter.candidates.append(mean.candidate)
        mixture, is_floored = [mean], True
    return calibrated_together(fitter.validation, mixture, is_floored=is_floored)
