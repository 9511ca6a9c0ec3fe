"""What is known of each job, and every change of state that it can go through.

    queued -> running -> succeeded | failed        queued, running -> canceled
    running -> queued, when its worker hands it back or the queue drops it

A worker's changes carry its claim, and count only while that claim is the job's latest. So a worker
that was given up for dead, or whose job was canceled, can do no harm when it wakes.
"""

import hashlib
import time
import uuid
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, Literal, get_args

import sqlalchemy as sa

from core.report import Progress
from models_store.blobs import Blobs, add_note
from models_store.database import Database
from models_store.errors import ConflictError, NotFoundError
from models_store.names import is_name, quoted
from models_store.paging import Page, fetch_page
from models_store.registry import StagedFile, add_version, newest_version
from models_store.schema import jobs

JobKind = Literal["train", "append"]
JobStatus = Literal["queued", "running", "succeeded", "failed", "canceled"]

MAX_TRIES = 3

_QUEUED = Progress(0.0, "queued", 0, None)
_UNFINISHED = ("queued", "running")
_DELETED_AT_ONCE = 1000
_WORKER_LOST = "its worker died or stopped answering"
# The task holds a whole column encoding, which a status check has no use for.
_SELECT_JOBS = sa.select(*(column for column in jobs.c if column is not jobs.c.task))


@dataclass(frozen=True)
class Job:
    id: str
    kind: JobKind
    name: str
    status: JobStatus
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    tries: int
    model: str | None  # "name:3", once it has succeeded
    warnings: list[str]
    error: str | None

    @property
    def ended(self) -> bool:
        return self.status not in _UNFINISHED


@dataclass(frozen=True)
class NewJob:
    id: str
    kind: JobKind
    name: str
    task: str  # what to do, in a form that only the worker reads
    warnings: list[str]
    idempotency_key: str | None


@dataclass(frozen=True)
class Claim:
    """A worker's right to make one attempt at a job."""

    job_id: str
    token: str
    name: str
    task: str
    upload_id: str
    progress: Progress  # as far as earlier tries came


