"""Rows cut into cache-sized blocks, and the threads that work through them."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from core.arrays import Array

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_CELLS_PER_BLOCK = 80_000
_FEWEST_ROWS_PER_BLOCK = 512  # below this, matrix products fall short of their peak rate


@dataclass(frozen=True)
class Block:
    """Some rows, stored by column so that they match the columns of K_MN."""

    X: Array  # [D, B]
    y: Array  # [B]

    @cached_property
    def squares(self) -> Array:
        return self.X * self.X


def block_slices(rows: int, width: int) -> list[slice]:
    """Equal runs of rows for arrays of `width` cells a row.

    The cut ignores the number of threads, so that sums round alike however many there are.
    """
    count = math.ceil(rows / max(_CELLS_PER_BLOCK // width, _FEWEST_ROWS_PER_BLOCK))
    if count > 1:
        count += count % 2
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


def split_rows(X: Array, y: Array, pseudo_inputs: int) -> list[Block]:
    width = max(pseudo_inputs, X.shape[1] // 5)
    return [Block(np.ascontiguousarray(X[s].T), y[s]) for s in block_slices(len(y), width)]


class OrderedMap(Protocol):
    """The built-in `map`, or one that spreads the calls over threads."""

    def __call__(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], /
    ) -> Iterator[_Result]: ...


@contextmanager
def thread_map(threads: int) -> Iterator[OrderedMap]:
    if threads == 1:
        yield map
        return
    with ThreadPoolExecutor(threads, initializer=_quieten) as pool:
        yield pool.map


def _quieten() -> None:
    # NumPy's error state is per thread. A wild step may overflow; the caller checks the result.
    np.seterr(all="ignore")


def add_up(parts: Iterator[tuple[Any, ...]]) -> list[Any]:
    """Sum tuples entry by entry, in order, into the first one's arrays."""
    total = list(next(parts))
    for part in parts:
        for index, value in enumerate(part):
            total[index] += value
    return total


class Scratch(threading.local):
    """Work arrays that each thread reuses, since fresh ones cost a page fault every 4 kB."""

    def __init__(self) -> None:
        self._buffers: dict[str, Array] = {}

    def array(self, name: str, shape: tuple[int, int]) -> Array:
        size = shape[0] * shape[1]
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = np.empty(size)
        return self._buffers[name][:size].reshape(shape)
