"""Kill processes at random while jobs train and predictions run, then count what came of it.

    python -m benchmarks.chaos [--jobs 50] [--workers 3] [--database sqlite] [--seed 0]

Exits with 1 if a job was lost or duplicated, or a prediction was wrong.
"""

import argparse
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack, suppress
from typing import Any

import httpx
import numpy as np
import psutil

from tests.support.live import Live, live_service, live_worker
from tests.support.postgres import running_postgres

FIT = {"method": "spgp", "pseudo_inputs": 30, "regularize": False, "max_iterations": 100}
ROWS = 2000
ROW = {"X": [[0.5, -1.0, 0.0]]}
MEAN_SECONDS_BETWEEN_KILLS = 3.0
GIVE_UP_SECONDS = 1800


class Cluster:
    """One `spgp serve` with the API alone, and separate workers that nothing restarts."""

    def __init__(self, stack: ExitStack, workers: int, env: dict[str, str]) -> None:
        self._stack = stack
        self._env = env
        self.server = stack.enter_context(live_service("--train-workers", "0", env=env))
        self.workers = [self._new_worker() for _ in range(workers)]

    def kill_something(self, rng: random.Random) -> str:
        victim = rng.choice(["fitting process", "worker", "API process"])
        slot = rng.randrange(len(self.workers))
        if victim == "worker":
            self.workers[slot].process.kill()
            self.workers[slot] = self._new_worker()  # a stranger, so the job needs a takeover
            return victim
        parent = self.server if victim == "API process" else self.workers[slot]
        for child in psutil.Process(parent.pid).children():
            with suppress(psutil.NoSuchProcess):
                child.kill()
                return victim
        return self.kill_something(rng)

    def _new_worker(self) -> Live:
        worker = live_worker("--train-threads", "1", data_dir=self.server.data_dir, env=self._env)
        return self._stack.enter_context(worker)


def request(client: httpx.Client, method: str, path: str, **options: Any) -> Any:
    """Ask until an API process lives long enough to answer."""
    while True:
        with suppress(httpx.TransportError):
            return client.request(method, path, **options).raise_for_status().json()


def submit(client: httpx.Client, name: str, seed: int, wait: int = 0) -> None:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (ROWS, 3))
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.1 * rng.standard_normal(ROWS)
    body = {"name": name, "X": X.tolist(), "y": y.tolist(), **FIT}
    request(client, "POST", f"/train?wait={wait}", json=body, headers={"Idempotency-Key": name})


def keep_predicting(client: httpx.Client, outcomes: Counter[str], done: threading.Event) -> None:
    expected = request(client, "POST", "/predict/steady", json=ROW)
    while not done.wait(0.01):
        try:
            reply = client.post("/predict/steady", json=ROW)
        except httpx.TransportError:
            outcomes["cut off"] += 1
        else:
            right = reply.is_success and all(
                np.allclose(reply.json()[output], expected[output], rtol=1e-9, atol=0)
                for output in ("mean", "variance")
            )
            outcomes["right" if right else "wrong"] += 1


def run(cluster: Cluster, client: httpx.Client, count: int, seed: int) -> bool:
    rng = random.Random(seed)
    names = [f"chaos-{index}" for index in range(count)]
    submit(client, "steady", seed, wait=600)
    kills, predictions, done = Counter[str](), Counter[str](), threading.Event()

    def submit_all() -> None:
        for index, name in enumerate(names):
            submit(client, name, index)
            time.sleep(0.2)

    def jobs() -> list[dict[str, Any]]:
        listed = request(client, "GET", "/train?limit=1000")["items"]
        return [job for job in listed if job["name"] != "steady"]

    submitter = threading.Thread(target=submit_all)
    predictor = threading.Thread(target=keep_predicting, args=(client, predictions, done))
    start = time.monotonic()
    submitter.start()
    predictor.start()
    try:
        while time.monotonic() < start + GIVE_UP_SECONDS:
            time.sleep(rng.expovariate(1 / MEAN_SECONDS_BETWEEN_KILLS))
            if not submitter.is_alive() and all(job["finished_at"] for job in jobs()):
                break
            kills[cluster.kill_something(rng)] += 1
    finally:
        done.set()
        predictor.join()

    ended = jobs()
    models = request(client, "GET", "/models?limit=1000")["items"]
    newest = {model["name"]: model["version"] for model in models}
    # Three kills of one job look like a job that kills its process, which is to fail and say so.
    given_up = {job["name"] for job in ended if "after 3 tries" in (job["error"] or "")}
    lost = sum(name not in newest and name not in given_up for name in names)
    duplicated = sum(newest.get(name, 0) > 1 for name in names) + max(0, len(ended) - count)
    print("| Measure | Result |\n|---|---|")
    for measure, result in {
        "Seconds": round(time.monotonic() - start),
        "Kills": _tally(kills),
        "Jobs": _tally(Counter(job["status"] for job in ended)),
        "Jobs that needed more than one try": sum(job["tries"] > 1 for job in ended),
        "Killed three times, and failed saying so": len(given_up),
        "Lost": lost,
        "Duplicated": duplicated,
        "Predictions": _tally(predictions),
    }.items():
        print(f"| {measure} | {result} |")
    return not (lost or duplicated or predictions["wrong"])


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=50)
    parser.add_argument("--workers", type=int, default=3)
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    env = {"SPGP_TAKEOVER_SECONDS": "5", "SPGP_TRAIN_NICENESS": "19"}
    with ExitStack() as stack:
        if arguments.database == "postgresql":
            env["SPGP_DATABASE_URL"] = stack.enter_context(running_postgres()).new_database()
        cluster = Cluster(stack, arguments.workers, env)
        client = httpx.Client(base_url=cluster.server.url, timeout=600, trust_env=False)
        sound = run(cluster, stack.enter_context(client), arguments.jobs, arguments.seed)
    raise SystemExit(0 if sound else 1)


if __name__ == "__main__":
    main()
