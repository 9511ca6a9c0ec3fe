"""Fixed functions of the standardised inputs, for a mean, an input warping or the noise.

Each takes rows by column, [inputs, n], and gives one row of values for each of its functions.
To add a kind, write its class, list it in `BASES` and add its name to `TermKind`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from core.data.rows import MISSING
from core.numerics.arrays import Array, Indices
from core.options import TermKind

CORNER = 0.1  # of a spline's width, rounded off on each side of each end
_LARGEST_FACTOR = 30.0  # in a product, in standard deviations
_FARTHEST = 40.0  # in multiples of a line's reach: there its unfitted part stops growing too


class Unfitted(NamedTuple):
    """Basis functions whose weights keep their prior, so that they add variance and no mean.

    They give the prior variance of unseen levels, and of a trend beyond the training range.
    """

    blocks: Indices  # whose scale each has
    inputs: Indices  # the number that each varies with
    codes: Indices  # the input within each of whose codes it has one weight, or −1 for one in all


@dataclass(frozen=True, eq=False)
class Basis(ABC):
    """A family of basis functions. Every field is an array with one entry for each function."""

    kind: ClassVar[TermKind]
    inputs: Indices  # the number that each function varies with

    def __len__(self) -> int:
        return len(self.inputs)

    @abstractmethod
    def values(self, columns: Array) -> Array: ...

    @abstractmethod
    def slopes(self, columns: Array) -> Array:
        """The derivatives of `values`, each by its own input."""

    def pull_back(self, columns: Array, by_values: Array) -> Array:
        """Turn a gradient by `values` into one by the rows, [n, D]."""
        return sum_by_input(self.inputs, by_values * self.slopes(columns), len(columns))

    @cached_property
    def blocks(self) -> Indices:
        """Each function's block, from 0 and in order. A block shares one prior scale."""
        return np.cumsum(np.diff(self.inputs, prepend=self.inputs[:1]) != 0)

    @property
    def unfitted(self) -> Unfitted:
        return Unfitted(*np.zeros((3, 0), np.intp))

    def unfitted_values(self, columns: Array) -> Array:
        return columns[:0]

    def unfitted_slopes(self, columns: Array) -> Array:
        return columns[:0]

    @property
    def arrays(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def taking(self, which: Indices) -> Self:
        return type(self)(**{name: array[which] for name, array in self.arrays.items()})


@dataclass(frozen=True, eq=False)
class LinearTrends(Basis):
    """Each is its input from `low` to `high`. Beyond, it goes on, and levels off within `reach`.

    What it then falls short of the input is an unfitted function.
    """

    kind = "slope"
    low: Array
    high: Array
    reach: Array

    def values(self, columns: Array) -> Array:
        inside, beyond = self._split(columns)
        values: Array = inside + self.reach[:, None] * np.tanh(beyond)
        return values

    def slopes(self, columns: Array) -> Array:
        slopes: Array = 1.0 - np.tanh(self._split(columns)[1]) ** 2
        return slopes

    @cached_property
    def blocks(self) -> Indices:
        return np.arange(len(self))

    @property
    def unfitted(self) -> Unfitted:
        return Unfitted(self.blocks, self.inputs, np.full(len(self), -1))

    def unfitted_values(self, columns: Array) -> Array:
        beyond = self._split(columns)[1]
        return self.reach[:, None] * (_FARTHEST * np.tanh(beyond / _FARTHEST) - np.tanh(beyond))

    def unfitted_slopes(self, columns: Array) -> Array:
        beyond = self._split(columns)[1]
        slopes: Array = np.tanh(beyond) ** 2 - np.tanh(beyond / _FARTHEST) ** 2
        return slopes

    def _split(self, columns: Array) -> tuple[Array, Array]:
        x = columns[self.inputs]
        inside = np.minimum(np.maximum(x, self.low[:, None]), self.high[:, None])
        return inside, (x - inside) / self.reach[:, None]


@dataclass(frozen=True, eq=False)
class LinearSplines(Basis):
    """Each rises by `height` over `width` from `start`, with rounded corners.

    With independent weights, the splines between an input's quantiles add up to a random walk,
    which can follow a step as well as a curve.
    """

    kind = "curve"
    start: Array
    width: Array
    height: Array
    offset: Array  # the share of the rise that lies below zero

    def values(self, columns: Array) -> Array:
        z, foot, head = self._corners(columns)
        z += (foot - head) * (foot + head) / (4 * CORNER)
        z -= self.offset[:, None]
        z *= self.height[:, None]
        return z

    def slopes(self, columns: Array) -> Array:
        _, foot, head = self._corners(columns)
        steepness: Array = (self.height / self.width)[:, None]
        return steepness * np.maximum(1.0 - (foot + head) / (2 * CORNER), 0.0)

    def _corners(self, columns: Array) -> tuple[Array, Array, Array]:
        z = columns[self.inputs]
        z -= self.start[:, None]
        z /= self.width[:, None]
        np.minimum(np.maximum(z, -CORNER, out=z), 1.0 + CORNER, out=z)
        return z, np.maximum(CORNER - z, 0.0), np.maximum(z - (1.0 - CORNER), 0.0)


@dataclass(frozen=True, eq=False)
class RandomEffects(Basis):
    """Each is 1 in the rows whose input `codes` is `level`. A block has MISSING, 0, 1, ... in turn.

    Any later or unseen level has an unfitted function.
    """

    kind: ClassVar[TermKind] = "level"
    codes: Indices
    level: Array

    def values(self, columns: Array) -> Array:
        values: Array = (columns[self.codes] == self.level[:, None]).astype(np.float64)
        return values

    def slopes(self, columns: Array) -> Array:
        return np.zeros((len(self), columns.shape[1]))

    @cached_property
    def blocks(self) -> Indices:
        return np.cumsum(np.equal(self.level, MISSING), dtype=np.intp) - 1

    @property
    def unfitted(self) -> Unfitted:
        return Unfitted(*(each[self._firsts] for each in (self.blocks, self.inputs, self.codes)))

    def unfitted_values(self, columns: Array) -> Array:
        codes = columns[self.codes[self._firsts]]
        values: Array = ((codes < MISSING) | (codes > self._last_levels)).astype(np.float64)
        return values

    def unfitted_slopes(self, columns: Array) -> Array:
        return np.zeros((len(self._firsts), columns.shape[1]))

    def with_levels(self, codes: int, count: int) -> Self:
        """Extend each block of this input of codes to at least `count` levels."""
        repeats = np.ones(len(self), np.intp)
        lasts = np.roll(self._firsts, -1) - 1
        own = lasts[self.codes[lasts] == codes]
        repeats[own] = np.maximum(count - self.level[own], 1)
        which = np.repeat(np.arange(len(self)), repeats)
        steps = np.arange(len(which)) - np.searchsorted(which, which)
        return replace(self.taking(which), level=self.level[which] + steps)

    @cached_property
    def _firsts(self) -> Indices:
        return np.flatnonzero(self.level == MISSING)

    @cached_property
    def _last_levels(self) -> Array:
        return self.level[np.roll(self._firsts, -1) - 1, None]


@dataclass(frozen=True, eq=False)
class RandomSlopes(RandomEffects):
    """Each is a linear trend in the rows of one level, and has the unfitted functions of both."""

    kind = "level_slope"
    low: Array
    high: Array
    reach: Array

    def values(self, columns: Array) -> Array:
        return super().values(columns) * self._lines.values(columns)[self.blocks]

    def slopes(self, columns: Array) -> Array:
        return super().values(columns) * self._lines.slopes(columns)[self.blocks]

    @property
    def unfitted(self) -> Unfitted:
        return Unfitted(*(np.tile(each, 2) for each in super().unfitted))

    def unfitted_values(self, columns: Array) -> Array:
        whole = super().unfitted_values(columns) * self._lines.values(columns)
        return np.vstack([whole, self._lines.unfitted_values(columns)])

    def unfitted_slopes(self, columns: Array) -> Array:
        whole = super().unfitted_values(columns) * self._lines.slopes(columns)
        return np.vstack([whole, self._lines.unfitted_slopes(columns)])

    @cached_property
    def _lines(self) -> LinearTrends:
        """The trend that the levels of each block share."""
        return LinearTrends(self.inputs, self.low, self.high, self.reach).taking(self._firsts)


@dataclass(frozen=True, eq=False)
class Products(Basis):
    """Each input times one of `others`, as in a response surface. All share one scale."""

    kind = "product"
    others: Indices

    def values(self, columns: Array) -> Array:
        bounded = _bounded(columns)
        values: Array = bounded[self.inputs] * bounded[self.others]
        return values

    def slopes(self, columns: Array) -> Array:
        bounded = _bounded(columns)
        slopes: Array = (1.0 - (bounded[self.inputs] / _LARGEST_FACTOR) ** 2) * bounded[self.others]
        return slopes

    def pull_back(self, columns: Array, by_values: Array) -> Array:
        swapped = Products(self.others, self.inputs)
        return super().pull_back(columns, by_values) + Basis.pull_back(swapped, columns, by_values)

    @cached_property
    def blocks(self) -> Indices:
        return np.zeros(len(self), np.intp)


def _bounded(columns: Array) -> Array:
    return _LARGEST_FACTOR * np.tanh(columns / _LARGEST_FACTOR)


BASES: dict[TermKind, type[Basis]] = {
    b.kind: b for b in (LinearTrends, LinearSplines, Products, RandomEffects, RandomSlopes)
}


def sum_by_input(inputs: Indices, values: Array, n_inputs: int) -> Array:
    """Add up the rows of `values` [functions, n] that share an input, into [n, n_inputs]."""
    sums = np.zeros((n_inputs, values.shape[1]))
    np.add.at(sums, inputs, values)
    return sums.T
