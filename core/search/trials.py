"""A candidate before and after its fit."""

from dataclasses import dataclass
from typing import NamedTuple

from core.gp.local import LocalSettings
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.report import Structure
from core.search.coordinates import Point
from core.search.optimizer import Optimum


class Fit(NamedTuple):
    optimum: Optimum
    anchors: Array
    local: LocalSettings | None = None

    @property
    def point(self) -> Point:
        return Point(self.optimum.predictor.hyper, self.anchors)


@dataclass(frozen=True, eq=False)
class Candidate:
    structure: Structure
    fits: list[Fit]  # one for each split
    held_out: Moments  # of every split's held-out rows in turn, on the standardised scale
    host: "Candidate | None" = None  # the same without its local part

    @property
    def n_terms(self) -> int:
        return len(self.fits[0].point.hyper.terms or ())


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
