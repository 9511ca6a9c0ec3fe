"""The API's side of jobs: submit, read, cancel. Every call blocks on the database."""

import logging
import uuid
from typing import TYPE_CHECKING

import sqlalchemy as sa

from app.errors import ServiceError
from app.jobs import dispatch
from app.jobs.tasks import AppendTask, SourceTask, Task, TrainTask
from app.jobs.uploads import upload_chunks
from app.settings import Settings
from core.options import FitOptions
from models_store.blobs import CHUNK_BYTES, Blobs
from models_store.database import Database
from models_store.jobs import (
    Job,
    JobKind,
    JobRecords,
    JobStatus,
    NewJob,
    count_queued,
    find_job,
    get_job,
    insert_job,
)
from models_store.names import check_name
from models_store.paging import Page
from models_store.registry import Registry

if TYPE_CHECKING:
    from app.tables import EncodedRows

logger = logging.getLogger(__name__)


class JobQueue:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self._records = JobRecords(database)
        self._blobs = Blobs(database)
        self._dbos = dispatch.connect(database)

    def submit_training(
        self,
        name: str | None,
        encoded: "EncodedRows",
        options: FitOptions,
        idempotency_key: str | None = None,
    ) -> Job:
        task = TrainTask.of(encoded, options, self._settings.fit_limits)
        return self._submit(name, task, encoded, idempotency_key)

    def submit_source(
        self, name: str | None, task: SourceTask, idempotency_key: str | None = None
    ) -> Job:
        return self._submit(name, task, None, idempotency_key)

    def submit_append(
        self,
        name: str,
        version: int,
        encoded: "EncodedRows",
        idempotency_key: str | None = None,
        *,
        pinned: bool,
    ) -> Job:
        """Append rows that were encoded for this version.

        Unless `pinned`, they go to whichever version is newest when the job runs, so that appends
        sent together build on one another.
        """
        card = Registry(self._database).describe(f"{name}:{version}").card
        task = AppendTask(
            rows=len(encoded.rows),
            inputs=encoded.rows.n_inputs,
            parts=tuple(encoded.rows.parts),
            encoding=card.encoding if card else {},
            limits=self._settings.fit_limits,
            version=version if pinned else None,
            described=encoded.rows.described,
            groups=list(encoded.encoding.groups),
        )
        return self._submit(name, task, encoded, idempotency_key)

    def admit(self, idempotency_key: str | None, appending_to: str | None = None) -> Job | None:
        """Return any job that this key already made; otherwise refuse if the queue is full.

        Submitting checks both again. Asking first saves reading a table for nothing.
        """
        with self._database.read() as connection:
            return self._admit(connection, idempotency_key, appending_to)

    def get(self, job_id: str) -> Job:
        return self._records.get(job_id)

    def list(
        self,
        limit: int,
        offset: int = 0,
        *,
        status: JobStatus | None = None,
        name: str | None = None,
    ) -> Page[Job]:
        """List the jobs, newest first."""
        return self._records.page(limit, offset, status, name)

    def counts(self) -> dict[JobStatus, int]:
        return self._records.counts()

    def cancel(self, job_id: str) -> Job:
        """The job is canceled on return. Its worker stops the fit at the next heartbeat."""
        return self._records.cancel(job_id)

    def _submit(
        self,
        name: str | None,
        task: Task,
        encoded: "EncodedRows | None",
        idempotency_key: str | None,
    ) -> Job:
        job_id = uuid.uuid4().hex
        name = f"model-{job_id[:8]}" if name is None else name
        check_name(name)
        appending_to = name if task.kind == "append" else None
        if earlier := self.admit(idempotency_key, appending_to):
            return earlier
        warnings = list(encoded.warnings) if encoded else []
        kind: JobKind = "append" if appending_to else "train"
        new = NewJob(job_id, kind, name, task.model_dump_json(), warnings, idempotency_key)
        chunks = upload_chunks(encoded.rows, CHUNK_BYTES) if encoded else ()
        with (
            self._blobs.staged(chunks) as upload_id,
            self._database.write(exclusive=True) as connection,
        ):
            if earlier := self._admit(connection, idempotency_key, appending_to):
                return earlier
            insert_job(connection, new, upload_id)
            dispatch.enqueue(self._dbos, connection, job_id)
            job = get_job(connection, job_id)
        rows = len(encoded.rows) if encoded else None
        logger.info("Job accepted", extra={"job_id": job_id, "model": name, "rows": rows})
        return job

    def _admit(
        self, connection: sa.Connection, idempotency_key: str | None, appending_to: str | None
    ) -> Job | None:
        if idempotency_key and (earlier := find_job(connection, idempotency_key)):
            if appending_to != (earlier.name if earlier.kind == "append" else None):
                what = "appended to" if earlier.kind == "append" else "trained"
                raise ServiceError(
                    "idempotency_key_reused",
                    f"This `Idempotency-Key` belongs to job {earlier.id}, which {what} "
                    f"{earlier.name}. Nothing was done. Send a new key with each new request.",
                )
            return earlier
        if count_queued(connection) >= self._settings.max_queued_jobs:
            raise ServiceError(
                "queue_full",
                f"The queue is at its limit of {self._settings.max_queued_jobs} waiting jobs. "
                "Try again later, cancel some, or add workers.",
            )
        return None
