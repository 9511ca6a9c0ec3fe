"""A candidate before and after its fit."""

from dataclasses import dataclass
from typing import NamedTuple

from core.components.neighbours.kriging import Kriging
from core.fitting.coordinates import Point
from core.fitting.optimizer import Optimum
from core.gp.predictor import Predictor
from core.likelihoods.marginal import ErrorShape
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import TermKind
from core.report import Structure

LINEAR_TERMS: tuple[TermKind, ...] = ("slope", "level")


class Fit(NamedTuple):
    optimum: Optimum
    anchors: Array
    local: tuple[Predictor, Kriging] | None = None  # with the fit that has seen its rows

    @property
    def point(self) -> Point:
        return Point(self.optimum.predictor.hyper, self.anchors)

    def moments(self, X: Array) -> Moments:
        """On the standardised scale."""
        predictor, part = self.local or (self.optimum.predictor, None)
        f = predictor.moments(X)
        return (part.moments(X, f) if part else f).scaled(self.optimum.signal_variance)


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    fits: list[Fit]  # one for each split
    held_out: Moments  # of every split's held-out rows in turn, on the standardised scale
    host: "Candidate | None" = None  # the same without its local part

    @property
    def n_terms(self) -> int:
        return len(self.fits[0].point.hyper.terms or ())


class Choice(NamedTuple):
    """A candidate's part in the model."""

    candidate: Candidate
    weight: float = 1.0
    variance_scale: float = 1.0
    errors: ErrorShape | None = None

    def scaled(self, variance_scale: float) -> "Choice":
        """With this one in place of its own."""
        if errors := self.errors:
            errors = errors._replace(reach=errors.reach * variance_scale / self.variance_scale)
        return self._replace(variance_scale=variance_scale, errors=errors)


@dataclass(frozen=True)
class Trial:
    """A candidate to be fitted."""

    structure: Structure
    iterations: int
    parent: Candidate | None = None  # the fit to start from
    restart: int = 0
    rows: int | None = None  # fit on no more rows than this
    muted: bool = False  # start with the signal switched off
    warm_up: "Trial | None" = None  # a fit with more pseudo-inputs, to be run first and thinned
    time_share: float = 1.0  # stop once this much of the time limit has passed
