"""Rows cut into blocks, and the threads that work through them."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from core.numerics.arrays import Array
from core.rows import Rows

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Smaller blocks would suit the cache better, but threads then lose more in passing the GIL.
_CELLS_PER_BLOCK = 260_000
_ROWS_PER_BLOCK = 1300  # however wide: with fewer, matrix products fall short of their peak rate


class Block:
    """Some rows, stored by column so that they match the columns of K_MN."""

    def __init__(self, rows: Rows, mapped: int, *, remembers: bool) -> None:
        self.lifted = lift(rows.X[:, :mapped].T)  # [D + 2, B]
        self.X, self.y, self._codes = self.lifted[:-2], rows.y, rows.X[:, mapped:].T.copy()
        self.rows = replace(rows, X=self.X.T)  # without a second copy of the inputs
        self._known: dict[object, Any] | None = {} if remembers else None

    def once(self, key: object, compute: Callable[[Array], _Result]) -> _Result:
        """A function of all the columns that no iteration changes, kept if memory allows."""
        known = {} if self._known is None else self._known
        if key not in known:
            known[key] = compute(np.vstack([self.X, self._codes]))
        result: _Result = known[key]
        return result

    @cached_property
    def squares(self) -> Array:
        return self.X * self.X


def lift(U: Array) -> Array:
    """Points [G, n] with a row of ones below them, and a spare row for their squared norms."""
    lifted = np.empty((len(U) + 2, U.shape[1]))
    lifted[:-2], lifted[-2:] = U, 1.0
    return lifted


def block_slices(rows: int, width: int) -> list[slice]:
    """Equal runs of rows for arrays of `width` cells a row.

    The cut ignores the number of threads, so that sums round alike however many there are.
    """
    count = math.ceil(rows / max(_CELLS_PER_BLOCK // width, _ROWS_PER_BLOCK))
    if 2 * rows * width > _CELLS_PER_BLOCK:  # worth sharing, so cut it evenly for two threads
        count = min(count + count % 2, rows)
    return [slice(rows * i // count, rows * (i + 1) // count) for i in range(count)]


class OrderedMap(Protocol):
    """The built-in `map`, or one that spreads the calls over threads."""

    def __call__(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], /
    ) -> Iterator[_Result]: ...


@contextmanager
def thread_map(threads: int) -> Iterator[OrderedMap]:
    with np.errstate():  # which undoes the set-up for the calling thread
        _set_up_numpy()
        if threads == 1:
            yield map
            return
        with ThreadPoolExecutor(threads - 1, initializer=_set_up_numpy) as pool:
            yield partial(_map_beside, pool)


def _map_beside(
    pool: ThreadPoolExecutor, function: Callable[[_Item], _Result], items: Iterable[_Item]
) -> Iterator[_Result]:
    """Like `pool.map`, but the caller works too: waking a thread can take as long as a block."""
    waiting = deque(enumerate(items))
    calls = {index: pool.submit(function, item) for index, item in waiting}
    own: dict[int, _Result] = {}
    try:
        for wanted in range(len(calls)):
            while waiting and not calls[wanted].done():
                index, item = waiting.popleft()
                if index >= wanted and calls[index].cancel():  # no other thread has begun it
                    own[index] = function(item)
            call = calls.pop(wanted)
            yield own.pop(wanted) if call.cancelled() else call.result()
    finally:
        # After a failure, no call may go on writing to arrays that the next map will use.
        wait([call for call in calls.values() if not call.cancel()])


def _set_up_numpy() -> None:
    """Both settings are per thread."""
    np.seterr(all="ignore")  # a wild step may overflow; the caller checks the result
    np.setbufsize(256)  # with room for several rows, NumPy copies what it could broadcast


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

    def array(self, name: str, shape: tuple[int, ...]) -> Array:
        size = math.prod(shape)
        if name not in self._buffers or self._buffers[name].size < size:
            self._buffers[name] = np.empty(size)
        return self._buffers[name][:size].reshape(shape)
