"""What the sparse and the exact Gaussian process both offer to an optimiser and to a model."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from core.data.rows import Rows
from core.data.stream import Stream
from core.gp.expansion import BasisExpansion
from core.gp.hyperparameters import Gradient, Hyperparameters
from core.gp.predictor import Predictor
from core.numerics.arrays import Indices
from core.numerics.blocks import OrderedMap
from core.options import ObjectiveName


class Posterior(Protocol):
    """A process conditioned on some rows, which can take more."""

    @property
    def predictor(self) -> Predictor: ...

    @property
    def objective(self) -> ObjectiveName | None:
        """The sparse approximation, or None for an exact process."""

    def conditioned(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> "Posterior": ...

    def unconditioned(self) -> "Posterior":
        """The prior that has the same hyperparameters."""

    def with_terms(self, terms: BasisExpansion, places: Indices) -> "Posterior":
        """Add basis functions that no row has told of. Condition it again before it predicts."""


class Evaluation(NamedTuple):
    value: float  # the negative log marginal likelihood, or VFE's bound on it
    signal_variance: float  # the c that minimises it
    gradient: Gradient
    posterior: Callable[[], Posterior]  # reuses this evaluation's factors


Objective = Callable[[Hyperparameters], Evaluation]
