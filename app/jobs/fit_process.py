"""A worker's handle on the process that does its fits."""

import os
import signal
import subprocess
from collections.abc import Callable, Iterable
from contextlib import suppress

from app.jobs.tasks import Message, Order
from app.processes.lifetime import describe_exit, start_module
from app.processes.threads import blas_environment
from app.settings import Settings
from core.report import Progress

_LOWEST_PRIORITY = 19


class JobFailedError(Exception):
    """The job cannot be done, and trying again would not help. The message is for its user."""


class ProcessDiedError(Exception):
    """The process ended without an answer. The message says how."""


class FitProcess:
    """The fitting process starts at once, so that its imports are done before a job comes."""

    def __init__(self, settings: Settings, threads: int) -> None:
        # Ctrl-C and service managers signal the whole group, but the worker decides what becomes
        # of a fit. The child inherits this mask, so it is deaf to them from its first instant.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            self._process = start_module(
                "app.jobs.fit_program",
                [settings.log_level],
                blas_environment(threads),
                stdout=subprocess.PIPE,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _lower_priority(self._process.pid, settings.train_niceness)

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def fit(
        self,
        order: Order,
        data: Iterable[bytes],
        on_progress: Callable[[Progress], None],
        on_checkpoint: Callable[[bytes], None],
    ) -> bytes:
        """Send the order and its data, and wait for the model file."""
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin is not None
        assert stdout is not None
        # If the process stops reading, its output or its exit status tells why.
        with suppress(BrokenPipeError):
            stdin.write(order.model_dump_json().encode() + b"\n")
            stdin.writelines(data)
            stdin.flush()
        while (line := stdout.readline()).endswith(b"\n"):
            message = Message.model_validate_json(line)
            if message.progress is not None:
                on_progress(message.progress)
            elif (size := message.checkpoint_bytes) is not None:
                if len(checkpoint := stdout.read(size)) == size:
                    on_checkpoint(checkpoint)
            elif message.model_bytes is None:
                raise JobFailedError(message.error)
            elif len(model_file := stdout.read(message.model_bytes)) == message.model_bytes:
                return model_file
        raise ProcessDiedError(describe_exit(self._process.wait()))

    def kill(self) -> None:
        """Kill the process, from any thread. A `fit` under way raises `ProcessDiedError`."""
        self._process.kill()

    def close(self) -> None:
        with suppress(BrokenPipeError), self._process:
            self._process.kill()


def _lower_priority(pid: int, niceness: int) -> None:
    """Let predictions have the CPU first. Some sandboxes refuse, and the fit is no less right."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
        if niceness == _LOWEST_PRIORITY and hasattr(os, "SCHED_IDLE"):
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
