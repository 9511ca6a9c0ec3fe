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
from benchmarks.memory import largest_process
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
    with running_service(settings=settings) as service, largest_process(os.getpid()) as megabytes:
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


def bytes_received() -> int:
    """By all processes from loopback, which is this cluster's network."""
    return int(psutil.net_io_counters(pernic=True)["lo"].bytes_recv)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=20_000_000)
    rows = parser.parse_args().rows
    task = synthetic(rows, INPUTS)
    with tempfile.TemporaryDirectory() as scratch:
        tenth, whole = (write_parts(task, n, Path(scratch, str(n))) for n in (rows // 10, rows))
        task, runs = task._replace(X=task.X[:0].copy(), y=task.y[:0].copy()), []

        def report(count: int, where: str, run: Run, network: str = "") -> None:
            runs.append(run)
            nlpd = task.score(run.mean, run.variance, run.seconds).nlpd
            apart = np.abs(run.mean - runs[1].mean) / run.variance**0.5 if runs[2:] else None
            figures = f"{run.seconds:.0f}", f"{run.megabytes:.0f}", f"{nlpd:.4f}"
            row(
                f"{count:,}",
                where,
                *figures,
                "" if apart is None else f"{apart.max():.1g}",
                network,
            )

        measures = "Seconds", "Largest process, MB", "NLPD", "Means apart, sd", "Network, MB"
        header("Rows", "Runs on", *measures)
        report(rows // 10, "one machine", trained(tenth, task.X_test))
        report(rows, "one machine", trained(whole, task.X_test))
        for workers, is_killed in ((1, False), (2, False), (2, True)):
            with dask_cluster(workers) as cluster:
                before = bytes_received()
                fault = (
                    losing_a_worker(cluster, runs[-1].seconds / 2) if is_killed else nullcontext()
                )
                with fault:
                    run = trained(whole, task.X_test, cluster.scheduler_address)
                where = f"{workers} of Dask's workers" + ", one killed halfway" * is_killed
                report(rows, where, run, f"{(bytes_received() - before) / 1e6:.0f}")


if __name__ == "__main__":
    main()
