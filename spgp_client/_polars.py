"""Guards each use of Polars' engine against its hang after a fork."""

import io
import threading
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spgp_client._cells import is_instance
from spgp_client._errors import InputError
from spgp_client._forks import PerProcess, no_fork, this_process

PROBE_SECONDS = 5.0

_IMPORTED_IN = this_process()
_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among Linux's flags of a process
_used_in: set[tuple[int, int]] = set()


def collected(data: Any) -> Any:
    """Run the query of a lazy frame. Anything else is returned as it is."""
    if not is_instance(data, "polars", "LazyFrame"):
        return data
    if not engine_runs():
        raise InputError(
            "Polars cannot run a lazy frame here, since this process was forked from one that had "
            "used Polars. Collect the frame before the fork, or start processes with `spawn`."
        )
    return data.collect()


def read_parquet(content: bytes) -> Any:
    """Return the file as a Polars frame, or None if it cannot be read in this process."""
    if not (find_spec("polars") and engine_runs()):
        return None
    with no_fork:
        import polars as pl

    with suppress(pl.exceptions.PolarsError):
        return pl.read_parquet(content)
    return None


def engine_runs() -> bool:
    """Tell whether Polars can run a query here. In a fork, finding out may take a few seconds."""
    if _used_in:
        return this_process() in _used_in
    if not _is_fork():
        return True
    answered, deadline = _probe.get()
    return answered.wait(max(deadline - time.monotonic(), 0))


def note_engine_use() -> None:
    """Record that the engine has run here, which spares this process and its forks the probe."""
    _used_in.add(this_process())


def _is_fork() -> bool:
    """Linux also tells of a fork that came before the client was imported."""
    with suppress(OSError, IndexError, ValueError):
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        if int(flags) & _FORKED_WITHOUT_EXEC:
            return True
    return this_process() != _IMPORTED_IN


def _start_probe() -> tuple[threading.Event, float]:
    """Try a tiny query on a thread that may hang. Nothing else tells if the parent used Polars."""
    import polars as pl

    def query() -> None:
        # Files are read by a second pool of threads, which the parent may have used alone.
        file = io.BytesIO()
        pl.LazyFrame({"a": [2, 1], "b": [1, 2]}).sort("a").collect().write_parquet(file)
        pl.scan_parquet(file.getvalue()).collect()
        answered.set()

    answered = threading.Event()
    threading.Thread(target=query, daemon=True).start()
    return answered, time.monotonic() + PROBE_SECONDS


_probe = PerProcess(_start_probe)
