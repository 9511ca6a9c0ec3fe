"""Training speed and memory, beside GPflow, GPy and GPyTorch on the same cores."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.data import DataSet, Task, synthetic
from benchmarks.peers import peer_python, run_peer
from benchmarks.peers.sparse_gps import median_seconds
from benchmarks.service import CORES, running_service
from benchmarks.tables import header, row, run_parts
from core.blocks import thread_map
from core.fitting import start
from core.fitting.plan import Plan
from core.kernels import KERNELS
from core.options import FitOptions
from core.sparse import SparseObjective, SparsePosterior
from core.training import train

PEERS = {
    "GPflow": [
        "gpflow==2.11.2",
        "tensorflow==2.18.*",
        "tf-keras==2.18.*",
        "numpy<2",
        "setuptools<80",
    ],
    "GPy": ["GPy==1.16.1", "matplotlib"],
    "GPyTorch": ["torch==2.13.0", "gpytorch==1.15.2"],
}
SHAPES = ((7117, 106, 10), (15304, 27, 20), (10_000, 8, 200), (40_000, 9, 512))
ROUNDS = 2
ITERATIONS = 1000


def ask_peer(peer: str, job: str, task: Task, *arguments: int) -> Any:
    python = peer_python(peer.lower(), PEERS[peer])
    with tempfile.TemporaryDirectory() as folder:
        return run_peer(python, "sparse_gps.py", job, task.saved(Path(folder)), *arguments)


def time_ours(task: Task, M: int) -> tuple[float, float]:
    """Seconds for one objective and gradient, and for predicting the test rows."""
    rng = np.random.default_rng(0)
    hyper = start.sparse(task.X, KERNELS["rbf"], start.scales(task.X), M, rng).hyper
    y = (task.y - task.y.mean()) / task.y.std()
    with threadpool_limits(1), thread_map(CORES) as each:
        objective = SparseObjective(task.X, y, M, "fitc", each)
        predictor = SparsePosterior.prior(hyper, "fitc").conditioned(task.X, y, each).predictor
        return (
            median_seconds(lambda: objective(hyper)),
            median_seconds(lambda: predictor.moments(task.X_test)),
        )


def objective_and_gradient(_data: Path) -> None:
    square = np.random.default_rng(0).normal(size=(2000, 2000))
    peak = 2 * 2000**3 / median_seconds(lambda: square @ square)
    rate = f"Share of {peak / 1e9:.0f} GFLOP/s"
    header("N, D, M", "Ours, ms", *PEERS, "Against the fastest", "Against GPy", rate)
    for N, D, M in SHAPES:
        task = synthetic(N, D, test_rows=1)
        # Taking turns, and each one's best round, keeps a noisy neighbour out of the ratios.
        rounds = [
            [time_ours(task, M)[0], *(ask_peer(peer, peer, task, M) for peer in PEERS)]
            for _ in range(ROUNDS if N * M < 10**7 else 1)
        ]
        ours, *theirs = best = np.min(rounds, axis=0)
        ratios = f"{min(theirs) / ours:.1f}×", f"{theirs[1] / ours:.1f}×"
        share = f"{6 * M * M * N / ours / peak:.0%}"
        row(f"{N}, {D}, {M}", *(f"{1000 * seconds:.1f}" for seconds in best), *ratios, share)


def whole_fit(data: Path) -> None:
    header("Set", "M", "NLPD, ours / GPflow", "Seconds", "GPflow's iterations", "Share of its time")
    with running_service() as service:
        for name, M in (("kin40k", 100), ("pumadyn32nm", 25)):
            task = DataSet.read(data, name).task()
            ours = service.run(task, method="spgp", pseudo_inputs=M, max_iterations=ITERATIONS)
            reply = ask_peer("GPflow", "fit", task, M, ITERATIONS)
            theirs = task.score(
                np.array(reply["mean"]), np.array(reply["variance"]), reply["seconds"]
            )
            nlpd = f"{ours.nlpd:.3f} / {theirs.nlpd:.3f}"
            seconds = f"{ours.seconds:.1f} / {theirs.seconds:.1f}"
            row(name, M, nlpd, seconds, reply["iterations"], f"{ours.seconds / theirs.seconds:.2f}")


def scaling(_data: Path) -> None:
    header("Rows (D = 10, M = 200)", "Iteration, ms", "Predicting 1,000 rows, ms")
    for rows in (10_000, 100_000):
        row(rows, *(f"{1000 * s:.1f}" for s in time_ours(synthetic(rows, 10, 1000), 200)))


@contextmanager
def peak_memory(pid: int) -> Iterator[dict[int, int]]:
    """Each descendant's peak resident kB, as Linux has recorded it."""
    peaks: dict[int, int] = {}
    done = threading.Event()

    def watch() -> None:
        while not done.wait(0.25):
            for process in psutil.Process(pid).children(recursive=True):
                with suppress(OSError, IndexError):  # it has just ended
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks[process.pid] = int(status.split("VmHWM:")[1].split()[0])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def million_rows(_data: Path) -> None:
    with running_service() as service, peak_memory(service.pid) as peaks:
        result = service.run(synthetic(1_000_000, 10), pseudo_inputs=200)
    header("1,000,000 × 10, M = 200", "Seconds", "Largest process, MB", "NLPD")
    largest = max(peaks.values()) * 1024 / 1e6
    row("upload to model", f"{result.seconds:.0f}", f"{largest:.0f}", f"{result.nlpd:.3f}")


def subsampling(_data: Path) -> None:
    """The service cannot be told to search on all rows, so this calls the fit directly."""
    task = synthetic(100_000, 10, test_rows=20_000)

    def report(label: str) -> None:
        model, fitted = train(
            task.X, task.y, FitOptions(pseudo_inputs=64, effort="fast"), threads=CORES
        )
        prediction = model.predict(task.X_test)
        result = task.score(prediction.mean, prediction.variance, fitted.seconds)
        row(label, f"{result.nlpd:.4f}", f"{result.seconds:.0f}")

    header("100,000 × 10, M = 64, fast", "NLPD", "Seconds")
    report("search on a subsample")
    with patch.object(Plan, "scouting_rows", len(task.y)):
        report("search on all rows")


if __name__ == "__main__":
    run_parts(
        __doc__,
        objective=objective_and_gradient,
        fit=whole_fit,
        scaling=scaling,
        million=million_rows,
        subsampling=subsampling,
    )
