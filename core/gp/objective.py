"""What the sparse and the exact Gaussian process both offer to an optimiser and to a model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from core.data.rows import Rows
from core.gp.expansion import BasisExpansion
from core.gp.hyperparameters import Gradient, Hyperparameters
from core.gp.predictor import Predictor
from core.numerics.arrays import Indices
from core.numerics.blocks import OrderedMap


class Evaluation(NamedTuple):
    value: float  # the negative log marginal likelihood, or VFE's bound on it
    signal_variance: float  # the c that minimises it
    gradient: Gradient
    predictor: Callable[[], Predictor]  # reuses this evaluation's factors


Objective = Callable[[Hyperparameters], Evaluation]


class Posterior(Protocol):
    """A process conditioned on some rows, which can take more."""

    @property
    def predictor(self) -> Predictor: ...

    def conditioned(self, rows: Rows, map_blocks: OrderedMap = map) -> "Posterior": ...

    def with_terms(self, terms: BasisExpansion, places: Indices) -> "Posterior":
        """More, which no row so far has told of. It can predict once it is conditioned again."""
