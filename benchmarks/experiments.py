"""Minimise test functions through /train and /suggest, beside Optuna's GP sampler.

    python -m benchmarks.experiments [--seeds 10] [--only branin]

Both start from the same runs, and get the same noise and the same budget.
"""

import argparse
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from benchmarks.peers import peer_python, run_peer
from benchmarks.peers.objectives import PROBLEMS, Problem, Run
from benchmarks.service import CORES
from spgp_client import Client
from tests.support.live import live_service

TIMED_ROWS, TIMED_ROUNDS = 50, 5


def next_run(client: Client, problem: Problem, runs: list[Run], seed: int) -> Run:
    y = [problem.measure(run, seed, number) for number, run in enumerate(runs)]
    model = client.train(runs, y, progress=False)
    return client.suggest(model, "minimize", bounds=problem.space, seed=len(runs)).records[0]


def regret(client: Client, problem: Problem, seed: int) -> float:
    runs = problem.start(seed)
    while len(runs) < problem.runs:
        runs.append(next_run(client, problem, runs, seed))
    return problem.regret(runs)


def round_seconds(client: Client, problem: Problem) -> float:
    seconds = []
    for seed in range(TIMED_ROUNDS):
        runs, started = problem._replace(first_runs=TIMED_ROWS).start(seed), time.perf_counter()
        next_run(client, problem, runs, seed)
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))


def _spread(regrets: list[float]) -> str:
    low, median, high = np.quantile(regrets, [0.25, 0.5, 0.75])
    return f"{median:.2g} ({low:.2g} to {high:.2g})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", choices=PROBLEMS, nargs="+", default=list(PROBLEMS))
    arguments = parser.parse_args()
    logging.getLogger("spgp_client").disabled = True
    python = peer_python("optuna", ["optuna", "scipy", "greenlet", "torch==2.13.0"])
    print("| Problem | Runs | Ours | Optuna | A round on 50 rows |\n|---|---|---|---|---|")
    with live_service("--train-workers", str(CORES)) as live, Client(live.url) as client:
        for name in arguments.only:
            problem = PROBLEMS[name]
            with ThreadPoolExecutor(CORES) as pool:
                theirs = pool.submit(run_peer, python, "optuna_gp.py", name, arguments.seeds)
                ours = list(pool.map(partial(regret, client, problem), range(arguments.seeds)))
            seconds = round_seconds(client, problem)
            figures = f"{_spread(ours)} | {_spread(theirs.result())} | {seconds:.1f} s"
            print(f"| {name} | {problem.runs} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
