"""What a fit is given."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from core.numerics.arrays import Array, Indices

# number     a value on a line
# gap        1 where a column had no value
# indicator  1 for one level of a category
# summary    a level's count, or its effect on the target as judged from other rows
# level      a level's code: from 0, the commonest first, or GAP or UNSEEN. Kernels never see it
InputKind = Literal["number", "gap", "indicator", "summary", "level"]

GAP, UNSEEN = -1, -2


@dataclass(frozen=True)
class Input:
    column: int  # inputs that were made of one column of the table share this
    kind: InputKind = "number"


@dataclass(frozen=True, eq=False)
class Rows:
    """Finite inputs X [n, D] and their targets y [n]."""

    X: Array
    y: Array
    described: tuple[Input, ...] = ()  # if empty, each input is a column of numbers

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: Indices | slice) -> "Rows":
        """Some of the rows, with all that belongs to them."""
        return replace(self, X=self.X[which], y=self.y[which])

    @property
    def n_inputs(self) -> int:
        return int(self.X.shape[1])

    @property
    def inputs(self) -> tuple[Input, ...]:
        return self.described or tuple(map(Input, range(self.n_inputs)))

    def joined(self, more: "Rows") -> "Rows":
        return replace(self, X=np.vstack([self.X, more.X]), y=np.concatenate([self.y, more.y]))
