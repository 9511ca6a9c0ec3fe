"""`spgp serve`: runs the API processes and the workers, and replaces any that die."""

import logging
import os
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from app.processes.lifetime import EXIT_MARGIN_SECONDS, StopSignal, describe_exit, start_module
from app.processes.startup import listen, prepare_database
from app.processes.threads import KEEP_FREED_MEMORY, blas_environment, share_of_cpus
from app.settings import PREFIX, Settings

logger = logging.getLogger(__name__)

# A process that dies this soon after its start is restarted ever more slowly, up to this delay.
_SETTLING_SECONDS = 5.0


class _Child:
    """A supervised child process, which is replaced whenever it dies."""

    def __init__(self, role: str, start: Callable[[], subprocess.Popen[bytes]]) -> None:
        self._role = role
        self._start = start
        self._delay = 0.0
        self._restart_at: float | None = None
        self._launch()

    def keep_alive(self) -> None:
        now = time.monotonic()
        if self._restart_at is None and (status := self._process.poll()) is not None:
            logger.warning("The %s process %s; restarting it", self._role, describe_exit(status))
            self.reap(now)
            if now - self._started_at > _SETTLING_SECONDS:
                self._delay = 0.0
            self._restart_at = now + self._delay
            self._delay = min(2 * self._delay + 0.25, _SETTLING_SECONDS)
        if self._restart_at is not None and now >= self._restart_at:
            self._restart_at = None
            self._launch()

    def terminate(self) -> None:
        self._process.terminate()

    def reap(self, deadline: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(max(0.0, deadline - time.monotonic()))
        with self._process:
            self._process.kill()

    def _launch(self) -> None:
        self._process = self._start()
        self._started_at = time.monotonic()
        logger.info("Process started", extra={"role": self._role, "child_pid": self._process.pid})


def serve(settings: Settings, on_listening: Callable[[str], object] = lambda _: None) -> None:
    """Run until SIGTERM or Ctrl-C, and return once every child has ended."""
    # The socket stays open here, so that requests wait out an API process's restart.
    with listen(settings) as listener, tempfile.TemporaryDirectory(prefix="spgp-") as metrics:
        prepare_database(settings)
        stop = StopSignal()
        children: list[_Child] = []
        try:
            for _ in range(settings.api_workers):
                children.append(_Child("api", partial(_start_api, settings, listener, metrics)))
            for _ in range(settings.train_workers):
                children.append(
                    _Child("worker", partial(_start_worker, settings, uuid.uuid4().hex))
                )
            url = _url(settings.host, listener)
            logger.info("Listening on %s", url, extra={"url": url})
            on_listening(url)
            while not stop.poll():
                for child in children:
                    child.keep_alive()
        finally:
            listener.close()
            for child in children:
                child.terminate()
            deadline = time.monotonic() + settings.shutdown_seconds + EXIT_MARGIN_SECONDS
            for child in children:
                child.reap(deadline)
    logger.info("Stopped")


def _start_api(
    settings: Settings, listener: socket.socket, metrics: str
) -> subprocess.Popen[bytes]:
    # Requests already run side by side. BLAS threads on top of them would only contend.
    threads = blas_environment(1) | {"POLARS_MAX_THREADS": str(share_of_cpus(settings.api_workers))}
    environment = (
        threads
        | KEEP_FREED_MEMORY
        | os.environ
        | settings.to_environment()
        | {"PROMETHEUS_MULTIPROC_DIR": metrics}
    )
    descriptor = listener.fileno()
    return start_module("app.processes.api", [str(descriptor)], environment, pass_fds=[descriptor])


def _start_worker(settings: Settings, worker_id: str) -> subprocess.Popen[bytes]:
    threads = settings.train_threads or share_of_cpus(settings.train_workers)
    environment = settings.to_environment() | {f"{PREFIX}TRAIN_THREADS": str(threads)}
    return start_module("app.processes.worker", [worker_id], environment | blas_environment(1))


def _url(host: str, listener: socket.socket) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}"
