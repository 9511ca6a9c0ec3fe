"""Starting child processes, and making sure that none outlives its parent.

A child's standard input is a pipe that its parent holds open. However the parent ends, `kill -9`
included, the system closes that pipe, and the child notices.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence

_POLL_SECONDS = 0.1
# What a process may take to exit, over and above `shutdown_seconds`.
EXIT_MARGIN_SECONDS = 3.0


def start_module(
    module: str,
    arguments: Sequence[str],
    environment: Mapping[str, str],
    *,
    stdout: int | None = None,
    pass_fds: Sequence[int] = (),
) -> subprocess.Popen[bytes]:
    # -P keeps the working directory, where users have their own `app` and `core`, off the path.
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env={**os.environ, **environment},
        stdin=subprocess.PIPE,
        stdout=stdout,
        pass_fds=pass_fds,
    )


def _when_parent_ends(action: Callable[[], object]) -> None:
    """Run `action` once the parent process has ended, which closes standard input.

    The caller must be a child of `start_module` with nothing more to read from its parent.
    """

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        action()

    threading.Thread(target=watch, daemon=True).start()


def stop_with_parent(shutdown_seconds: float) -> None:
    """Treat the parent's death as a SIGTERM, and Ctrl-C as no cause for a traceback."""

    def stop() -> None:
        exit_within(shutdown_seconds + EXIT_MARGIN_SECONDS)
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _when_parent_ends(stop)


def exit_within(seconds: float) -> None:
    """End this process after `seconds`, whatever its other threads are waiting for."""
    timer = threading.Timer(seconds, os._exit, [1])
    timer.daemon = True
    timer.start()


def describe_exit(status: int) -> str:
    """Describe an exit status in words that can follow "the process" in a message."""
    if status >= 0:
        return f"exited with code {status}"
    if status == -signal.SIGKILL:
        return "was killed by SIGKILL (signal 9), as happens when memory runs out"
    return f"was killed by signal {-status} ({signal.strsignal(-status)})"


class StopSignal:
    """Notes SIGTERM and Ctrl-C. A plain flag, because a signal handler must take no lock."""

    def __init__(self) -> None:
        self.received = False
        signal.signal(signal.SIGINT, self._note)
        signal.signal(signal.SIGTERM, self._note)

    def wait(self) -> None:
        while not self.poll():
            pass

    def poll(self) -> bool:
        """Sleep for a moment, and say whether the signal has come."""
        time.sleep(_POLL_SECONDS)
        return self.received

    def _note(self, *_: object) -> None:
        self.received = True
