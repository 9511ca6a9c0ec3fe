"""The observations of all the series, laid end to end."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from core.numerics.arrays import Array, Indices, Mask

_Cell = TypeVar("_Cell", bound=np.generic)

_CELLS = 400_000  # in one array of a chunk's states, so that a few of them stay in the cache


@dataclass(frozen=True, eq=False)
class Panel:
    """Rows, or the means of those in a stretch of time, in the order of series and then of time."""

    series: Indices
    ticks: Array
    value: Array  # on the latent scale, less whatever else the model explains
    noise: Array  # relative to a usual row's
    known: Array  # the variance of a known error
    shock: Array  # the variance of a sudden change, relative to the series' own; mostly 0
    shock_kind: Indices
    time: Array  # as the table gave it
    target: Array

    @classmethod
    def of(
        cls,
        series: Indices,
        ticks: Array,
        value: Array,
        noise: Array,
        known: Array,
        time: Array,
        target: Array,
    ) -> "Panel":
        """A panel without shocks."""
        none = np.zeros(len(series)), np.zeros(len(series), np.intp)
        return cls(series, ticks, value, noise, known, *none, time, target)

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, which: Indices | Mask | slice) -> "Panel":
        if not isinstance(which, slice) and which.dtype == np.bool_ and which.all():
            return self
        return Panel(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Iterable["Panel"]) -> "Panel":
        columns = zip(*([getattr(p, f.name) for f in fields(cls)] for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    @property
    def order(self) -> Indices:
        """The order that a panel's rows must have, which never depends on the one they came in."""
        return np.lexsort([self.value, self.ticks, self.series])

    @cached_property
    def bounds(self) -> Indices:
        """Where each series that has rows starts, and where the last one ends."""
        return np.append(np.flatnonzero(np.diff(self.series, prepend=-1)), len(self))

    @cached_property
    def numbers(self) -> Indices:
        """The series that have rows."""
        return self.series[self.bounds[:-1]]

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.bounds)

    @property
    def spans(self) -> Array:
        """The steps from each series' first row to its last."""
        return self.ticks[self.bounds[1:] - 1] - self.ticks[self.bounds[:-1]]

    @property
    def places(self) -> Indices:
        """How many rows of its series come before each row."""
        return np.arange(len(self)) - self.each_row(self.bounds[:-1])

    @property
    def ages(self) -> Indices:
        """How many rows of its series come after each row."""
        return self.each_row(self.bounds[1:] - 1) - np.arange(len(self))

    def each_row(self, by_series: NDArray[_Cell]) -> NDArray[_Cell]:
        return np.repeat(by_series, self.lengths, axis=0)

    def sums(self, by_row: Array | Mask) -> Array:
        return np.add.reduceat(by_row, self.bounds[:-1], axis=0, dtype=np.float64)

    def means(self, by_row: Array) -> Array:
        return self.sums(by_row) / self.lengths

    def chunks(self, width: int) -> Iterator[slice]:
        """Runs of whole series, each small enough to work on with `width` numbers a row."""
        starts = self.bounds[:-1]
        first = starts[np.unique(starts * width // _CELLS, return_index=True)[1]].tolist()
        return map(slice, first, [*first[1:], len(self)])

    def binned(self) -> "Panel":
        """Average the rows of each step of a single series, by their precision."""
        places = np.unique(np.rint(self.ticks), return_inverse=True)[1]
        precision = 1.0 / self.noise
        total = np.bincount(places, precision)
        ticks, value, known, time = (
            np.bincount(places, precision * values) / total
            for values in (self.ticks, self.value, self.known, self.time)
        )
        series, known = np.ones(len(total), np.intp), known / np.bincount(places)
        return Panel.of(series, ticks, value, 1.0 / total, known, time, 0.0 * value)
