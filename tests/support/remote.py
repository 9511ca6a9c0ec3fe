"""A real S3 server and a real Dask cluster, both on loopback."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import boto3
import dask
from distributed import LocalCluster
from moto.server import ThreadedMotoServer

from app.processes.threads import KEEP_FREED_MEMORY, blas_environment

KEY_ID, SECRET, TOKEN = "AKIATESTKEYID", "test-secret-key", "test-session-token"


@contextmanager
def s3_server() -> Iterator[tuple[Any, dict[str, str]]]:
    """A client of it, and the variables that lead other programs to it and nowhere else."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    variables = {
        "AWS_ENDPOINT_URL": url,
        "AWS_REGION": "us-east-1",
        "AWS_ACCESS_KEY_ID": KEY_ID,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_SESSION_TOKEN": TOKEN,
        "AWS_EC2_METADATA_DISABLED": "true",
        "no_proxy": "127.0.0.1",
        "NO_PROXY": "127.0.0.1",
    }
    session = boto3.Session(KEY_ID, SECRET, region_name="us-east-1")
    try:
        yield session.client("s3", endpoint_url=url), variables
    finally:
        server.stop()


def dask_cluster(workers: int, variables: dict[str, str] | None = None) -> Any:
    """Of one-thread workers, each of which is started again if it dies."""
    at_start = KEEP_FREED_MEMORY | blas_environment(1)
    with dask.config.set({"distributed.nanny.pre-spawn-environ": at_start}):
        return LocalCluster(  # type: ignore[no-untyped-call]
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
            env={"POLARS_MAX_THREADS": "1", **(variables or {})},
        )
