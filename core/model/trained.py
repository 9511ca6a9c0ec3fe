"""A trained model, and every question that it can answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.components.base import Component
from core.components.gp.component import GaussianProcess
from core.components.over_time import OverTime
from core.data.query import Query
from core.data.rows import CERTAIN, Rows, Uncertainty
from core.errors import InvalidProblemError
from core.gp.exact import ExactPosterior
from core.likelihoods.support import Support
from core.model.distribution import Distribution
from core.model.hurdle import HurdleDistribution, PointMass, as_indicator
from core.model.member import Member
from core.model.mixture import Mixture
from core.numerics.arrays import Array, Mask
from core.options import FitLimits, check_bounds, check_exact_rows, check_targets

MOST_RUNS = 250
_RANGE_MARGIN = 0.25
_PRESSED_ROWS = 1000
_WEAK, _SLIGHTEST = 0.2, 0.002  # an input's effect, against the largest

Change = Callable[[tuple[Member, ...], Rows], Sequence[Member]]


def margins_for(effects: Sequence[float] | Array) -> Array:
    """How far out each input may lie before a warning: the further, the less it matters."""
    shares = np.array(effects) / max(effects)
    margins: Array = _RANGE_MARGIN * _WEAK / np.clip(shares, _SLIGHTEST, _WEAK)
    return margins


@dataclass(frozen=True)
class Model:
    """Immutable, so that threads may share it. X is [n, D] and finite, in raw units.

    A row may be on the last point mass, or else on the one before. The members model all others.
    """

    members: tuple[Member, ...]
    input_low: Array
    input_high: Array
    n_rows: int
    point_masses: tuple[PointMass, ...] = ()
    imputations: Array | None = None
    margins: Array | None = None  # of each input's range, allowed on each side before a warning
    runs: Rows | None = None  # all of a small table, since its outlier may be its best experiment

    @property
    def n_inputs(self) -> int:
        return len(self.input_low)

    @property
    def support(self) -> Support:
        """The values that the members allow."""
        return self._mixture.support

    @property
    def bounds(self) -> tuple[float, float]:
        values = [self.support.low, self.support.high, *(mass.value for mass in self.point_masses)]
        return min(values), max(values)

    @cached_property
    def all_members(self) -> tuple[Member, ...]:
        """The members, and those of the point masses' classifiers."""
        return (*self.members, *(m for mass in self.point_masses for m in mass.classifier.members))

    @cached_property
    def components(self) -> tuple[Component, ...]:
        return tuple(component for member in self.all_members for component in member.components)

    @property
    def kept_count(self) -> int:
        """The most training rows that any part holds."""
        return max(len(self.runs or ()), *(component.kept_count for component in self.components))

    @property
    def nbytes(self) -> int:
        return sum(component.nbytes for component in self.components)

    @cached_property
    def bytes_per_row(self) -> int:
        return sum(component.bytes_per_row for component in self.components)

    @property
    def seconds_per_row(self) -> float:
        return sum(component.seconds_per_row for component in self.components)

    def mean(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        if self.point_masses:
            return self.predict(X, uncertainty).mean
        return self._mixture.mean(Query(X, uncertainty, self.imputations))

    def predict(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Distribution:
        query = Query(X, uncertainty, self.imputations)
        return [*self._hurdles(query)][-1][1] if self.point_masses else self._mixture.predict(query)

    def covariance(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        """The covariance of new observations, whose diagonal is the predictive variance."""
        total = self._mixture.covariance(query := Query(X, uncertainty, self.imputations))
        for mass, hurdle in self._hurdles(query):
            total = mass.covariance(query, hurdle, total)
            np.fill_diagonal(total, hurdle.variance)
        return total

    def samples(
        self, X: Array, count: int, seed: int | None, uncertainty: Uncertainty = CERTAIN
    ) -> Array:
        """Joint draws of new observations, [count, n]."""
        query, rng = Query(X, uncertainty, self.imputations), np.random.default_rng(seed)
        draws = self._mixture.samples(query, count, rng)
        for mass, hurdle in self._hurdles(query):
            draws = mass.samples(query, hurdle, draws, rng)
        return draws

    def gradients(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        """Derivatives of the mean and of the variance by each input, [2, n, D]."""
        gradients = self._mixture.gradients(query := Query(X, uncertainty, self.imputations))
        for mass, hurdle in self._hurdles(query):
            gradients = mass.gradients(query, hurdle, gradients)
        return gradients

    def out_of_range(self, X: Array) -> Mask:
        """The cells that lie well outside their input's training range."""
        low, high = self._trusted_range
        return (low > X) | (high < X)

    def pressed_bound(self, X: Array) -> float | None:
        """A bound that was found, not given, and on which the members put most of some row."""
        support = self.support
        if support.is_open or self.point_masses:
            return None
        medians = self._mixture.predict(Query(X[:_PRESSED_ROWS])).quantiles([0.5])
        pairs = zip((support.low, support.high), support.given, strict=True)
        return next((b for b, is_given in pairs if not is_given and (medians == b).any()), None)

    def changed(self, rows: Rows, change: Change) -> "Model":
        """Change each classifier, and the members, by its own share of these rows if it has any."""
        masses = list[PointMass]()
        for mass in reversed(self.point_masses):
            if len(rows):
                members = change(mass.classifier.members, as_indicator(rows, mass.value))
                mass = replace(mass, classifier=Mixture((*members,)))
            masses.insert(0, mass)
            rows = rows[rows.y != mass.value]
        members = change(self.members, rows) if len(rows) else self.members
        return replace(self, members=(*members,), point_masses=(*masses,))

    def check_append(self, rows: Rows, limits: FitLimits) -> None:
        pairs = zip(self.bounds, self.support.given, strict=True)
        check_bounds(rows, *(bound if is_given else None for bound, is_given in pairs))
        for member in self.members:
            transform, exact = member.likelihood.transform.at(rows.X), _exact_posterior(member)
            check_targets(rows.y, -transform.origin if transform.name == "log" else None)
            if exact and exact.rows is None:
                check_exact_rows(self.n_rows + len(rows), limits)
            if np.abs(transform.standardise(rows.y)).max(initial=0.0) > 1e12:
                raise InvalidProblemError(
                    "target_too_large",
                    "A new target is over 1e12 standard deviations from those that the model was "
                    "trained on. Check its units, or train a new model.",
                )

    def append(self, rows: Rows) -> "Model":
        """Condition on more rows, at the same hyperparameters."""
        model = self.changed(rows, lambda members, share: [m.appended(share) for m in members])
        low, high = self.input_low, self.input_high.copy()
        # Pseudo-inputs stay where they are, so only an exact model learns about new ground.
        if all(map(_exact_posterior, model.all_members)):
            low, high = np.minimum(low, rows.X.min(axis=0)), np.maximum(high, rows.X.max(axis=0))
        for j in {c.time_input for c in self.components if isinstance(c, OverTime)}:
            high[j] = max(high[j], rows.X[:, j].max())
        total = self.n_rows + len(rows)
        runs = self.runs.joined(rows) if self.runs and total <= MOST_RUNS else None
        return replace(model, input_low=low, input_high=high, n_rows=total, runs=runs)

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self.members)

    def _hurdles(self, query: Query) -> Iterator[tuple[PointMass, HurdleDistribution]]:
        """Yield each point mass, with the distribution of it and all before it."""
        rest: Distribution | None = None
        for mass in self.point_masses:
            rest = mass.predict(query, rest or self._mixture.predict(query))
            yield mass, rest

    @cached_property
    def _trusted_range(self) -> tuple[Array, Array]:
        shares = _RANGE_MARGIN if self.margins is None else self.margins
        read = np.concatenate([member.process.inputs_read for member in self.all_members])
        with np.errstate(over="ignore"):
            margin = 2.0 * shares * (self.input_high / 2 - self.input_low / 2)
            if read.size:  # a model of the mean alone still knows nothing of other ground
                margin[np.setdiff1d(np.arange(self.n_inputs), read)] = np.inf
            return self.input_low - margin, self.input_high + margin


def _exact_posterior(member: Member) -> ExactPosterior | None:
    first = member.process.first
    posterior = first.posterior if isinstance(first, GaussianProcess) else None
    return posterior if isinstance(posterior, ExactPosterior) else None