class JobRecords:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._blobs = Blobs(database)

    def get(self, job_id: str) -> Job:
        with self._database.read() as connection:
            return get_job(connection, job_id)

    def page(
        self, limit: int, offset: int, status: JobStatus | None, name: str | None
    ) -> Page[Job]:
        query = _SELECT_JOBS.order_by(jobs.c.created_at.desc(), jobs.c.id)
        if status is not None:
            query = query.where(jobs.c.status == status)
        if name is not None:
            query = query.where(jobs.c.name == name if is_name(name) else sa.false())
        with self._database.read() as connection:
            rows, total = fetch_page(connection, query, limit, offset)
        return Page([_as_job(row) for row in rows], total)

    def counts(self) -> dict[JobStatus, int]:
        query = sa.select(jobs.c.status, sa.func.count()).group_by(jobs.c.status)
        with self._database.read() as connection:
            found = dict(connection.execute(query).all())
        return {status: found.get(status, 0) for status in get_args(JobStatus)}

    def cancel(self, job_id: str) -> Job:
        """Cancel a job that has not ended. Doing so twice is no error."""
        if is_name(job_id):
            self._end(jobs.c.id == job_id, status="canceled", error=None)
        job = self.get(job_id)
        if job.status != "canceled":
            raise ConflictError(
                "job_ended", f"Job {job_id} has already {job.status}, so it cannot be canceled."
            )
        return job

    def claim(self, job_id: str) -> Claim | None:
        """Begin an attempt at a job, or return None if it has ended.

        A job with no tries left is failed here.
        """
        token = uuid.uuid4().hex
        with self._database.write(exclusive=True) as connection:
            query = jobs.select().where(jobs.c.id == job_id, jobs.c.status.in_(_UNFINISHED))
            row = connection.execute(query.with_for_update()).first()
            if row is None:
                return None
            if row.tries < MAX_TRIES:
                fraction = row.progress["fraction"]
                progress = Progress(fraction, "resuming" if fraction else "starting", 0, None)
                connection.execute(
                    jobs.update()
                    .filter_by(id=job_id)
                    .values(
                        status="running",
                        started_at=row.started_at or time.time(),
                        progress=asdict(progress),
                        tries=row.tries + 1,
                        claim=token,
                        heartbeats=row.heartbeats + 1,
                        error=None,
                    )
                )
                return Claim(job_id, token, row.name, row.task, row.upload_id, progress)
        self._give_up(job_id, row.error or _WORKER_LOST)
        return None

    def beat(self, claim: Claim, progress: Progress) -> bool:
        """Record progress and a heartbeat. Return False if the claim no longer holds the job."""
        return self._update(claim, progress=asdict(progress), heartbeats=jobs.c.heartbeats + 1)

    def add_checkpoint(self, claim: Claim, data: bytes) -> None:
        """Store a checkpoint with the job's rows, so that a later attempt can resume from it."""
        with self._database.write() as connection:
            if connection.scalar(sa.select(jobs.c.id).where(_held(claim)).with_for_update()):
                add_note(connection, claim.upload_id, data)

    def unfinished(self) -> dict[str, int]:
        """Return the number of heartbeats of each job that is queued or running."""
        query = sa.select(jobs.c.id, jobs.c.heartbeats).where(jobs.c.status.in_(_UNFINISHED))
        with self._database.read() as connection:
            return {row.id: row.heartbeats for row in connection.execute(query)}

    def revive(
        self, job_id: str, heartbeats: int, cause: str, enqueue: Callable[[sa.Connection], None]
    ) -> bool:
        """Requeue a job that the queue has dropped, unless its count of heartbeats has changed.

        The drop counts as a try, so a job that is always dropped fails with that cause.
        """
        is_as_seen = (jobs.c.id == job_id) & (jobs.c.heartbeats == heartbeats)
        query = _SELECT_JOBS.where(is_as_seen, jobs.c.status.in_(_UNFINISHED)).with_for_update()
        with self._database.write(exclusive=True) as connection:
            if (row := connection.execute(query).first()) is None:
                return False
            if (tries := row.tries + (row.status == "queued")) < MAX_TRIES:
                revived = {"status": "queued", "claim": None, "heartbeats": heartbeats + 1}
                connection.execute(jobs.update().where(is_as_seen).values(tries=tries, **revived))
                enqueue(connection)
                return True
        self._give_up(job_id, cause)
        return True

    def forget(self, ended_before: float) -> None:
        """Delete the records of jobs that ended before `ended_before`. Their models stay."""
        old = sa.select(jobs.c.id).where(jobs.c.finished_at < ended_before).limit(_DELETED_AT_ONCE)
        while True:
            with self._database.write() as connection:
                if not connection.execute(jobs.delete().where(jobs.c.id.in_(old))).rowcount:
                    return

    def heartbeats(self, job_ids: Collection[str]) -> dict[str, int]:
        """Return the number of heartbeats that each of these jobs has recorded."""
        query = sa.select(jobs.c.id, jobs.c.heartbeats).where(jobs.c.id.in_(job_ids))
        # Read as a writer: while heartbeats must wait for the database, so does their watcher.
        with self._database.write() as connection:
            return {row.id: row.heartbeats for row in connection.execute(query)}

    def record_crash(self, claim: Claim, cause: str) -> None:
        """Record why this attempt died, to be reported if it was the job's last."""
        self._update(claim, error=cause)

    def hand_back(self, claim: Claim) -> None:
        """Requeue a job that was interrupted through no fault of its own, and refund its try."""
        self._update(
            claim, status="queued", progress=asdict(_QUEUED), tries=jobs.c.tries - 1, claim=None
        )

    def fail(self, claim: Claim, error: str) -> None:
        self._end(_held(claim), status="failed", error=error)

    def succeed(
        self, claim: Claim, file: StagedFile, warnings: list[str], *, follows: int | None = None
    ) -> bool:
        """Publish the model and end the job in one transaction, if the claim still holds.

        With `follows`, does nothing and returns False unless that is the name's newest version.
        """
        with self._database.write(exclusive=True) as connection:
            row = connection.execute(_SELECT_JOBS.where(_held(claim)).with_for_update()).first()
            if row is None:
                return True
            if follows is not None and newest_version(connection, claim.name) != follows:
                return False
            ending = _ending(
                status="succeeded",
                version=add_version(connection, claim.name, file, claim.job_id),
                progress=row.progress | {"fraction": 1.0, "stage": "done"},
                warnings=row.warnings + warnings,
            )
            connection.execute(ending.where(jobs.c.id == claim.job_id))
        self._blobs.discard(claim.upload_id)
        return True

    def _give_up(self, job_id: str, cause: str) -> None:
        error = f"The job was given up after {MAX_TRIES} tries. On the last, {cause}."
        self._end(jobs.c.id == job_id, status="failed", error=error)

    def _update(self, claim: Claim, /, **values: object) -> bool:
        with self._database.write() as connection:
            return connection.execute(jobs.update().where(_held(claim)).values(values)).rowcount > 0

    def _end(self, which: sa.ColumnElement[bool], **values: object) -> None:
        which &= jobs.c.status.in_(_UNFINISHED)
        with self._database.write(exclusive=True) as connection:
            upload_id = connection.scalar(sa.select(jobs.c.upload_id).where(which))
            connection.execute(_ending(**values).where(which))
        if upload_id is not None:
            self._blobs.discard(upload_id)


