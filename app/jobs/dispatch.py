"""What the API and the workers must agree on about DBOS, which hands each job to one worker."""

from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from app.settings import Settings
from models_store.database import Database

APPLICATION = "spgp"
# DBOS gives a worker only the jobs of its own version, so a change here strands queued jobs.
APPLICATION_VERSION = "1"
QUEUE = "jobs"
WORKFLOW = "run_job"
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
    """A client that borrows the database's connections, and so needs no closing."""
    return DBOSClient(
        system_database_engine=database.engine,
        application_name=APPLICATION,
        serializer=SERIALIZER,
        lazy=True,
        retry_connection_errors=False,
    )


def enqueue_options(job_id: str) -> EnqueueOptions:
    return EnqueueOptions(
        workflow_name=WORKFLOW,
        queue_name=QUEUE,
        workflow_id=job_id,
        app_version=APPLICATION_VERSION,
    )


def held_jobs(client: DBOSClient) -> dict[str, str]:
    """The id of each job that a worker has taken from the queue, with that worker's."""
    pending = client.list_workflows(
        status="PENDING", name=WORKFLOW, load_input=False, load_output=False
    )
    return {workflow.workflow_id: workflow.executor_id or "" for workflow in pending}
