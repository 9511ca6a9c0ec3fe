"""A candidate, from its specification to its place in a mixture."""

import zlib
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

from core.components.base import ResidualComponent
from core.fitting.optimizer import Optimum
from core.fitting.specification import GPSpecification
from core.likelihoods.base import Likelihood
from core.model.member import Latent, Member
from core.options import TermKind
from core.report import Structure

LINEAR_TERMS: tuple[TermKind, ...] = ("slope", "level")
ALL_TERMS: tuple[TermKind, ...] = ("slope", "curve", "level", "level_slope")


@dataclass(frozen=True)
class Specification(GPSpecification):
    likelihood: Likelihood = field(kw_only=True)  # with the transform of all the rows
    residual: type[ResidualComponent] | None = None  # added to the parent's fit

    @property
    def seed(self) -> int:
        """A number that depends on no other candidate, so that adding one disturbs no fit."""
        facts = [getattr(self, f.name) for f in fields(GPSpecification)]
        return zlib.crc32(repr([*facts, self.likelihood.transform.name]).encode())


class Fit(NamedTuple):
    member: Member
    optimum: Optimum | None = None  # of its GP


@dataclass(frozen=True, eq=False)
class Candidate:
    spec: Specification
    fits: list[Fit]  # one for each fold
    held_out: list[Latent]  # of each fold's held-out rows
    structure: Structure

    @classmethod
    def of(cls, spec: Specification, fits: list[Fit], held_out: list[Latent]) -> "Candidate":
        return cls(
            spec, fits, held_out, replace(fits[0].member.structure(), noise_free=spec.noise_free)
        )


@dataclass(frozen=True)
class Proposal:
    """A candidate that is still to be fitted."""

    spec: Specification
    iterations: int = 0
    parent: Candidate | None = None  # the fit to start from
    restart: int = 0
    rows: int | None = None  # the most to fit on
    warm_up: "Proposal | None" = None  # a fit with more pseudo-inputs, to be run first and thinned
    time_share: float = 1.0  # it stops once this much of the time limit has passed


class Weighted(NamedTuple):
    """A candidate as a member of a mixture, with its calibration."""

    candidate: Candidate
    likelihood: Likelihood
    variance_scale: float = 1.0
    weight: float = 1.0

    @classmethod
    def uncalibrated(cls, candidate: Candidate) -> "Weighted":
        return cls(candidate, candidate.spec.likelihood)

    def applied(self, member: Member) -> Member:
        """Give a fit of the candidate this calibration and this weight."""
        likelihood = replace(self.likelihood, transform=member.likelihood.transform)
        return replace(member, likelihood=likelihood, weight=self.weight).scaled(
            self.variance_scale
        )
