"""Keeps heavy work from delaying the small requests beside it.

A thread is enough while each step is short. Parsing a large body holds the interpreter's lock
for as long as it takes, so that goes to a helper process, which also runs at low priority.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from enum import IntEnum
from typing import TypeVar, TypeVarTuple

from app.errors import ServiceError

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

THREADS = 2
HELPERS = 2
HELPER_NICENESS = 5  # enough to yield to small requests, and not so much as to starve


class Weight(IntEnum):
    LIGHT = 0  # quicker than the hop to a thread
    MEDIUM = 1
    HEAVY = 2


class Offloader:
    def __init__(self) -> None:
        # Not the pool that waits on the database, which may be stuck while that is away.
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="rows")
        self._helpers: ProcessPoolExecutor | None = None

    async def run(
        self, weight: Weight, work: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """Do `work`, which must change nothing, where its weight suits."""
        if weight is Weight.LIGHT:
            return work(*arguments)
        loop = asyncio.get_running_loop()
        if weight is Weight.MEDIUM:
            return await loop.run_in_executor(self._threads, work, *arguments)
        helpers = self._helpers = self._helpers or _start_helpers(HELPERS)
        try:
            return await loop.run_in_executor(helpers, work, *arguments)
        except BrokenProcessPool:
            if self._helpers is helpers:
                self._helpers = None
        # A helper may have died while idle, or of another request. Alone, this one can be blamed.
        own = _start_helpers(1)
        try:
            return await loop.run_in_executor(own, work, *arguments)
        except BrokenProcessPool:
            raise ServiceError(
                "damaged_file",
                "Reading this body crashed twice: it is damaged, or takes more memory than the "
                "server has. Save the table again, or send fewer rows at a time.",
            ) from None
        finally:
            own.shutdown(wait=False)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        if self._helpers is not None:
            self._helpers.shutdown(cancel_futures=True)


def _start_helpers(count: int) -> ProcessPoolExecutor:
    """Each process starts when it is first needed."""
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _prepare_helper)


def _prepare_helper() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends its helpers
    os.nice(HELPER_NICENESS)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
