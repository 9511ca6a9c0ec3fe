"""Training from a folder of Parquet files: on one machine, and on Dask workers.

    python -m benchmarks.sources [--rows 20000000]

The files take 90 bytes a row in the temporary folder.
"""

import argparse
import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import psutil

from benchmarks.data import Task, synthetic
from benchmarks.memory import peak_memory
from benchmarks.service import running_service
from benchmarks.tables import header, row
from core.numerics.arrays import Array
from tests.support.remote import dask_cluster

INPUTS, PART_ROWS = 10, 1_000_000
FIELDS = {"method": "spgp", "pseudo_inputs": 200}


class Run(NamedTuple):
    seconds: float
    megabytes: float
    mean: Array
    variance: Array


def write_parts(task: Task, rows: int, folder: Path) -> Path:
    folder.mkdir()
    for start in range(0, rows, PART_ROWS):
        part = slice(start, min(start + PART_ROWS, rows))
        table = pl.DataFrame(task.X[part]).with_columns(y=task.y[part])
        table.write_parquet(folder / f"{start:012}.parquet")
    return folder


def trained(folder: Path, X: Array, dask_address: str = "") -> Run:
    settings = {"SPGP_SOURCES": str(folder), "SPGP_DASK_ADDRESS": dask_address}
    with running_service(settings=settings) as service, peak_memory(os.getpid()) as megabytes:
        model, seconds = service.train_from(str(folder), "y", **FIELDS)
        return Run(seconds, megabytes(), *service.predict(model, X))


@contextmanager
def losing_a_worker(cluster: Any, after_seconds: float) -> Iterator[None]:
    pid = cluster.workers[0].pid
    killer = threading.Timer(after_seconds, os.kill, (pid, signal.SIGKILL))
    killer.start()
    try:
        yield
    finally:
        killer.cancel()
    if psutil.pid_exists(pid):
        raise RuntimeError("The job ended before its worker was killed")


def on_a_cluster(folder: Path, X: Array, workers: int, kill_after: float | None) -> tuple[Run, int]:
    """With the bytes that crossed loopback, which is this cluster's network."""
    with dask_cluster(workers) as cluster:
        before = _bytes_received()
        with losing_a_worker(cluster, kill_after) if kill_after else nullcontext():
            run = trained(folder, X, cluster.scheduler_address)
        return run, _bytes_received() - before


def _bytes_received() -> int:
    return int(psutil.net_io_counters(pernic=True)["lo"].bytes_recv)


def report(task: Task, rows: int, where: str, run: Run, *more: str) -> None:
    nlpd = task.score(run.mean, run.variance, run.seconds).nlpd
    row(f"{rows:,}", where, f"{run.seconds:.0f}", f"{run.megabytes:.0f}", f"{nlpd:.4f}", *more)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=20_000_000)
    whole = parser.parse_args().rows
    tenth, task = whole // 10, synthetic(whole, INPUTS)
    with tempfile.TemporaryDirectory() as scratch:
        folders = {
            rows: write_parts(task, rows, Path(scratch, str(rows))) for rows in (tenth, whole)
        }
        measures = "Seconds", "Largest process, MB", "NLPD", "Means apart, sd", "Network, MB"
        header("Rows", "Runs on", *measures)
        alone = {}
        for rows, folder in folders.items():
            alone[rows] = trained(folder, task.X_test)
            report(task, rows, "one machine", alone[rows], "", "")
        for rows, workers, is_killed in ((whole, 2, False), (whole, 1, False), (tenth, 2, True)):
            kill_after = 0.75 * alone[rows].seconds if is_killed else None
            run, moved = on_a_cluster(folders[rows], task.X_test, workers, kill_after)
            apart = np.abs(run.mean - alone[rows].mean) / run.variance**0.5
            where = f"Dask, {workers} × 1 thread" + ", one killed" * is_killed
            report(task, rows, where, run, f"{apart.max():.1g}", f"{moved / 1e6:.0f}")


if __name__ == "__main__":
    main()
