"""How fast predictions are served, beside MLServer and an empty FastAPI route.

    python -m benchmarks.serving [--data DATA] [--seconds 2] [--rounds 7]

Needs wrk. The contenders take turns, round after round, and each figure is a median over rounds.
"""

import argparse
import shutil
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import numpy as np
import orjson

from app.settings import Settings
from benchmarks.data import DataSet
from benchmarks.serving_load import Call, Load, empty_fastapi, load, mlserver
from benchmarks.tables import header, row
from core.numerics.arrays import Array
from tests.support.live import live_service, wait_until

INPUTS = 8
PSEUDO_INPUTS = 200
LARGE_ROWS = 100_000
PREDICT = "/predict/served"

Row = tuple[str, str, str, str]  # work, ours, beside, ratio


def table(rows: int, seed: int = 0) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (rows, INPUTS))
    return X, np.sin(X).sum(axis=1) + X[:, 0] * X[:, 1] + 0.1 * rng.standard_normal(rows)


def submit(client: httpx.Client, name: str, rows: int, wait: int, **fields: object) -> Any:
    X, y = table(rows)
    body = {"name": name, "X": X.tolist(), "y": y.tolist(), "method": "spgp", **fields}
    return client.post("/train", params={"wait": wait}, json=body).raise_for_status().json()


def our_call(client: httpx.Client, rows: int) -> Call:
    return Call(str(client.base_url.join(PREDICT)), {"X": table(rows, seed=1)[0].tolist()})


def mlserver_call(url: str, rows: int) -> Call:
    data = table(rows, seed=1)[0].ravel().tolist()
    tensor = {"name": "X", "datatype": "FP64", "shape": [rows, INPUTS], "data": data}
    return Call(url, {"inputs": [tensor]})


def default_model_call(client: httpx.Client, data: Path) -> Call:
    """For one row of protein, whose default model has a nearest-neighbour GP."""
    task = DataSet.read(data, "protein").task()
    body = {"name": "protein", "X": task.X.tolist(), "y": task.y.tolist()}
    client.post("/train", params={"wait": 280}, json=body).raise_for_status()
    return Call(str(client.base_url.join("/predict/protein")), {"X": task.X_test[:1].tolist()})


def throughput(client: httpx.Client, data: Path | None, seconds: int, rounds: int) -> Iterator[Row]:
    compared = [
        ("One row", "ours 1", "MLServer 1", "MLServer"),
        ("One row", "ours 1", "empty", "empty FastAPI route"),
        ("1,000 rows", "ours 1000", "MLServer 1000", "MLServer"),
    ]
    with mlserver(*table(PSEUDO_INPUTS)) as peer, empty_fastapi() as empty:
        calls = {
            "MLServer 1": mlserver_call(peer, 1),
            "ours 1": our_call(client, 1),
            "empty": Call(empty, our_call(client, 1).body),
            "ours 1000": our_call(client, 1000),
            "MLServer 1000": mlserver_call(peer, 1000),
        }
        if data:
            calls["protein"] = default_model_call(client, data)
            compared.append(
                ("One row of protein's default model", "protein", "MLServer 1", "MLServer")
            )
        for call in calls.values():
            client.post(call.url, json=call.body).raise_for_status()
        runs = [{name: load(call, seconds) for name, call in calls.items()} for _ in range(rounds)]
    if failing := {name for run in runs for name, result in run.items() if result.failed}:
        raise RuntimeError(f"Requests failed, so the rates mean nothing: {failing}")
    rate = {name: median(run[name].per_second for run in runs) for name in calls}
    for work, ours, other, label in compared:
        ratio = rate[ours] / rate[other]
        yield (
            f"{work}, requests a second",
            f"{rate[ours]:,.0f}",
            f"{rate[other]:,.0f} ({label})",
            f"{ratio:.2f}×",
        )


