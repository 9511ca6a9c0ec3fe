"""What every likelihood can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from core.data.rows import Rows
from core.likelihoods.marginal import Marginal
from core.likelihoods.support import OPEN, Support
from core.likelihoods.transforms import Transform
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import FitOptions
from core.stored import Fields, State, StoredArrays

PresentFit = Callable[[Array], Moments]  # from raw inputs to the latent Gaussian


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """Turns rows into targets for a Gaussian fit, and a latent Gaussian into a distribution."""

    name: ClassVar[str]  # in a model file
    transform: Transform
    support: Support = OPEN

    @classmethod
    @abstractmethod
    def suits(cls, rows: Rows, options: FitOptions) -> bool:
        """Whether the search should try this likelihood on these rows."""

    @property
    def steps(self) -> int:
        """How often to condition on working rows. It is more than once if they need the fit."""
        return 1

    def working_rows(self, rows: Rows, fit: PresentFit | None = None) -> Rows:
        """The targets and weights under which a Gaussian fit takes a step towards this one."""
        transform, sd = self.transform.at(rows.X), rows.noise_sd
        sd = None if sd is None else sd * np.exp(transform.log_slope(rows.y))
        return replace(rows, y=transform.standardise(rows.y), noise_sd=sd)

    def at(self, X: Array) -> Self:
        """The likelihood of these rows, for `marginal`."""
        transform = self.transform.at(X)
        return self if transform is self.transform else replace(self, transform=transform)

    def marginal(self, f: Moments, noise_sd: Array | None = None) -> Marginal:
        """Each row's distribution, given its latent Gaussian and any known noise."""
        return Marginal(self.transform, self.transform.capped(f), self.support, noise_sd)

    def calibrated(self, z: Array, independent: float, variance: Array) -> tuple[Self, float]:
        """Fit the errors' shape to z-scores that count as so many rows, and give their variance.

        The rows that the model was checked on had the latent `variance`.
        """
        return self, 1.0

    def scaled(self, factor: float) -> Self:
        """The same likelihood, for a member whose variance has grown by this factor."""
        return self

    def reweighting(self) -> Self | None:
        """The same likelihood with working rows that follow the fit, if that could pay."""
        return None

    def admitting(self, y: Array) -> Self:
        """Drop any bound that these new targets pass."""
        transform = self.transform.spanning(y) if self.transform.span else self.transform
        return replace(self, transform=transform, support=self.support.admitting(y))

    @property
    def is_linear(self) -> bool:
        """Whether the target's mean follows from the latent mean alone."""
        return self.transform.name == "none" and self.support.is_open

    def skew_and_kurtosis(self) -> tuple[float, float]:
        """Rough figures for the errors, from which to describe them in words."""
        return self.transform.skew, 3.0

    def parameters(self) -> dict[str, Any]:
        """What this likelihood adds to a member's entry in `/parameters`."""
        return {}

    def dump(self) -> State:
        """What a model file must hold besides the transform and the support."""
        return State({}, {})

    @classmethod
    def load(
        cls, transform: Transform, support: Support, fields: Fields, arrays: StoredArrays
    ) -> Self:
        """Rebuild a likelihood from a member's entries, trusting none of them."""
        return cls(transform, support)
