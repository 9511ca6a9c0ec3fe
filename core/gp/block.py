"""A block of rows, in the layout and precision in which the sparse objective reads it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from core.data.rows import Rows
from core.numerics.arrays import Array, Work
from core.numerics.blocks import lift

_Result = TypeVar("_Result")


class Block:
    """Some rows in one precision, stored by column so that they match the columns of K_MN."""

    def __init__(self, rows: Rows, mapped: int, dtype: DTypeLike) -> None:
        self.rows, self._dtype = rows, dtype
        self.lifted = lift(rows.X[:, :mapped].T, dtype)  # [D + 2, B]
        self.X, self.y = self.lifted[:-2], self.cast(rows.y)
        self._known: dict[object, Any] = {}

    def cast(self, values: Work) -> Work:
        return values.astype(self._dtype, copy=False)

    def once(self, key: object, compute: Callable[[Array], _Result]) -> _Result:
        """Cache a function of the columns that no iteration changes. It gives one array or more."""
        if key not in self._known:
            made: Any = compute(np.ascontiguousarray(self.rows.X.T))
            is_many = isinstance(made, tuple)
            self._known[key] = made._make(map(self.cast, made)) if is_many else self.cast(made)
        result: _Result = self._known[key]
        return result

    @cached_property
    def squares(self) -> Work:
        return self.X * self.X