@contextmanager
def training(client: httpx.Client) -> Iterator[None]:
    """A fit that uses every core, and outlasts the block."""
    endless = {"regularize": False, "restarts": 100, "time_limit": 600}
    path = f"/train/{submit(client, 'busy', 20_000, 0, pseudo_inputs=256, **endless)['id']}"
    wait_until(lambda: client.get(path).json()["progress"]["iteration"])
    try:
        yield
        if client.get(path).json()["status"] != "running":
            raise RuntimeError("The job ended before the load did")
    finally:
        client.post(f"{path}/cancel")
        time.sleep(1)  # for its worker to notice


@contextmanager
def predicting_large(client: httpx.Client) -> Iterator[None]:
    """One large prediction after another."""
    body = orjson.dumps({"X": table(LARGE_ROWS)[0]}, option=orjson.OPT_SERIALIZE_NUMPY)
    done = threading.Event()

    def post() -> None:
        headers = {"Content-Type": "application/json"}
        client.post(PREDICT, content=body, headers=headers).raise_for_status()

    def repeat() -> None:
        while not done.is_set():
            post()

    post()  # so that the load meets predictions, and not a helper that is starting up
    with ThreadPoolExecutor(1) as pool:
        repeating = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        repeating.result()


def interference(client: httpx.Client, seconds: int, rounds: int) -> Iterator[Row]:
    calls = {
        "One-row": our_call(client, 1),
        "Health check": Call(str(client.base_url.join("/health/ready"))),
    }
    states: dict[str, Callable[[httpx.Client], AbstractContextManager[object]]] = {
        "idle": nullcontext,
        "while a job trains": training,
        f"during {LARGE_ROWS:,}-row predictions": predicting_large,
    }
    results = defaultdict[tuple[str, str], list[Load]](list)
    for _ in range(rounds):
        for state, background in states.items():
            with background(client):
                for name, call in calls.items():
                    results[name, state].append(load(call, seconds))
    p99 = {key: median(run.p99_ms for run in runs) for key, runs in results.items()}
    for name in calls:
        for state in list(states)[1:]:
            ratio = p99[name, state] / p99[name, "idle"]
            failed = sum(run.failed for run in results[name, state] + results[name, "idle"])
            yield (
                f"{name} p99 {state}",
                f"{p99[name, state]:.1f} ms, {failed} failed",
                f"{p99[name, 'idle']:.1f} ms (idle)",
                f"{ratio:.2f}×",
            )


def first_prediction(client: httpx.Client, rounds: int) -> Iterator[Row]:
    times = []
    for _ in range(rounds):
        time.sleep(2)  # a job sent to a service at rest
        started = time.perf_counter()
        job = submit(client, "small", 200, wait=60)
        client.post(f"/predict/{job['model']}", json={"X": [[0.0] * INPUTS]}).raise_for_status()
        times.append(time.perf_counter() - started)
    taken = median(times)
    yield "200-row job to first prediction", f"{taken:.2f} s", "", ""


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark the serving of predictions.")
    parser.add_argument("--data", type=Path, help="the folder of data sets, for a default model")
    parser.add_argument("--seconds", type=int, default=2, help="the length of each burst of load")
    parser.add_argument("--rounds", type=int, default=7)
    arguments = parser.parse_args()
    if shutil.which("wrk") is None:
        sys.exit("This benchmark needs wrk (on Debian, `apt-get install wrk`).")
    as_shipped = {"SPGP_TRAIN_NICENESS": str(Settings.model_fields["train_niceness"].default)}
    with (
        live_service(env=as_shipped) as service,
        httpx.Client(base_url=service.url, timeout=300, trust_env=False) as client,
    ):
        submit(client, "served", 2000, wait=120, pseudo_inputs=PSEUDO_INPUTS, max_iterations=20)
        rows = [
            *throughput(client, arguments.data, arguments.seconds, arguments.rounds),
            *interference(client, arguments.seconds, arguments.rounds),
            *first_prediction(client, arguments.rounds),
        ]
    header("Work", "spgp-service", "Beside", "Ratio")
    for cells in rows:
        row(*cells)


if __name__ == "__main__":
    main()
