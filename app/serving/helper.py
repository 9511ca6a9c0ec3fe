"""A process that does one call at a time, and can be made to give it up.

`ProcessPoolExecutor` can neither reach a running call, nor lose one process and keep the others.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import TypeVar, TypeVarTuple

from app.model.abandonment import AbandonedError, run_until

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

NICENESS = 5  # enough to yield to small requests, and not so much as to starve
GRACE_SECONDS = 2.0  # about what a replacement takes to start
_POLL_SECONDS = 0.05
_STOP = None


class HelperDiedError(Exception):
    """The process ended before it answered."""


class Helper:
    """A process for one thread to use, started at the first call and again after any death."""

    def __init__(self) -> None:
        self._running: tuple[multiprocessing.context.SpawnProcess, Connection] | None = None

    def call(
        self, abandoned: threading.Event, work: Callable[[*Arguments], Result], *given: *Arguments
    ) -> Result:
        """Do `work` in the process. Once `abandoned` is set, it stops by itself or is killed."""
        pipe = self._connect()
        try:
            pipe.send((work, given))
            pipe.recv()  # it has imported what it needs, which a kill would only make it repeat
            while not pipe.poll(_POLL_SECONDS):
                if abandoned.is_set():
                    pipe.send(_STOP)
                    # Reading a file or factorising a matrix has no steps to stop between.
                    if not pipe.poll(GRACE_SECONDS):
                        raise AbandonedError
            outcome: Result | _Failure = pipe.recv()
        except Exception as error:
            self.close()  # what is left in the pipe must not reach the next caller
            if isinstance(error, EOFError | OSError):
                raise HelperDiedError from error
            raise
        if isinstance(outcome, _Failure):
            raise outcome.error
        return outcome

    def close(self) -> None:
        if self._running is not None:
            (process, pipe), self._running = self._running, None
            process.kill()
            process.join()
            pipe.close()

    def _connect(self) -> Connection:
        if self._running is None:
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            with theirs:
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
            self._running = process, ours
        return self._running[1]


class _Failure:
    def __init__(self, error: Exception) -> None:
        # A traceback is not pickled, and the server's log needs it.
        error.add_note("".join(traceback.format_exception(error)))
        self.error = error


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which ends its helpers
    os.nice(NICENESS)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        while True:
            _serve_one(pipe)


def _serve_one(pipe: Connection) -> None:
    if (call := pipe.recv()) is _STOP:  # it was meant for the call that has just ended
        return
    work, given = call
    pipe.send(True)
    try:
        # During a call, the only thing that can arrive is the word to stop.
        pipe.send(run_until(pipe.poll, work, *given))
    except Exception as error:
        pipe.send(_Failure(error))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
