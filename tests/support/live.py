"""Real `spgp serve` and `spgp worker` processes, for tests and benchmarks."""

import json
import os
import signal
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import httpx

SPGP = str(Path(sys.executable).with_name("spgp"))
# With no TLS in use, loading certificates would be most of a request's cost.
PLAIN_HTTP: dict[str, Any] = {"trust_env": False, "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)}
TIMEOUT = 120.0

Found = TypeVar("Found")


def wait_until(condition: Callable[[], Found | None], timeout: float = TIMEOUT) -> Found:
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Still waiting after {timeout} s")
        time.sleep(0.05)
    return found


def environment(overrides: Mapping[str, str] | None = None) -> dict[str, str]:
    """This process's variables, without its own `SPGP_` settings."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("SPGP_")}
    # At the default, lowest priority a fit would starve beside busy test processes.
    return {**inherited, "SPGP_TRAIN_NICENESS": "0", **(overrides or {})}


class Live:
    """A running command, which leads a process group of its own."""

    url = ""  # a server's

    def __init__(self, process: subprocess.Popen[bytes], log_path: Path, data_dir: Path) -> None:
        self.process = process
        self.pid = process.pid
        self.log_path = log_path
        self.data_dir = data_dir

    def log(self) -> str:
        return self.log_path.read_text()

    def records(self, **fields: object) -> list[dict[str, Any]]:
        """The log's JSON lines that have these values."""
        whole_lines = self.log().split("\n")[:-1]
        records = (json.loads(line) for line in whole_lines if line.startswith("{"))
        return [record for record in records if fields.items() <= record.items()]

    def wait_for(self, condition: Callable[[], Found | None]) -> Found:
        """As `wait_until`, but a failure shows the log, and comes at once if the command ends."""

        def while_running() -> Found | None:
            if self.process.poll() is not None:
                raise RuntimeError(f"The command ended:\n{self.log()}")
            return condition()

        try:
            return wait_until(while_running)
        except TimeoutError as error:
            raise TimeoutError(f"{error}:\n{self.log()}") from None

    def child_pids(self, role: str) -> list[int]:
        """Every "api" or "worker" process that a server has started, oldest first."""
        return [record["child_pid"] for record in self.records(role=role)]

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait(TIMEOUT)

    def kill_all(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.process.wait()


@contextmanager
def live_service(
    *flags: str,
    data_dir: Path | None = None,
    env: Mapping[str, str] | None = None,
    cwd: Path | None = None,
    executable: str = SPGP,
) -> Iterator[Live]:
    """`spgp serve` on a free loopback port, once it is ready. Its data is temporary by default."""
    with _running([executable, "serve", "--port", "0", *flags], data_dir, env, cwd) as live:
        live.url = live.wait_for(lambda: [r["url"] for r in live.records() if "url" in r])[0]
        live.wait_for(lambda: _is_ready(live))
        yield live


@contextmanager
def live_worker(
    *flags: str, data_dir: Path | None = None, env: Mapping[str, str] | None = None
) -> Iterator[Live]:
    """`spgp worker`, once it is ready."""
    with _running([SPGP, "worker", *flags], data_dir, env, None) as live:
        live.wait_for(lambda: live.records(message="Worker ready"))
        yield live


@contextmanager
def _running(
    command: list[str], data_dir: Path | None, env: Mapping[str, str] | None, cwd: Path | None
) -> Iterator[Live]:
    with tempfile.TemporaryDirectory() as scratch:
        data_dir = data_dir or Path(scratch, "data")
        log_path = Path(scratch, "log")
        with log_path.open("ab") as log:
            process = subprocess.Popen(
                [*command, "--data-dir", str(data_dir)],
                env=environment({"TMPDIR": scratch, **(env or {})}),
                cwd=cwd or scratch,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        live = Live(process, log_path, data_dir)
        try:
            yield live
        finally:
            try:
                live.stop()
            finally:
                live.kill_all()


def _is_ready(live: Live) -> bool:
    if any("api process" in record["message"] for record in live.records(level="warning")):
        raise RuntimeError(f"The API did not start:\n{live.log()}")
    try:
        return httpx.get(f"{live.url}/health/ready", timeout=1, **PLAIN_HTTP).is_success
    except httpx.TransportError:
        return False
