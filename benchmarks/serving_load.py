"""Bounded load from wrk, and the servers that ours is compared with. All on loopback."""

import json
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import numpy as np
from fastapi import FastAPI

from app.processes.threads import KEEP_FREED_MEMORY, blas_environment
from benchmarks import peers
from core.numerics.arrays import Array
from tests.support.live import wait_until

CONNECTIONS = 8
MLSERVER = ("mlserver==1.7.1", "mlserver-sklearn==1.7.1", "httptools")

_POST = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
wrk.body = io.open("body.json"):read("*a")
"""
_REPORT = """
done = function(summary, latency)
  local e = summary.errors
  io.write(string.format("[%d, %d, %d, %d]\\n", summary.requests, summary.duration,
    latency:percentile(99), e.connect + e.read + e.write + e.status + e.timeout))
end
"""

empty_app = FastAPI()


@empty_app.post("/empty")
async def empty() -> dict[str, float]:
    return {}


@dataclass(frozen=True)
class Call:
    url: str
    body: object = None  # None for a GET


@dataclass(frozen=True)
class Load:
    per_second: float
    p99_ms: float
    failed: int


def load(call: Call, seconds: int) -> Load:
    """Repeat one request on `CONNECTIONS` connections, as fast as it is answered."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "body.json").write_text(json.dumps(call.body))
        Path(scratch, "load.lua").write_text(_REPORT + ("" if call.body is None else _POST))
        flags = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "--timeout=10s", "-sload.lua"]
        printed = subprocess.check_output(["wrk", *flags, call.url], cwd=scratch, text=True)
    requests, microseconds, p99, failed = json.loads(printed.splitlines()[-1])
    return Load(requests / microseconds * 1e6, p99 / 1e3, failed)


@contextmanager
def empty_fastapi() -> Iterator[str]:
    """The address of a route that reads nothing, logs nothing and returns `{}`."""
    port = _free_port()
    command = [sys.executable, "-m", "uvicorn", f"{__name__}:empty_app", "--port", str(port)]
    with _server([*command, "--no-access-log", "--no-server-header"], port, "/docs") as url:
        yield f"{url}/empty"


@contextmanager
def mlserver(X: Array, y: Array) -> Iterator[str]:
    """The address at which MLServer predicts with an exact Gaussian process on these rows."""
    python, port = peers.peer_python("mlserver", MLSERVER), _free_port()
    script = Path(peers.__file__).with_name("mlserver_gp.py")
    with tempfile.TemporaryDirectory() as scratch:
        rows = Path(scratch, "rows.npz")
        np.savez(rows, X=X, y=y)
        command = [python, script, rows, port, _free_port()]
        with _server(command, port, "/v2/models/gp/ready") as url:
            yield f"{url}/v2/models/gp/infer"


@contextmanager
def _server(command: Sequence[object], port: int, ready_path: str) -> Iterator[str]:
    url = f"http://127.0.0.1:{port}"
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            list(map(str, command)),
            env=os.environ | blas_environment(1) | KEEP_FREED_MEMORY,  # as in our own API process
            stdout=log,
            stderr=log,
        )

        def is_ready() -> bool:
            if process.poll() is not None:
                log.seek(0)
                raise RuntimeError(f"The server did not start:\n{log.read().decode()}")
            try:
                return httpx.get(url + ready_path, trust_env=False).is_success
            except httpx.TransportError:
                return False

        try:
            wait_until(is_ready)
            yield url
        finally:
            process.terminate()
            process.wait()


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])
