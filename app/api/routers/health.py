"""/health and /metrics"""

import asyncio
from collections.abc import Callable
from typing import TypeVar

from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from app.api.routers import new_router
from app.api.schemas.replies import Health
from app.api.services import Injected
from app.serving.metrics import render_metrics
from models_store.errors import DatabaseUnavailableError

router = new_router("Operations")

Result = TypeVar("Result")

PROBE_SECONDS = 2.0


@router.get("/health/live")
async def live() -> Health:
    """Report that this process answers."""
    return Health(status="ok")


@router.get("/health/ready")
async def ready(services: Injected) -> Health:
    """Report whether the database answers too. The status is 503 if it does not."""
    await probe(services.database.ping)
    return Health(status="ok")


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(services: Injected) -> Response:
    """Return Prometheus metrics, summed over this server's API processes."""
    try:
        job_counts = await probe(services.queue.counts)
    except DatabaseUnavailableError:
        job_counts = None
    # Not in the probe's pool of threads, which a silent database may have used up.
    text = await run_in_threadpool(render_metrics, job_counts)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)


async def probe(query: Callable[[], Result]) -> Result:
    """A monitor needs its answer in time, also from a database that hangs."""
    try:
        return await asyncio.wait_for(asyncio.to_thread(query), PROBE_SECONDS)
    except TimeoutError:
        raise DatabaseUnavailableError(
            "database_unavailable", f"The database did not answer within {PROBE_SECONDS:g} s."
        ) from None
