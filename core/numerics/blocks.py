"""Rows cut into blocks, and the threads that work through them."""

import math
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from copy import copy
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from core.numerics.arrays import Work

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Smaller blocks would suit the cache better, but threads then lose more in passing the GIL.
_CELLS_PER_BLOCK = 260_000
_ROWS_PER_BLOCK = 1300  # however wide: with fewer, matrix products fall short of their peak rate
_AHEAD = 4  # calls for each thread


def lift(U: Work, dtype: DTypeLike | None = None) -> Work:
    """Points [G, n] with a row of ones below them, and a spare row for their squared norms."""
    lifted = np.empty((len(U) + 2, U.shape[1]), dtype or U.dtype)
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
            yield partial(_map_beside, pool, _AHEAD * threads)


def _map_beside(
    pool: ThreadPoolExecutor,
    most_ahead: int,
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
) -> Iterator[_Result]:
    """Like `pool.map`, but the caller works too: waking a thread can take as long as a block.

    Results wait in memory for those before them, so only `most_ahead` calls are ever begun early.
    """
    coming = iter(items)
    calls = deque((pool.submit(function, item), item) for item in islice(coming, most_ahead))
    own: dict[Future[_Result], _Result] = {}
    try:
        while calls:
            first, _ = calls[0]
            for call, item in calls:
                if first.done():
                    break
                if call not in own and call.cancel():  # no other thread has begun it
                    own[call] = function(item)
            result = own.pop(first) if first.cancelled() else first.result()
            calls.popleft()
            calls.extend((pool.submit(function, item), item) for item in islice(coming, 1))
            yield result
    finally:
        # After a failure, no call may go on writing to arrays that the next map will use.
        wait([call for call, _ in calls if not call.cancel()])


def _set_up_numpy() -> None:
    """Change two of NumPy's settings, which each thread has for itself."""
    np.seterr(all="ignore")  # a wild step may overflow; the caller checks the result
    np.setbufsize(256)  # with room for several rows, NumPy copies what it could broadcast


def add_up(parts: Iterable[Sequence[Any]]) -> list[Any]:
    """Sum tuples entry by entry, in order. Some may be empty."""
    total: list[Any] = []
    for part in parts:
        for index, value in enumerate(part if total else ()):
            total[index] += value
        total = total or list(map(copy, part))
    return total


class Scratch(threading.local):
    """Work arrays that each thread reuses, since fresh ones cost a page fault every 4 kB."""

    def __init__(self) -> None:
        self._buffers: dict[str, Work] = {}

    def array(self, name: str, shape: tuple[int, ...], dtype: DTypeLike) -> Work:
        size, buffer = math.prod(shape), self._buffers.get(name)
        if buffer is None or buffer.size < size or buffer.dtype != dtype:
            buffer = self._buffers[name] = np.empty(size, dtype)
        return buffer[:size].reshape(shape)
