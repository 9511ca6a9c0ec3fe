"""Rows that are too many to hold, and so are only ever summed over, a piece at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

from core.data.rows import Rows
from core.numerics.blocks import OrderedMap

# Both may be sent to other machines, so they are plain functions, or partial ones of plain data.
Summand = Callable[[Rows, OrderedMap], Sequence[Any]]
Change = Callable[[Rows], Rows]


class Pieces(Protocol):
    def total(self, summand: Summand, map_blocks: OrderedMap) -> list[Any]:
        """Add up the pieces' sums, always in one order. `map_blocks` serves local work."""


@dataclass(frozen=True)
class Stream:
    pieces: Pieces
    n_rows: int
    changes: tuple[Change, ...] = ()

    @classmethod
    def counted(cls, pieces: Pieces, changes: tuple[Change, ...] = ()) -> "Stream":
        """Make a stream, at the cost of one pass to count its rows."""
        return cls(pieces, sum(cls(pieces, 0, changes).total(_count)), changes)

    def __len__(self) -> int:
        return self.n_rows

    def mapped(self, change: Change) -> "Stream":
        """The stream after a change that keeps every row."""
        return replace(self, changes=(*self.changes, change))

    def filtered(self, change: Change) -> "Stream":
        return self.counted(self.pieces, (*self.changes, change))

    def total(self, summand: Summand, map_blocks: OrderedMap = map) -> list[Any]:
        """Sum over all the rows. With no rows, the list is empty."""
        return self.pieces.total(partial(_changed, self.changes, summand), map_blocks)


def _changed(
    changes: tuple[Change, ...], summand: Summand, rows: Rows, map_blocks: OrderedMap
) -> Sequence[Any]:
    for change in changes:
        if len(rows):
            rows = change(rows)
    return summand(rows, map_blocks) if len(rows) else ()


def _count(rows: Rows, map_blocks: OrderedMap) -> tuple[int]:
    return (len(rows),)
