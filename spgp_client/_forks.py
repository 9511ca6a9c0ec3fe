"""Keeps a forked child away from its parent's sockets, locks and duties."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

Value = TypeVar("Value")

# A fork waits for this lock. It guards steps that a child must not inherit half done: an import,
# whose own lock would never be released there, and the start of a subprocess.
no_fork = threading.RLock()

_depth = 0  # how many forks lie between this process and the one that imported the client


def _enter_child() -> None:
    global _depth
    _depth += 1
    with suppress(RuntimeError):  # a fork made in C may run this hook without the one before
        no_fork.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=no_fork.acquire, after_in_parent=no_fork.release, after_in_child=_enter_child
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
