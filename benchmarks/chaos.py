"""Strike a service with random faults while it trains, appends and predicts; then take stock.

    python -m benchmarks.chaos [--faults 1000] [--workers 3] [--database sqlite] [--seed 0]

Exits with 1 if a job was lost, doubled or left running, or a reply was wrong or a 500.
"""

import argparse
import random
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from benchmarks.faults import Cluster
from tests.support.live import PLAIN_HTTP
from tests.support.postgres import running_postgres

FIT = {"method": "spgp", "pseudo_inputs": 30, "regularize": False, "max_iterations": 100}
ROWS, APPENDED_ROWS, TABLES = 2000, 10, 4
ROW = {"X": [[0.5, -1.0, 0.0]]}
MEAN_SECONDS_BETWEEN_FAULTS = 1.2
MOST_UNFINISHED = 6
GIVE_UP_SECONDS = 600  # on one request, and on the jobs that are left at the end


class Users:
    """Those who train and those who predict, and what they were told."""

    def __init__(self, client: httpx.Client) -> None:
        self._client = client
        self.done = threading.Event()
        self.statuses, self.predictions = Counter[int](), Counter[str]()
        self.accepted: list[str] = []
        for name, table in [("growing", 0), *((f"unbroken-{i}", i) for i in range(TABLES))]:
            self.ask("POST", "/train?wait=600", json={"name": name, **_rows(ROWS, table), **FIT})
        self._expected = [self._predict(f"unbroken-{i}") for i in range(TABLES)]

    def ask(self, method: str, path: str, **options: Any) -> Any:
        """Until a process lives long enough to answer, and the database is there."""
        deadline = time.monotonic() + GIVE_UP_SECONDS
        while time.monotonic() < deadline:
            with suppress(httpx.TransportError):
                reply = self._client.request(method, path, **options)
                self.statuses[reply.status_code] += 1
                if reply.status_code < 500:
                    return reply.raise_for_status().json()
            time.sleep(0.2)
        raise TimeoutError(f"No answer to {method} {path}")

    def listed(self, path: str) -> list[Any]:
        items: list[Any] = []
        while page := self.ask("GET", path, params={"limit": 1000, "offset": len(items)})["items"]:
            items += page
        return items

    def unfinished(self) -> int:
        return sum(self.ask("GET", f"/train?status={s}")["total"] for s in ("running", "queued"))

    def keep_submitting(self) -> None:
        while not self.done.wait(0.3):
            if self.unfinished() < MOST_UNFINISHED:
                count = len(self.accepted)
                path, body = "/models/growing/append", _rows(APPENDED_ROWS, count)
                if count % 3:
                    path, body = (
                        "/train",
                        {"name": f"job-{count}", **_rows(ROWS, count % TABLES), **FIT},
                    )
                key = {"Idempotency-Key": str(count)}
                self.accepted.append(self.ask("POST", path, json=body, headers=key)["id"])

    def keep_predicting(self) -> None:
        while not self.done.wait(0.02):
            try:
                reply = self._client.post("/predict/unbroken-0", json=ROW)
            except httpx.TransportError:
                self.predictions["cut off"] += 1
                continue
            self.statuses[reply.status_code] += 1
            if reply.status_code == 503:  # a new process, which cannot yet load the model
                self.predictions["503"] += 1
            else:
                is_right = reply.is_success and _agree(reply.json(), self._expected[0])
                self.predictions["right" if is_right else "wrong"] += 1

    def is_as_unbroken(self, name: str) -> bool:
        return _agree(self._predict(name), self._expected[int(name.split("-")[1]) % TABLES])

    def _predict(self, name: str) -> Any:
        return self.ask("POST", f"/predict/{name}", json=ROW)


def _rows(count: int, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (count, 3))
    y = np.sin(2 * X[:, 0]) * X[:, 1] + 0.1 * rng.standard_normal(count)
    return {"X": X.tolist(), "y": y.tolist()}


def _agree(first: Any, second: Any) -> bool:
    return all(np.allclose(first[n], second[n], rtol=1e-9, atol=0) for n in ("mean", "variance"))


