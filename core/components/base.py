"""What every component can do.

A component reads raw inputs X [n, D] and targets on the likelihood's latent scale. Its variances
are relative to the member's signal variance c. Each answers for itself and all before it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

from core.data.rows import Rows
from core.data.stream import Stream
from core.data.time_axis import TimeAxis
from core.fitting.journal import Journal
from core.numerics.arrays import Array, Indices
from core.numerics.blocks import OrderedMap
from core.numerics.moments import Moments
from core.options import FitOptions
from core.stored import Fields, State, StoredArrays

_SECONDS_PER_BYTE = 3.3e-12


class Residuals(NamedTuple):
    values: Array
    noise: Array  # learned, and divided by each row's weight
    known_noise: Array


class Component(ABC):
    """Immutable, so that threads may share it."""

    name: ClassVar[str]  # in a model file

    @abstractmethod
    def moments(self, X: Array) -> Moments: ...

    def mean(self, X: Array) -> Array:
        """The mean alone, for which a component may have a quicker way."""
        return self.moments(X).mean

    @abstractmethod
    def covariance(self, X: Array) -> tuple[Moments, Array]:
        """The moments, and the latent covariance [n, n] between the rows."""

    @abstractmethod
    def gradients(self, X: Array) -> tuple[Moments, Array]:
        """The moments, and the derivatives of each of the three by each input, [3, n, D]."""

    @abstractmethod
    def conditioned(self, rows: Rows) -> Self:
        """Learn from more rows, at the same hyperparameters."""

    @property
    @abstractmethod
    def inputs_read(self) -> Indices:
        """The inputs whose range matters to a prediction."""

    @property
    def kept_count(self) -> int:
        """How many training rows this component itself holds."""
        return 0

    def kept_rows(self) -> Rows | None:
        """The rows that this component or an earlier one holds. NaN marks what it does not hold."""
        return None

    @property
    def nbytes(self) -> int:
        """Roughly the memory that this component itself takes."""
        return 0

    @property
    def bytes_per_row(self) -> int:
        """What this component adds to the cost of predicting one row, as so much memory to read."""
        return self.nbytes

    @property
    def seconds_per_row(self) -> float:
        """Roughly what this component adds to the time of predicting a row among many."""
        return _SECONDS_PER_BYTE * self.nbytes

    def structure(self) -> dict[str, Any]:
        """The fields of the report's `Structure` that this component decides."""
        return {}

    def parameters(self, signal_variance: float) -> dict[str, Any]:
        """What this component adds to a member's entry in `/parameters`."""
        return {}

    @abstractmethod
    def dump(self) -> State:
        """This component's own entries in a model file."""

    @classmethod
    @abstractmethod
    def load(
        cls, base: "Component | None", fields: Fields, arrays: StoredArrays, n_inputs: int
    ) -> Self:
        """Rebuild a component from a member's entries, trusting none of them."""

    @classmethod
    def loading_bytes(cls, arrays: StoredArrays) -> int:
        """The memory of whatever `load` computes in place of reading it."""
        return 0

    @property
    @abstractmethod
    def sequence(self) -> tuple["Component", ...]:
        """All the components up to this one, the first one first."""

    @property
    @abstractmethod
    def first(self) -> "FirstComponent": ...


class FirstComponent(Component):
    """A component that a member starts with. It models the noise, too."""

    @abstractmethod
    def refitted(
        self, rows: Rows, map_blocks: OrderedMap = map, stream: Stream | None = None
    ) -> Self:
        """Forget all rows and learn from these, at the same hyperparameters."""

    @abstractmethod
    def residuals(self, rows: Rows) -> Residuals: ...

    @property
    @abstractmethod
    def has_mean(self) -> bool:
        """Whether its mean is ever other than 0."""

    @property
    def sequence(self) -> tuple[Component, ...]:
        return (self,)

    @property
    def first(self) -> "FirstComponent":
        return self


@dataclass(frozen=True)
class Learning:
    """The circumstances in which a component learns."""

    options: FitOptions
    signal_variance: float = 1.0
    log_scale: float = 0.0  # the change in log y for a latent unit; 0 without a logarithm
    finds_shocks: bool = True
    time_axis: TimeAxis | None = None
    iterations: int | None = None  # None leaves it to the component
    variant: int = 0  # components of one kind in one mixture each get another
    on_iteration: Callable[[float | None], bool] = lambda _: True  # false once time is up
    journal: Journal | None = None
    map_blocks: OrderedMap = map

    def most_iterations(self, usual: int) -> int:
        wanted = self.iterations or usual
        return min(wanted, self.options.max_iterations or wanted)


@dataclass(frozen=True, eq=False)
class LaterComponent(Component):
    """A component that models what the components before it leave."""

    base: Component

    def kept_rows(self) -> Rows | None:
        return self.base.kept_rows()

    @property
    def inputs_read(self) -> Indices:
        return self.base.inputs_read

    @property
    def sequence(self) -> tuple[Component, ...]:
        return (*self.base.sequence, self)

    @property
    def first(self) -> FirstComponent:
        return self.base.first


class ResidualComponent(LaterComponent):
    """A later component that training can give a member."""

    title: ClassVar[str]  # for a user
    # Held-out rows judge a component unless it acts beyond them, as a forecast does.
    is_searched: ClassVar[bool] = True

    @classmethod
    def obstacle(cls, rows: Rows, options: FitOptions, time_axis: TimeAxis | None) -> str | None:
        """Why such a component cannot be used here, in a sentence for a user."""
        return None

    @classmethod
    @abstractmethod
    def learn(cls, base: Component, rows: Rows, learning: Learning) -> Self | None:
        """Fit one on top of a base that has learned these rows. None if it has nothing to add."""

    @abstractmethod
    def relearned(self, base: Component, rows: Rows, learning: Learning) -> Self:
        """Move to another base and other rows, starting from the present settings."""
