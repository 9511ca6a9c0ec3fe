"""Prometheus metrics.

With several API processes, each counts into a file under PROMETHEUS_MULTIPROC_DIR, and whichever
is asked adds them up. What concerns jobs is read from the database, so it holds for all machines.
"""

import os
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from models_store.jobs import JobStatus

_OWN = CollectorRegistry()
_FOLDER = Path(name) if (name := os.environ.get("PROMETHEUS_MULTIPROC_DIR")) else None

_REQUESTS = Counter(
    "spgp_requests", "Requests answered.", ["method", "route", "status"], registry=_OWN
)
_LATENCY = Histogram(
    "spgp_request_duration_seconds",
    "Time from a request's first line to the end of its reply.",
    ["method", "route"],
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60),
    registry=_OWN,
)


def _restore_folder() -> None:
    """Make the metrics' folder again, since a cleaner of temporary files may remove it."""
    if _FOLDER:
        _FOLDER.mkdir(0o700, parents=True, exist_ok=True)


_restore_folder()
PREDICTED_ROWS = Counter("spgp_predicted_rows", "Rows predicted.", registry=_OWN)
MODEL_LOADS = Counter("spgp_model_loads", "Models read from the database.", registry=_OWN)


def count_request(method: str, route: str, status: int, seconds: float) -> None:
    requests, latency = _series(method, route, status)
    requests.inc()
    latency.observe(seconds)


@cache
def _series(method: str, route: str, status: int) -> tuple[Counter, Histogram]:
    _restore_folder()
    return _REQUESTS.labels(method, route, status), _LATENCY.labels(method, route)


def render_metrics(job_counts: Mapping[JobStatus, int] | None) -> bytes:
    """Return all metrics as text. `job_counts` is None while the database is away."""
    counted: Collector = _OWN
    # A process whose files were removed still has its own counts.
    if _FOLDER and (_FOLDER / f"counter_{os.getpid()}.db").exists():
        counted = MultiProcessCollector(None)  # type: ignore[no-untyped-call]
    return generate_latest(counted) + generate_latest(_JobMetrics(job_counts))


class _JobMetrics(Collector):
    def __init__(self, counts: Mapping[JobStatus, int] | None) -> None:
        self._counts = counts

    def collect(self) -> Iterator[Metric]:
        counts = self._counts
        yield GaugeMetricFamily("spgp_database_up", "1 if it answers.", counts is not None)
        if counts is None:
            return
        yield GaugeMetricFamily("spgp_queue_depth", "Jobs waiting for a worker.", counts["queued"])
        jobs = GaugeMetricFamily("spgp_jobs", "Jobs by status.", labels=["status"])
        for status, count in counts.items():
            jobs.add_metric([status], count)
        yield jobs