def run(cluster: Cluster, users: Users, count: int, seed: int) -> Counter[str]:
    rng, faults = random.Random(seed), Counter[str]()
    with ThreadPoolExecutor() as pool:
        busy = [pool.submit(users.keep_submitting), pool.submit(users.keep_predicting)]
        try:
            while faults.total() < count and not any(user.done() for user in busy):
                time.sleep(rng.expovariate(1 / MEAN_SECONDS_BETWEEN_FAULTS))
                faults.update(filter(None, [cluster.strike(rng)]))
        finally:
            users.done.set()
            cluster.calm()
            while not all(user.done() for user in busy):
                cluster.mend()
                time.sleep(0.5)
    for user in busy:
        user.result()
    deadline = time.monotonic() + GIVE_UP_SECONDS
    while time.monotonic() < deadline:
        cluster.mend()
        if not users.unfinished():
            break
        time.sleep(1)
    return faults


def take_stock(users: Users) -> tuple[dict[str, object], dict[str, int]]:
    """What happened, and the counts that must be zero."""
    jobs = users.listed("/train")[: -TABLES - 1]
    newest = {model["name"]: model["version"] for model in users.listed("/models")}
    succeeded = [job for job in jobs if job["status"] == "succeeded"]
    trained = [job["name"] for job in succeeded if job["kind"] == "train"]
    appends = len(succeeded) - len(trained)
    rows = users.ask("GET", "/models/growing")["rows"]
    surplus = (rows - ROWS) // APPENDED_ROWS - appends
    # Three kills of one job look like a job that kills its process, which is to fail and say so.
    given_up = sum("after 3 tries" in (job["error"] or "") for job in jobs)
    facts: dict[str, object] = {
        "Jobs": _tally(Counter(f"{job['kind']} {job['status']}" for job in jobs)),
        "Jobs that needed more than one try": sum(job["tries"] > 1 for job in jobs),
        "Struck on all three tries, and failed saying so": given_up,
        "Predictions": _tally(users.predictions),
    }
    return facts, {
        "Lost": len(set(users.accepted) - {job["id"] for job in jobs})
        + sum(name not in newest for name in trained)
        + max(-surplus, 0),
        "Doubled": len({job["id"] for job in jobs} - set(users.accepted))
        + sum(version for name, version in newest.items() if name.startswith("job-"))
        - len(newest.keys() & trained)
        + max(surplus, newest["growing"] - 1 - appends, 0),
        "Left running": users.unfinished(),
        "Failed for another cause": sum(job["status"] == "failed" for job in jobs) - given_up,
        "Models unlike an unbroken run's": sum(not users.is_as_unbroken(n) for n in trained),
        "Wrong predictions": users.predictions["wrong"],
        "Replies of 500": users.statuses[500],
    }


def _tally(counts: Counter[str]) -> str:
    return ", ".join(f"{what}: {count}" for what, count in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=3)
    parser.add_argument("--database", choices=["postgresql", "sqlite"], default="postgresql")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", type=Path, help="keep the service's log here")
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        is_sqlite = arguments.database == "sqlite"
        postgres = None if is_sqlite else stack.enter_context(running_postgres())
        if arguments.log:
            (folder / "log").symlink_to(arguments.log.resolve())
        cluster = stack.enter_context(closing(Cluster(folder, arguments.workers, postgres)))
        client = httpx.Client(base_url=cluster.url, timeout=GIVE_UP_SECONDS, **PLAIN_HTTP)
        users, start = Users(stack.enter_context(client)), time.monotonic()
        faults = run(cluster, users, arguments.faults, arguments.seed)
        head = {"Seconds": round(time.monotonic() - start), "Faults": _tally(faults)}
        facts, failures = take_stock(users)
    print("| Measure | Result |\n|---|---|")
    for measure, result in (head | facts | failures).items():
        print(f"| {measure} | {result} |")
    raise SystemExit(int(any(failures.values())))


if __name__ == "__main__":
    main()
