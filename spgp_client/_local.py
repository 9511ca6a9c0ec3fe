"""A private service in a child process, so that a notebook or a script needs no server."""

import atexit
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from spgp_client._client import Client
from spgp_client._errors import NoAnswerError

_HOME = Path(__file__).resolve().parents[1]
_SETTINGS = {
    "SPGP_HOST": "127.0.0.1",
    "SPGP_PORT": "0",
    "SPGP_API_WORKERS": "1",
    "SPGP_TRAIN_WORKERS": "1",
    "SPGP_PREDICT_KEY": "",
    "SPGP_SHUTDOWN_SECONDS": "2",
    "SPGP_TRAIN_NICENESS": "0",  # its only user is waiting for the fit
    "SPGP_LOG_LEVEL": "error",
}


@contextmanager
def local() -> Iterator[Client]:
    """A client of a service of its own, on loopback. It and its models end with the block."""
    with _service() as (client, _):
        yield client


@contextmanager
def _service() -> Iterator[tuple[Client, subprocess.Popen[bytes]]]:
    if not (_HOME / "app" / "processes" / "private.py").is_file():
        raise NoAnswerError(
            "A private service needs spgp-service, and only spgp-client is installed. Install "
            "spgp-service in its place, or give the `url` of a server."
        )
    key = secrets.token_hex(24)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "app.processes.private", str(os.getpid())],
            env=_environment() | {"SPGP_API_KEY": key},
            stdin=subprocess.PIPE,  # closed by the system, however this program ends
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,  # an interrupted notebook cell must not stop it
        ) as process,
    ):
        try:
            assert process.stdout
            if not (url := process.stdout.readline().decode().strip()):
                log.seek(0)
                cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise NoAnswerError(f"The private service did not start: {cause}")
            with Client(url, key) as client:
                yield client, process
        finally:
            process.terminate()


def _environment() -> dict[str, str]:
    """This program's, without the folders in which it has an `app` or a `core` of its own."""
    entries = path.split(os.pathsep) if (path := os.environ.get("PYTHONPATH")) else []
    folders = (Path(entry).resolve() for entry in entries)
    safe = [str(folder) for folder in folders if not _hides_the_server(folder)]
    # joblib says in this way how many threads each of its workers may use.
    threads = {"SPGP_TRAIN_THREADS": os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]}
    return threads | dict(os.environ) | _SETTINGS | {"PYTHONPATH": os.pathsep.join(safe)}


def _hides_the_server(folder: Path) -> bool:
    modules = (name + end for name in ("app", "core", "models_store") for end in ("", ".py"))
    return folder != _HOME and any((folder / module).exists() for module in modules)


_shared: dict[int, tuple[Client, subprocess.Popen[bytes]]] = {}  # by process, since one may fork
_starting = threading.Lock()


def shared_client() -> Client:
    """Of a private service that starts when first needed, and lasts as long as this process."""
    with _starting:
        if (pid := os.getpid()) not in _shared or _shared[pid][1].poll() is not None:
            stack = ExitStack()
            _shared[pid] = stack.enter_context(_service())
            atexit.register(lambda: stack.close() if os.getpid() == pid else None)
        return _shared[pid][0]
