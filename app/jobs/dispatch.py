"""What the API and the workers must agree on about DBOS, which hands each job to one worker."""

from typing import Any

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions, WorkflowStatus

from app.settings import Settings
from models_store.database import Database

APPLICATION = "spgp"
# DBOS gives a worker only the jobs of its own version, so a change here strands queued jobs.
APPLICATION_VERSION = "1"
QUEUE = "jobs"
WORKFLOW = "run_job"
WAITING, HELD = "ENQUEUED", "PENDING"  # a workflow of any other status will never run its job
SERIALIZER = DBOSPortableJSONSerializer()  # the default is pickle

_POLL_SECONDS = 0.1


def open_database(settings: Settings) -> Database:
    """Connect, and create or upgrade all tables. Any number of processes may do so at once."""
    database = Database(settings.database)
    try:
        database.migrate()
        DBOS.migrate(database.url)
        connect(database).register_queue(
            QUEUE, worker_concurrency=1, polling_interval_sec=_POLL_SECONDS
        )
    except BaseException:
        database.close()
        raise
    return database


def connect(database: Database) -> DBOSClient:
    """Return a client that borrows the database's connections, and so needs no closing."""
    return DBOSClient(
        system_database_engine=database.engine,
        application_name=APPLICATION,
        serializer=SERIALIZER,
        lazy=True,
        retry_connection_errors=False,
    )


def enqueue(client: DBOSClient, connection: sa.Connection, job_id: str, again: int = 0) -> None:
    """Queue a job in the caller's transaction. One queued `again` gets a new workflow name."""
    options = EnqueueOptions(
        workflow_name=WORKFLOW,
        queue_name=QUEUE,
        workflow_id=f"{job_id}.{again}" if again else job_id,
        app_version=APPLICATION_VERSION,
    )
    client.enqueue_in_transaction(connection, options, job_id)


def workflows(client: DBOSClient, *statuses: str, **filters: Any) -> list[WorkflowStatus]:
    filters = {"load_input": False, "load_output": False} | filters
    return client.list_workflows(status=list(statuses) or None, name=WORKFLOW, **filters)


def job_of(workflow: WorkflowStatus) -> str:
    return workflow.workflow_id.partition(".")[0]


def held_jobs(client: DBOSClient) -> dict[str, str]:
    """Return the id of each job that a worker has taken from the queue, and the worker's id."""
    return {job_of(held): held.executor_id or "" for held in workflows(client, HELD)}
