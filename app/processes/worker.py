"""A worker: takes jobs from the queue one at a time, and tidies up after processes that died."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import NoReturn

import sqlalchemy as sa
from dbos import DBOS

from app.jobs import dispatch
from app.jobs.runner import JobRunner
from app.jobs.sweep import Sweep
from app.logs import configure_logging, library_level
from app.processes.lifetime import StopSignal, exit_within, stop_with_parent
from app.processes.threads import share_of_cpus
from app.settings import Settings
from models_store.blobs import Blobs
from models_store.database import Database
from models_store.errors import StoreError

logger = logging.getLogger("app.processes.worker")

_SWEEPS_PER_LIFETIME = 10
_HOUR = 3600.0


def work(settings: Settings, worker_id: str) -> NoReturn:
    """Work on a migrated database until SIGTERM or Ctrl-C.

    A worker that is given a dead one's id resumes its job at once, with no wait for a takeover.
    """
    database = Database(settings.database)
    threads = settings.train_threads or share_of_cpus(1)
    runner = JobRunner(database, settings, threads)
    stop = StopSignal()
    _launch_dbos(database, settings, worker_id, runner)
    sweep = Sweep(database, settings)
    _repeat(sweep.look, sweep.interval, stop)
    if age := settings.job_retention_seconds:
        _repeat(partial(sweep.forget, age), min(age / _SWEEPS_PER_LIFETIME, _HOUR), stop)
    lifetime = settings.abandoned_upload_seconds
    _repeat(partial(Blobs(database).sweep, lifetime), lifetime / _SWEEPS_PER_LIFETIME, stop)
    logger.info("Worker ready", extra={"worker_id": worker_id, "threads": threads})

    stop.wait()
    exit_within(settings.shutdown_seconds)
    runner.stop()
    _leave_queue(database, worker_id)
    database.close()
    logger.info("Worker stopped", extra={"worker_id": worker_id})
    os._exit(0)  # the thread of a job that was handed back never ends


def _launch_dbos(database: Database, settings: Settings, worker_id: str, runner: JobRunner) -> None:
    DBOS(
        config={
            "name": dispatch.APPLICATION,
            "application_version": dispatch.APPLICATION_VERSION,
            "executor_id": worker_id,
            "system_database_url": database.url,
            "system_database_engine": database.engine,
            "serializer": dispatch.SERIALIZER,
            "run_migrations": False,
            "use_listen_notify": False,
            "log_level": library_level(settings.log_level),
        }
    )

    def is_taken(job_id: str) -> bool:
        with database.read():  # turns an outage into the error that the runner waits out
            return dispatch.held_jobs(client).get(job_id, worker_id) != worker_id

    client = dispatch.connect(database)

    @DBOS.step()
    def see_through(job_id: str) -> None:
        try:
            runner.run(job_id, partial(is_taken, job_id))
        except Exception:
            logger.exception("The job was dropped, and is left to the sweep")
            raise

    # Tries are counted with the job, where a hand-back can be told from a crash.
    @DBOS.workflow(name=dispatch.WORKFLOW, max_recovery_attempts=None)
    def run_job(job_id: str) -> None:
        see_through(job_id)

    DBOS.launch()


def _leave_queue(database: Database, worker_id: str) -> None:
    """Take no more jobs, and requeue any that this worker holds."""
    try:
        database.ping()  # without a database, DBOS would wait for it
        DBOS.destroy()
        client = dispatch.connect(database)
        held = dispatch.workflows(client, dispatch.HELD, executor_id=worker_id)
        client.resume_workflows([own.workflow_id for own in held], queue_name=dispatch.QUEUE)
    except (StoreError, sa.exc.SQLAlchemyError):
        logger.warning("Stopping without the database; any job in hand will be taken over")


def _repeat(chore: Callable[[], None], interval: float, stop: StopSignal) -> None:
    def loop() -> None:
        failing = False
        while not stop.received:
            try:
                chore()
            except Exception as error:
                if not failing:
                    logger.warning("A routine check failed, and will be repeated: %s", error)
                failing = True
            else:
                failing = False
            time.sleep(interval)

    threading.Thread(target=loop, daemon=True).start()


if __name__ == "__main__":
    inherited = Settings()
    stop_with_parent(inherited.shutdown_seconds)
    configure_logging(inherited.log_level)
    work(inherited, worker_id=sys.argv[1])
