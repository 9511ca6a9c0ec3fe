"""A real server, driven through HTTP as a user would."""

import io
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

import httpx
import numpy as np
import polars as pl

from benchmarks.data import Result, Task
from core.numerics.arrays import Array
from tests.support.live import live_service

CORES = os.cpu_count() or 1


class Trained(NamedTuple):
    model: str
    seconds: float  # from the start of the upload to the stored model


class Served(NamedTuple):
    """The scores of the distribution itself."""

    as_gaussian: Result
    nlpd: float
    coverage: float
    is_density: bool  # or else some targets have a probability


class Service:
    def __init__(self, http: httpx.Client, pid: int) -> None:
        self._http, self.pid = http, pid

    def train(self, X: Array, y: Array, **fields: Any) -> Trained:
        return self.train_on(pl.DataFrame(X).with_columns(y=y), "y", **fields)

    def train_on(self, rows: pl.DataFrame, target: str, **fields: Any) -> Trained:
        table = io.BytesIO()
        rows.write_csv(table)
        return self._trained(
            files={"file": ("table.csv", table)}, data={"target": target, **fields}
        )

    def train_from(self, source: str, target: str, **fields: Any) -> Trained:
        return self._trained(json={"source": source, "target": target, **fields})

    def _trained(self, **content: Any) -> Trained:
        started = time.perf_counter()
        job = self._call("POST", "/train?wait=3600", **content)
        if job["status"] != "succeeded":
            raise RuntimeError(f"Training did not succeed: {job}")
        return Trained(job["model"], time.perf_counter() - started)

    def predict(self, model: str, X: Array) -> tuple[Array, Array]:
        reply = self._call("POST", f"/predict/{model}", json={"X": X.tolist()})
        return np.array(reply["mean"]), np.array(reply["variance"])

    def predict_rows(self, model: str, rows: pl.DataFrame, **fields: Any) -> Any:
        table = rows.write_csv().encode()
        return self._call("POST", f"/predict/{model}", files={"file": table}, data=fields)

    def ahead(self, model: str, horizon: int) -> Any:
        return self._call("POST", f"/predict/{model}", json={"horizon": horizon})

    def described(self, model: str) -> Any:
        return self._call("GET", f"/models/{model}")

    def parameters(self, model: str) -> Any:
        return self._call("GET", f"/models/{model}/parameters")

    def run(self, task: Task, **fields: Any) -> Result:
        model, seconds = self.train(task.X, task.y, **fields)
        return task.score(*self.predict(model, task.X_test), seconds)

    def served(self, task: Task, **fields: Any) -> Served:
        model, seconds = self.train(task.X, task.y, **fields)
        rows = {"X": task.X_test.tolist(), "y": task.y_test.tolist()}
        scores = self._call("POST", f"/models/{model}/evaluate", json=rows)
        shape = self.described(model)["report"]["shape"]
        on_a_bound = np.isin(task.y_test, [shape["min"], shape["max"]]).any()
        return Served(
            task.score(*self.predict(model, task.X_test), seconds),
            np.inf if scores["nlpd"] is None else scores["nlpd"],
            scores["coverage"],
            not (shape["whole"] or on_a_bound),
        )

    def run_all(self, tasks: list[Task], **fields: Any) -> list[Result]:
        """Several at once, for a service with a worker on each core. Their times mean little."""
        with ThreadPoolExecutor(CORES) as pool:
            return list(pool.map(lambda task: self.run(task, **fields), tasks))

    def _call(self, method: str, path: str, **content: Any) -> Any:
        reply = self._http.request(method, path, **content)
        if reply.is_error:
            raise RuntimeError(f"{method} {path}: {reply.text}")
        return reply.json()


@contextmanager
def running_service(workers: int = 1, settings: dict[str, str] | None = None) -> Iterator[Service]:
    with (
        live_service("--train-workers", str(workers), env=settings) as live,
        httpx.Client(base_url=live.url, timeout=3700, trust_env=False) as http,
    ):
        yield Service(http, live.pid)
