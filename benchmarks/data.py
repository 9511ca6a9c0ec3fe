"""Benchmark tables: `NAME.csv.gz`, with an optional first column `split` and the target last."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from core.numerics.arrays import Array, Indices

_Z_90 = 1.6448536269514722


class Result(NamedTuple):
    nlpd: float
    rmse: float
    coverage: float  # of the central 90% interval
    seconds: float


class Task(NamedTuple):
    X: Array
    y: Array
    X_test: Array
    y_test: Array

    def score(self, mean: Array, variance: Array, seconds: float) -> Result:
        """Every method is scored as a Gaussian with the mean and variance that it returns."""
        errors = self.y_test - mean
        return Result(
            0.5 * float(np.mean(np.log(2 * np.pi * variance) + errors**2 / variance)),
            float(np.sqrt(np.mean(errors**2))),
            float(np.mean(np.abs(errors) <= _Z_90 * np.sqrt(variance))),
            seconds,
        )

    def saved(self, folder: Path) -> Path:
        """A file for a peer, which never sees the test targets."""
        np.savez(folder / "task.npz", X=self.X, y=self.y, X_test=self.X_test)
        return folder / "task.npz"


class DataSet(NamedTuple):
    X: Array
    y: Array
    test_rows: Indices  # by the `split` column

    @classmethod
    def read(cls, folder: Path, name: str) -> "DataSet":
        table = pl.read_csv(folder / f"{name}.csv.gz", infer_schema_length=None)
        values = table.drop("split", strict=False).cast(pl.Float64).to_numpy(order="c")
        is_test = (table["split"] == "test").to_numpy() if "split" in table else np.zeros(0)
        return cls(values[:, :-1], values[:, -1], np.flatnonzero(is_test))

    def task(self, test_rows: Indices | None = None) -> Task:
        test = self.test_rows if test_rows is None else test_rows
        train = np.delete(np.arange(len(self.y)), test)
        return Task(self.X[train], self.y[train], self.X[test], self.y[test])

    def draws(self, count: int, held_out: int) -> list[Task]:
        """The paper's motorcycle protocol: repeatedly hold out a few random rows."""
        orders = (np.random.default_rng(seed).permutation(len(self.y)) for seed in range(count))
        return [self.task(order[:held_out]) for order in orders]


def synthetic(rows: int, inputs: int, test_rows: int = 5000) -> Task:
    """Friedman's function of five mixed inputs, with noise that grows along the first."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows + test_rows, inputs))
    mixing = np.linalg.qr(rng.normal(size=(inputs, 5)))[0]
    a, b, c, d, e = (0.5 + X @ mixing / np.sqrt(12)).T
    y = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
    y += np.exp(a - 0.5) * rng.normal(size=len(y))
    return Task(X[:rows], y[:rows], X[rows:], y[rows:])
