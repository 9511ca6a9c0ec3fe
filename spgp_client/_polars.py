"""The two things that only Polars' engine can do, guarded against its hang after a fork."""

import threading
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


def collected(data: Any) -> Any:
    """Run the query of a lazy frame. Anything else is returned as it is."""
    if not is_instance(data, "polars", "LazyFrame"):
        return data
    if not _engine_runs():
        raise InputError(
            "Polars cannot run a lazy frame here, since this process was forked from one that had "
            "used Polars. Collect the frame before the fork, or start processes with `spawn`."
        )
    return data.collect()


def read_parquet(content: bytes) -> Any:
    """Return the file as a Polars frame, or None if it cannot be read in this process."""
    if not (find_spec("polars") and _engine_runs()):
        return None
    with no_fork:
        import polars as pl

    with suppress(pl.exceptions.PolarsError):
        return pl.read_parquet(content)
    return None


def _engine_runs() -> bool:
    return not _is_fork() or _probe.get().wait(PROBE_SECONDS)


def _is_fork() -> bool:
    """Linux also tells of a fork that came before the client was imported."""
    with suppress(OSError, IndexError, ValueError):
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
        if int(flags) & _FORKED_WITHOUT_EXEC:
            return True
    return this_process() != _IMPORTED_IN


def _start_probe() -> threading.Event:
    """Try a tiny query on a thread that may hang. Nothing else tells if the parent used Polars."""
    import polars as pl

    def query() -> None:
        pl.LazyFrame({"a": [2, 1], "b": [1, 2]}).sort("a").collect()
        answered.set()

    answered = threading.Event()
    threading.Thread(target=query, daemon=True).start()
    return answered


_probe = PerProcess(_start_probe)
