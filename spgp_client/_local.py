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
from dataclasses import dataclass, field
from pathlib import Path

from spgp_client._client import Client
from spgp_client._errors import NoAnswerError
from spgp_client._forks import PerProcess, no_fork, this_process

_WINDOWS = sys.platform == "win32"
HOME = Path(__file__).resolve().parents[1]
SERVER_PACKAGES = ("app", "core", "models_store")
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
    """Start a private service on loopback, and give its client. Its models end with the block."""
    with _service() as (client, _):
        yield client


def has_server() -> bool:
    """Tell whether this client came with spgp-service, and not alone as spgp-client."""
    return (HOME / "app" / "processes" / "private.py").is_file()


@contextmanager
def _service() -> Iterator[tuple[Client, subprocess.Popen[bytes]]]:
    if _WINDOWS:
        raise NoAnswerError(
            "A private service does not run on Windows. Run spgp-service in Docker or WSL, and "
            "give its `url` to `Client` or `SPGPRegressor`."
        )
    if not has_server():
        raise NoAnswerError(
            "A private service needs spgp-service, and only spgp-client is installed. Install "
            "spgp-service in its place, or give the `url` of a server."
        )
    key, owner = secrets.token_hex(24), this_process()

    def stop(process: subprocess.Popen[bytes]) -> None:
        if this_process() == owner:  # a fork that leaves the block must not end its parent's
            with process:
                process.terminate()

    with tempfile.TemporaryFile() as log, ExitStack() as stack:
        with no_fork:  # a fork would hold open the pipe whose closing `Popen` waits for
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "app.processes.private", str(os.getpid())],
                env=_environment() | {"SPGP_API_KEY": key},
                stdin=subprocess.PIPE,  # closed by the system, however this program ends
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,  # an interrupted notebook cell must not stop it
            )
            stack.callback(stop, process)
        assert process.stdout
        if not (url := process.stdout.readline().decode().strip()):
            log.seek(0)
            cause = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise NoAnswerError(f"The private service did not start: {cause}")
        with Client(url, key) as client:
            yield client, process


def _environment() -> dict[str, str]:
    """Return the service's variables. Its path lacks folders with another `app` or `core`."""
    entries = path.split(os.pathsep) if (path := os.environ.get("PYTHONPATH")) else []
    folders = (Path(entry).resolve() for entry in entries)
    safe = [str(folder) for folder in folders if not _hides_the_server(folder)]
    # joblib says in this way how many threads each of its workers may use.
    threads = {"SPGP_TRAIN_THREADS": os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]}
    return threads | dict(os.environ) | _SETTINGS | {"PYTHONPATH": os.pathsep.join(safe)}


def _hides_the_server(folder: Path) -> bool:
    modules = (name + end for name in SERVER_PACKAGES for end in ("", ".py"))
    return folder != HOME and any((folder / module).exists() for module in modules)


@dataclass
class _SharedService:
    """The private service that the regressors and loaded models of one process share."""

    starting: threading.Lock = field(default_factory=threading.Lock)
    running: tuple[Client, subprocess.Popen[bytes]] | None = None


_shared = PerProcess(_SharedService)


def shared_client() -> Client:
    """Return the client of this process's private service, which starts when first needed."""
    shared = _shared.get()
    with shared.starting:
        if shared.running is None or shared.running[1].poll() is not None:
            stack = ExitStack()
            atexit.register(stack.close)
            shared.running = stack.enter_context(_service())
        return shared.running[0]
