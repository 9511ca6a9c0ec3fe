"""/train, and what all routes that make a job share."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import dataclass
from time import monotonic
from typing import Annotated

from fastapi import Depends, Header, Query, Request, Response

from app import logs
from app.api import openapi
from app.api.requests import table_work
from app.api.requests.body import Body
from app.api.requests.streaming import receive_body
from app.api.routers import PAGE_SIZE, Limit, ModelReference, Offset, new_router
from app.api.schemas.replies import Page
from app.api.schemas.rows import LabelledFields
from app.api.schemas.training import TrainFields
from app.api.services import Injected, Services
from app.jobs.tasks import SourceTask
from app.serving.offload import Weight
from models_store.errors import DatabaseUnavailableError
from models_store.jobs import Job, JobStatus
from models_store.names import Reference

router = new_router("Training")

Wait = Annotated[
    float,
    Query(
        ge=0,
        allow_inf_nan=False,
        description="Hold the reply until the job ends, for at most this many seconds.",
        openapi_examples={"a minute": {"value": 60}},
    ),
]
IdempotencyKey = Annotated[
    str | None,
    Header(
        max_length=255,
        description="A repeat on its route and model returns the job that it first made.",
    ),
]

QUICKEST_POLL_SECONDS = 0.03
SLOWEST_POLL_SECONDS = 0.25
_ENDED: dict[int | str, openapi.Document] = {
    200: {"model": Job, "description": "The job has ended."},
    202: {
        "description": "The job is queued or running.",
        "headers": {"Location": {"schema": {"type": "string"}}},
    },
}


@dataclass
class Submission:
    """A request for a job. FastAPI fills in the fields."""

    request: Request
    response: Response
    services: Injected
    wait: Wait = 0
    idempotency_key: IdempotencyKey = None

    @property
    def key(self) -> str | None:
        return self.idempotency_key or None

    def body(self) -> AbstractAsyncContextManager[Body]:
        settings = self.services.settings
        return receive_body(self.request, settings, "max_upload_bytes", skip=("wait",))

    async def answer(
        self, submit: Callable[[], Awaitable[Job]], appending_to: str | None = None
    ) -> Job:
        """A repeated key and a full queue are both found before the body is read."""
        job = (
            await asyncio.to_thread(self.services.queue.admit, self.key, appending_to)
            or await submit()
        )
        job = await _follow(self.request, self.services, job, self.wait)
        self.response.status_code = 200 if job.ended else 202
        self.response.headers["Location"] = f"/train/{job.id}"
        return job


@router.post(
    "/train",
    status_code=202,
    responses=_ENDED,
    openapi_extra=openapi.rows_body(
        TrainFields,
        {
            "records": {
                "name": openapi.EXAMPLE_MODEL,
                "target": "price",
                "records": openapi.EXAMPLE_RECORDS,
            },
            "arrays": {
                "X": [[0], [1], [2], [3], [4], [5], [6], [7]],
                "y": [0.1, 0.8, 0.9, 0.2, -0.7, -1.0, -0.3, 0.6],
                "method": "spgp",
                "pseudo_inputs": 5,
            },
        },
        labelled=True,
    ),
)
async def train(submission: Annotated[Submission, Depends()]) -> Job:
    """Start a job that fits a model to a table."""
    return await submission.answer(lambda: _submit_training(submission))


@router.get("/train")
def list_jobs(
    services: Injected,
    status: JobStatus | None = None,
    name: str | None = None,
    limit: Limit = PAGE_SIZE,
    offset: Offset = 0,
) -> Page[Job]:
    """List the jobs, newest first."""
    page = services.queue.list(limit, offset, status=status, name=name)
    return Page[Job](items=page.items, total=page.total, limit=limit, offset=offset)


@router.get("/train/{id}")
async def get_job(request: Request, services: Injected, id: str, wait: Wait = 0) -> Job:
    """Return a job's status and progress."""
    job = await asyncio.to_thread(services.queue.get, id)
    return await _follow(request, services, job, wait)


@router.post("/train/{id}/cancel")
def cancel_job(services: Injected, id: str) -> Job:
    """Stop a job that is queued or running."""
    return services.queue.cancel(id)


@router.post(
    "/models/{model}/append",
    status_code=202,
    responses=_ENDED,
    openapi_extra=openapi.rows_body(
        LabelledFields,
        {"records": {"records": [{"size": 40, "city": "Lyon", "price": 201}]}},
        labelled=True,
    ),
)
async def append_rows(submission: Annotated[Submission, Depends()], model: ModelReference) -> Job:
    """Start a job that conditions a model on more rows, and gives a new version."""
    return await submission.answer(
        lambda: _submit_append(submission, model), Reference.parse(model).name
    )


async def _submit_training(submission: Submission) -> Job:
    services = submission.services
    async with submission.body() as body:
        weight = max(body.weight, Weight.MEDIUM)
        name, rows, options = await services.uploads.run(
            weight, table_work.read_training, body, services.settings
        )
    queue, key = services.queue, submission.key
    if isinstance(rows, SourceTask):
        return await asyncio.to_thread(queue.submit_source, name, rows, key)
    return await asyncio.to_thread(queue.submit_training, name, rows, options, key)


async def _submit_append(submission: Submission, model: str) -> Job:
    services = submission.services
    served = await services.cache.get_current(model)
    async with submission.body() as body:
        encoded = await services.uploads.run(
            body.weight, table_work.read_labelled, body, served.encoding, services.settings, True
        )
    served.model.check_append(encoded.rows, services.settings.fit_limits)
    outside = served.model.out_of_range(encoded.rows.X)
    encoded.warnings.extend(served.encoding.range_warnings(outside))
    submit, pinned = services.queue.submit_append, not Reference.parse(model).is_newest
    return await asyncio.to_thread(
        submit, served.name, served.version, encoded, submission.key, pinned=pinned
    )


async def _follow(request: Request, services: Services, job: Job, wait: float) -> Job:
    """Return the job once it has ended, or as it stands when waiting has no more point."""
    logs.job_id.set(job.id)
    started = monotonic()
    while not job.ended and (waited := monotonic() - started) < wait:
        if services.stopping.is_set() or await request.is_disconnected():
            break
        pause = min(max(waited / 30, QUICKEST_POLL_SECONDS), SLOWEST_POLL_SECONDS)
        await asyncio.sleep(min(pause, wait - waited))
        # The job is safely stored: an outage is no reason to keep its id from the caller.
        with suppress(DatabaseUnavailableError):
            job = await asyncio.to_thread(services.queue.get, job.id)
    if job.status == "succeeded":
        await services.cache.refresh()  # its name must mean the new version from now on
    return job
