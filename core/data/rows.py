"""What a fit is given, and what may be said of rows to predict."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from core.numerics.arrays import Array, Indices, Mask

# Queued jobs store these names.
# number     a value on a line
# gap        1 where a column's value was missing
# indicator  1 for one level of a category
# summary    a category's target encoding, which the log count of each level may follow
# level      a level's code: from 0, the commonest first, or MISSING or UNSEEN. No kernel reads it
# holiday    the days since the nearest date of one holiday, which are negative before it
InputKind = Literal["number", "gap", "indicator", "summary", "level", "holiday"]
Part = Literal["weight", "noise_sd", "group", "number"]

MISSING, UNSEEN = -1, -2
_NAMED_ROWS = 20
# The optional parts of `Rows`, and what a row has that lacks one.
PARTS: dict[Part, float] = {"weight": 1.0, "noise_sd": 0.0, "group": MISSING, "number": 0.0}


@dataclass(frozen=True)
class Input:
    column: int  # inputs that were made of one column of the table share this
    kind: InputKind = "number"
    is_group: bool = False
    is_time: bool = False  # then the rows are in its order
    periods: tuple[float, ...] = ()  # of the seasons that a time may have, in its own units
    is_date: bool = False  # the time is in seconds since 1970, on the table's own clock


class Uncertainty(NamedTuple):
    """Why some rows' targets are less sure than their inputs suggest."""

    unknown: Indices | None = None  # the missing-value mask [n, D]: MISSING, UNSEEN or else 0
    noise_sd: Array | None = None


CERTAIN = Uncertainty()


@dataclass(frozen=True, eq=False)
class Rows:
    """Finite inputs X [n, D] and their targets y [n]."""

    X: Array
    y: Array
    described: tuple[Input, ...] = ()  # if empty, each input is a column of numbers
    weight: Array | None = None  # positive, with a mean of 1 in the table that was trained on
    noise_sd: Array | None = None  # known measurement error, in the target's units
    group: Array | None = None  # a code, or MISSING for a row that stands alone
    number: Array | None = None  # in the table as it was sent, if that had other rows too

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: Indices | Mask | slice) -> "Rows":
        """Select some of the rows, with all that belongs to them."""
        parts = {name: values[which] for name, values in self.parts.items()}
        return self._with(self.X[which], self.y[which], parts)

    @property
    def parts(self) -> dict[Part, Array]:
        """The optional parts that these rows have, by name."""
        return {name: values for name in PARTS if (values := getattr(self, name)) is not None}

    def part(self, name: Part) -> Array:
        """An optional part, filled with its default if these rows lack it."""
        return self.parts.get(name, np.broadcast_to(float(PARTS[name]), len(self)))

    @property
    def n_inputs(self) -> int:
        return int(self.X.shape[1])

    @property
    def inputs(self) -> tuple[Input, ...]:
        return self.described or tuple(map(Input, range(self.n_inputs)))

    @property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(noise_sd=self.noise_sd)

    @property
    def time_input(self) -> int | None:
        return next((j for j, given in enumerate(self.described) if given.is_time), None)

    @property
    def group_input(self) -> int | None:
        return next((j for j, given in enumerate(self.described) if given.is_group), None)

    def locate(self, which: Indices) -> str:
        """Name some rows and their targets for a user, as in "rows 2 (9999) and 5 (-1)"."""
        first = which[:_NAMED_ROWS]
        numbers = first + 1 if self.number is None else self.number[first]
        named = [f"{n:.0f} ({y:g})" for n, y in zip(numbers, self.y[first], strict=True)]
        named += [f"{len(which) - len(first)} more"] * (len(which) > len(first))
        listed = " and ".join(filter(None, [", ".join(named[:-1]), named[-1]]))
        return f"row{'s' * (len(which) > 1)} {listed}"

    def joined(self, *more: "Rows") -> "Rows":
        every = (self, *more)
        names = {name for rows in every for name in rows.parts}
        parts = {name: np.concatenate([rows.part(name) for rows in every]) for name in names}
        X, y = np.vstack([rows.X for rows in every]), np.concatenate([rows.y for rows in every])
        return self._with(X, y, parts)

    def _with(self, X: Array, y: Array, parts: dict[Part, Array]) -> "Rows":
        return Rows(X, y, self.described, *map(parts.get, PARTS))


def inputs_by_column(inputs: tuple[Input, ...]) -> list[Indices]:
    """The places of the inputs that were made of each column of the table."""
    columns: dict[int, list[int]] = {}
    for j, given in enumerate(inputs):
        columns.setdefault(given.column, []).append(j)
    return [np.array(places) for places in columns.values()]
