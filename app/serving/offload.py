"""Keeps heavy work from delaying the small requests beside it.

A thread is enough while each step is short. Parsing a large body holds the interpreter's lock
for as long as it takes, so that goes to a helper process, which also runs at low priority.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from enum import IntEnum
from queue import LifoQueue
from typing import TypeVar, TypeVarTuple

from app.errors import ServiceError
from app.model.abandonment import AbandonedError, run_until
from app.serving.helper import Helper, HelperDiedError

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

Departure = Callable[[], Awaitable[None]]  # returns once the caller has gone

THREADS = 2
HELPERS = 2
_UNWATCHED_SECONDS = 0.02  # most work ends sooner, and is spared the cost of watching its caller


class Weight(IntEnum):
    LIGHT = 0  # quicker than the hop to a thread
    MEDIUM = 1
    HEAVY = 2


class Offloader:
    def __init__(self) -> None:
        # Not the pool that waits on the database, which may be stuck while that is away.
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="rows")
        self._minders = ThreadPoolExecutor(HELPERS, thread_name_prefix="helper")
        # The last one used goes first, since it is running and likely to hold the model.
        self._idle = LifoQueue[Helper]()
        for _ in range(HELPERS):
            self._idle.put(Helper())

    async def run(
        self,
        weight: Weight,
        work: Callable[[*Arguments], Result],
        *arguments: *Arguments,
        departure: Departure | None = None,
    ) -> Result:
        """Do `work`, which must change nothing, where its weight suits.

        If the caller departs or this task is canceled, the work is stopped, or never begun.
        """
        if weight is Weight.LIGHT:
            return work(*arguments)
        abandoned = threading.Event()
        if weight is Weight.MEDIUM:
            begun = self._threads.submit(lambda: run_until(abandoned.is_set, work, *arguments))
        else:
            begun = self._minders.submit(lambda: self._in_helper(abandoned, work, *arguments))
        result = asyncio.wrap_future(begun)

        async def give_up(departure: Departure) -> None:
            await departure()
            abandoned.set()
            result.cancel()

        def start_watching() -> None:
            if departure:
                watches.append(asyncio.create_task(give_up(departure)))

        watches: list[asyncio.Task[None]] = []
        timer = asyncio.get_running_loop().call_later(_UNWATCHED_SECONDS, start_watching)
        try:
            return await result
        except asyncio.CancelledError:
            if abandoned.is_set():
                raise AbandonedError from None
            abandoned.set()
            raise
        finally:
            timer.cancel()
            for watch in watches:
                watch.cancel()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._minders.shutdown(cancel_futures=True)
        while not self._idle.empty():
            self._idle.get().close()

    def _in_helper(
        self, abandoned: threading.Event, work: Callable[[*Arguments], Result], *given: *Arguments
    ) -> Result:
        helper = self._idle.get()
        try:
            # A helper may have died while idle. If a new one dies too, this request is to blame.
            for _ in range(2):
                with suppress(HelperDiedError):
                    return helper.call(abandoned, work, *given)
        finally:
            self._idle.put(helper)
        raise ServiceError(
            "damaged_file",
            "Reading this body crashed twice: it is damaged, or takes more memory than the "
            "server has. Save the table again, or send fewer rows at a time.",
        )
