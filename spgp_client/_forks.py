"""Keeps a forked child away from its parent's sockets, locks and duties."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Generic, TypeVar

Value = TypeVar("Value")

# A fork waits for this lock. It guards steps that a child must not inherit half done: an import,
# whose own lock would never be released there, and the start of a subprocess.
no_fork = threading.RLock()

_depth = 0  # how many forks lie between this process and the one that imported the client

_running: dict[AbstractContextManager[bool], int] = {}  # a held lock for each block, and its thread


@contextmanager
def delaying_forks() -> Iterator[None]:
    """Make a fork wait for this block, which many threads may be in at once.

    It guards work that takes other libraries' locks. That work must not take `no_fork`.
    """
    unfinished = threading.Lock()
    with unfinished:
        try:
            with no_fork:
                _running[unfinished] = threading.get_ident()
            yield
        finally:
            _running.pop(unfinished, None)


def _before_fork() -> None:
    no_fork.acquire()
    for unfinished, thread in _running.copy().items():
        if thread != threading.get_ident():  # a signal's handler may fork inside a block
            with unfinished:
                pass


def _enter_child() -> None:
    global _depth
    _depth += 1
    _running.clear()
    with suppress(RuntimeError):  # a fork made in C may run this hook without the one before
        no_fork.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=no_fork.release, after_in_child=_enter_child
    )


def this_process() -> tuple[int, int]:
    """Tell this process from all its ancestors.

    Both parts are needed: an ended ancestor's id can be reused, and a fork made in C runs no hook.
    """
    return os.getpid(), _depth


class PerProcess(Generic[Value]):
    """A value that each process makes for itself on first use, and that its threads share.

    A child never touches the inherited value, whose locks may have been held at the fork.
    """

    def __init__(self, make: Callable[[], Value]) -> None:
        self._make = make
        self._values: dict[tuple[int, int], Value] = {}

    def get(self) -> Value:
        if (process := this_process()) not in self._values:
            with no_fork:
                if process not in self._values:
                    self._values[process] = self._make()
        return self._values[process]

    def peek(self) -> Value | None:
        """Return this process's value, or None if it has not made one."""
        return self._values.get(this_process())
