"""Training speed and memory, beside GPflow, GPy and GPyTorch on the same cores."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.data import DataSet, Result, Task, synthetic
from benchmarks.memory import peak_memory
from benchmarks.peers import peer_python, run_peer, waiting_peer
from benchmarks.peers.sparse_gps import Step, median_seconds
from benchmarks.service import CORES, running_service
from benchmarks.tables import header, mean_and_error, row, run_parts
from core.data.rows import Rows
from core.fitting import starting_points as start
from core.gp.kernels import KERNELS
from core.gp.sparse import SparseObjective
from core.numerics.arrays import Array
from core.numerics.blocks import thread_map
from core.options import FitOptions
from core.search.training import train
from core.search.tuning import TUNED, Tuning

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
ROUNDS = 9
SLOW_ROUNDS = 3  # where a peer takes seconds for one call
ITERATIONS = 1000
SEEDS = range(3)

Timer = Callable[[], list[float]]  # one turn's seconds, for each thing that it times


@contextmanager
def peer_command(peer: str, job: str, task: Task) -> Iterator[tuple[Path, str, str, Path]]:
    python = peer_python(peer.lower(), PEERS[peer])
    with tempfile.TemporaryDirectory() as folder:
        yield python, "sparse_gps.py", job, task.saved(Path(folder))


@contextmanager
def peer_timer(peer: str, task: Task, M: int) -> Iterator[Timer]:
    """Times one objective and gradient, in float64 and in float32."""
    with peer_command(peer, peer, task) as command, waiting_peer(*command, M) as timer:
        yield timer


@contextmanager
def our_timer(task: Task, M: int, *, predicting: bool = False) -> Iterator[Timer]:
    """Times one objective and gradient in float64, or else predicting; and one as a fit has it."""
    rng = np.random.default_rng(0)
    hyper = start.sparse(task.X, KERNELS["rbf"], start.scales(task.X), M, rng).hyper
    y = (task.y - task.y.mean()) / task.y.std()
    with threadpool_limits(1), thread_map(CORES) as each:
        double, quick = (
            SparseObjective(Rows(task.X, y), hyper, "fitc", each, quick=quick)
            for quick in (False, True)
        )
        steps: list[Step] = [lambda: double(hyper), lambda: quick(hyper)]
        if predicting:
            steps[0] = partial(double(hyper).posterior().predictor.moments, task.X_test)
        yield lambda: [median_seconds(step) for step in steps]


def in_turns(contenders: Iterable[AbstractContextManager[Timer]], rounds: int) -> list[Array]:
    """Each one's median over the rounds, so that all meet the same changes of the machine's speed.

    A round that warms them up comes first, and is not counted.
    """
    with ExitStack() as stack:
        timers = list(map(stack.enter_context, contenders))
        turns = [[timer() for timer in timers] for _ in range(1 + rounds)]
    return [np.median(own[1:], axis=0) for own in zip(*turns, strict=True)]


def objective_and_gradient(_data: Path) -> None:
    against = "Against the fastest", "Both in float64", "Against float64 peers"
    header("N, D, M", "Ours, ms", *PEERS, *against)
    for N, D, M in SHAPES:
        task = synthetic(N, D, test_rows=1)
        contenders = [our_timer(task, M), *(peer_timer(peer, task, M) for peer in PEERS)]
        medians = in_turns(contenders, ROUNDS if N * M < 10**7 else SLOW_ROUNDS)
        (double, single), theirs = medians[0], np.array(medians[1:])
        times = (" / ".join(f"{1000 * s:.1f}" for s in own if s < np.inf) for own in medians)
        ratios = theirs.min() / single, theirs[:, 0].min() / double, theirs[:, 0].min() / single
        row(f"{N}, {D}, {M}", *times, *(f"{ratio:.1f}×" for ratio in ratios))


def fit_gpflow(task: Task, M: int, seed: int) -> Result:
    with peer_command("GPflow", "fit", task) as command:
        reply = run_peer(*command, M, ITERATIONS, seed)
    return task.score(np.array(reply["mean"]), np.array(reply["variance"]), reply["seconds"])


def whole_fit(data: Path) -> None:
    header("Set", "M", "NLPD, ours", "GPflow", "Seconds, ours", "GPflow", "Share of its time")
    with running_service() as service:
        for name, M in (("kin40k", 100), ("pumadyn32nm", 25)):
            task = DataSet.read(data, name).task()
            fields = {"method": "spgp", "pseudo_inputs": M, "max_iterations": ITERATIONS}
            runs = [(service.run(task, seed=s, **fields), fit_gpflow(task, M, s)) for s in SEEDS]
            nlpd, _, _, seconds = np.transpose(runs)  # each [library, seed]
            ours, theirs = seconds.mean(axis=1)
            times = f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"
            row(name, M, *map(mean_and_error, nlpd), *times)


def scaling(_data: Path) -> None:
    sizes = 10_000, 100_000
    timers = (our_timer(synthetic(rows, 10, 1000), 200, predicting=True) for rows in sizes)
    header("Rows (D = 10, M = 200)", "Iteration, ms", "Predicting 1,000 rows, ms")
    for rows, medians in zip(sizes, in_turns(timers, ROUNDS), strict=True):
        row(rows, *(f"{1000 * seconds:.1f}" for seconds in medians[::-1]))


def million_rows(_data: Path) -> None:
    with running_service() as service, peak_memory(service.pid) as megabytes:
        result = service.run(synthetic(1_000_000, 10), pseudo_inputs=200)
    header("1,000,000 × 10, M = 200", "Seconds", "Largest process, MB", "NLPD")
    row("upload to model", f"{result.seconds:.0f}", f"{megabytes():.0f}", f"{result.nlpd:.3f}")


def subsampling(_data: Path) -> None:
    """The service cannot be told to search on all rows, so this calls the fit directly."""
    task = synthetic(100_000, 10, test_rows=20_000)

    def report(label: str, tuning: Tuning) -> None:
        options = FitOptions(pseudo_inputs=64, effort="fast")
        model, fitted = train(Rows(task.X, task.y), options, threads=CORES, tuning=tuning)
        prediction = model.predict(task.X_test)
        result = task.score(prediction.mean, prediction.variance, fitted.seconds)
        row(label, f"{result.nlpd:.4f}", f"{result.seconds:.0f}")

    header("100,000 × 10, M = 64, fast", "NLPD", "Seconds")
    report("search on a subsample", TUNED)
    report("search on all rows", Tuning(fast=TUNED.fast._replace(pilot_rows=len(task.y))))


if __name__ == "__main__":
    run_parts(
        __doc__,
        objective=objective_and_gradient,
        fit=whole_fit,
        scaling=scaling,
        million=million_rows,
        subsampling=subsampling,
    )
