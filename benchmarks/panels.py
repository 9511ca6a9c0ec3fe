"""Collections of series beside statsforecast and LightGBM, and the cost of very many series."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.stats import gmean

from benchmarks.memory import peak_memory
from benchmarks.peers import peer_python, run_peer
from benchmarks.service import Service, running_service
from benchmarks.tables import header, row, run_parts
from core.numerics.arrays import Array

DECILES = np.arange(1, 10) / 10
COLLECTIONS = ("hospital", "m3_monthly", "car_parts", "m4_weekly", "m3_yearly", "m4_hourly")
PEERS = ["statsforecast==2.1.1", "lightgbm==4.7.0", "scikit-learn"]
PEER_ROWS = 336  # of an hourly series, on which AutoETS would otherwise take longest by far


class Forecast(NamedTuple):
    deciles: Array
    seconds: float


class Collection(NamedTuple):
    known: pl.DataFrame
    later: pl.DataFrame
    published: dict[str, Any]

    @classmethod
    def read(cls, data: Path, name: str, skipped: int = 0) -> "Collection":
        """Hold out each whole series' last rows, once the very last `skipped` are dropped."""
        published = json.loads((data / "series" / "published.json").read_text())[name]
        rows = pl.read_csv(data / "series" / f"{name}.csv.gz", infer_schema_length=None)
        rows = rows.filter(pl.col("y").is_not_null().all().over("series"))
        age = (pl.len() - 1 - pl.int_range(pl.len())).over("series") - skipped
        is_known = age >= published["horizon"]
        return cls(rows.filter(is_known), rows.filter(~is_known, age >= 0), published)

    def ours(self, service: Service) -> Forecast:
        started = time.perf_counter()
        model, _ = service.train_on(self.known, "y", group="series")
        reply = service.predict_rows(model, self.later.drop("y"), quantiles=DECILES.tolist())
        return Forecast(np.array(reply["quantiles"]), time.perf_counter() - started)

    def peer(self, method: str) -> Forecast:
        python, season, known = peer_python("panels", PEERS), self.published["season"], self.known
        if season == 24:
            known = known.group_by("series", maintain_order=True).tail(PEER_ROWS)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{name}.csv" for name in ("known", "later")]
            known.write_csv(paths[0])
            self.later.drop("y").write_csv(paths[1])
            reply = run_peer(python, "panel_forecasters.py", method, *paths, season)
        return Forecast(np.array(reply["deciles"]), reply["seconds"])

    def mase(self, forecast: Forecast) -> float:
        naive = pl.col("y").diff(self.published["season"]).abs().mean()
        errors = self.later.with_columns(error=(pl.col("y") - forecast.deciles[:, 4]).abs())
        each = errors.group_by("series").agg(pl.mean("error"))
        each = each.join(self.known.group_by("series").agg(naive=naive), "series").filter(
            pl.col("naive") > 0
        )
        return float((each["error"] / each["naive"]).to_numpy().mean())

    def quantile_loss(self, forecast: Forecast) -> float:
        above = forecast.deciles - (y := self.later["y"].to_numpy())[:, None]
        return float(2 * np.mean(above * ((above > 0) - DECILES)) / np.abs(y).mean())

    def coverage(self, forecast: Forecast) -> float:
        y = self.later["y"].to_numpy()
        return float(np.mean((forecast.deciles[:, 0] <= y) & (y <= forecast.deciles[:, -1])))

    @property
    def pretrained(self) -> float:
        """Chronos-2's published MASE, or else TiRex's."""
        scores = self.published.get("fev", {}) | self.published.get("gift_eval", {})
        return float(scores.get("chronos-2", scores.get("tirex"))["mase"])


def simulated(count: int, length: int = 100) -> pl.DataFrame:
    """Monthly series, each with its own size, walk and season."""
    rng, t = np.random.default_rng(0), np.arange(length)
    size, phase, swing = rng.uniform([[2.0], [0.0], [0.0]], [[8.0], [7.0], [0.3]], (3, count))[
        ..., None
    ]
    logs = size + swing * np.sin(np.pi * t / 6 + phase) + rng.normal(0, 0.05, (count, length))
    y = np.exp(logs + np.cumsum(rng.normal(0, 0.02, (count, length)), axis=1)).round(2)
    dates = (np.datetime64("2015-01") + t).astype("datetime64[D]")
    return pl.DataFrame(
        {
            "series": np.repeat(np.arange(count), length),
            "date": np.tile(dates, count),
            "y": y.ravel(),
        }
    )


def warm(service: Service) -> None:
    """Start the worker, and have it compile its loops."""
    service.ahead(service.train_on(simulated(3), "y", group="series").model, 1)


def collections(data: Path) -> None:
    header(
        "Collection",
        "Series",
        "MASE",
        "AutoETS's",
        "Over the pretrained model's",
        "80% coverage",
        "AutoETS's",
        "Seconds",
        "AutoETS's",
    )
    ratios = []
    with running_service() as service:
        warm(service)
        for name in COLLECTIONS:
            task = Collection.read(data, name)
            both = task.ours(service), task.peer("AutoETS")
            ratios.append(task.mase(both[0]) / task.pretrained)
            row(
                name,
                f"{task.known['series'].n_unique():,}",
                *(f"{value:.3f}" for value in (*map(task.mase, both), ratios[-1])),
                *(f"{task.coverage(forecast):.3f}" for forecast in both),
                *(f"{forecast.seconds:.0f}" for forecast in both),
            )
    row("Geometric mean", "", "", "", f"{gmean(ratios):.3f}", *[""] * 4)


def other_columns(data: Path) -> None:
    header(
        "Collection",
        "Quantile loss",
        "AutoETS's",
        "LightGBM's",
        "Over the better",
        "80% coverage",
        "Seconds",
    )
    # Forecasts from 28 October 2011 take in Thanksgiving and Christmas.
    tasks = ("walmart", "", 0), ("walmart", ", at Christmas", 39), ("orange_juice", "", 0)
    with running_service() as service:
        warm(service)
        for name, remark, skipped in tasks:
            task = Collection.read(data, name, skipped)
            ours = task.ours(service)
            losses = [*map(task.quantile_loss, (ours, task.peer("AutoETS"), task.peer("LightGBM")))]
            ratio, coverage = f"{losses[0] / min(losses[1:]):.3f}", f"{task.coverage(ours):.2f}"
            row(
                name + remark,
                *(f"{loss:.4f}" for loss in losses),
                ratio,
                coverage,
                f"{ours.seconds:.0f}",
            )


def many(_: Path) -> None:
    header(
        "Series of 100 rows",
        "Seconds to the model",
        "To 12 steps of each",
        "Peak memory of all processes",
    )
    for count in (5000, 50_000):
        rows = simulated(count)
        with running_service() as service:
            warm(service)
            with peak_memory(service.pid, together=True) as peak:
                model, seconds = service.train_on(rows, "y", group="series")
                started = time.perf_counter()
                service.ahead(model, 12)
                asking = time.perf_counter() - started
        row(f"{count:,}", f"{seconds:.0f}", f"{asking:.1f}", f"{peak() / 1000:.2f} GB")


if __name__ == "__main__":
    run_parts(__doc__, collections=collections, other_columns=other_columns, many=many)