def insert_job(connection: sa.Connection, job: NewJob, upload_id: str) -> None:
    connection.execute(
        jobs.insert().values(
            id=job.id,
            kind=job.kind,
            name=job.name,
            status="queued",
            created_at=time.time(),
            progress=asdict(_QUEUED),
            warnings=job.warnings,
            idempotency_digest=_digest(job.idempotency_key) if job.idempotency_key else None,
            upload_id=upload_id,
            tries=0,
            heartbeats=0,
            task=job.task,
        )
    )


def get_job(connection: sa.Connection, job_id: str) -> Job:
    if is_name(job_id) and (row := connection.execute(_SELECT_JOBS.filter_by(id=job_id)).first()):
        return _as_job(row)
    raise NotFoundError(
        "job_not_found", f"There is no job {quoted(job_id)}. `GET /train` lists them."
    )


def find_job(connection: sa.Connection, idempotency_key: str) -> Job | None:
    query = _SELECT_JOBS.filter_by(idempotency_digest=_digest(idempotency_key))
    row = connection.execute(query).first()
    return None if row is None else _as_job(row)


def count_queued(connection: sa.Connection) -> int:
    query = sa.select(sa.func.count()).where(jobs.c.status == "queued")
    return connection.execute(query).scalar_one()


def _held(claim: Claim) -> sa.ColumnElement[bool]:
    return (jobs.c.id == claim.job_id) & (jobs.c.claim == claim.token)


def _ending(**values: object) -> sa.Update:
    return jobs.update().values(
        finished_at=time.time(), claim=None, upload_id=None, task=None, **values
    )


def _digest(idempotency_key: str) -> str:
    return hashlib.sha256(idempotency_key.encode(errors="surrogatepass")).hexdigest()


def _as_job(row: sa.Row[*tuple[Any, ...]]) -> Job:
    return Job(
        id=row.id,
        kind=row.kind,
        name=row.name,
        status=row.status,
        created_at=datetime.fromtimestamp(row.created_at, UTC),
        started_at=_moment(row.started_at),
        finished_at=_moment(row.finished_at),
        progress=Progress(**row.progress),
        tries=row.tries,
        model=None if row.version is None else f"{row.name}:{row.version}",
        warnings=row.warnings,
        error=row.error if row.status == "failed" else None,
    )


def _moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)
