import time

import pytest
import sqlalchemy as sa

from app.jobs import dispatch
from app.jobs.sweep import Sweep
from models_store.jobs import JobRecords
from tests.support.models import QUICK


def end_workflows(database, status):
    table = "workflow_status" if database.is_sqlite else "dbos.workflow_status"
    change = f"UPDATE {table} SET status = '{status}'" if status else f"DELETE FROM {table}"
    with database.write() as connection:
        connection.execute(sa.text(change))


def waiting(database):
    return [dispatch.job_of(w) for w in dispatch.workflows(dispatch.connect(database), "ENQUEUED")]


@pytest.mark.parametrize("status", ["ERROR", "SUCCESS", "CANCELLED", None])
def test_a_dropped_job_is_queued_again_and_at_last_fails(queue, encode, database, settings, status):
    job, sweep = queue.submit_training("wave", encode(), QUICK), Sweep(database, settings)
    JobRecords(database).claim(job.id)
    for _ in range(2):
        end_workflows(database, status)
        sweep.look()
        sweep.look()
        assert (queue.get(job.id).status, waiting(database)) == ("queued", [job.id])
    end_workflows(database, status)
    sweep.look()
    assert (queue.get(job.id).status, waiting(database)) == ("failed", [])
    assert (status or "lost") in queue.get(job.id).error


def test_only_jobs_that_ended_long_enough_ago_are_forgotten(queue, encode, database, settings):
    old = queue.cancel(queue.submit_training("old", encode(), QUICK).id)
    end_workflows(database, "SUCCESS")
    live, sweep = queue.submit_training("live", encode(), QUICK), Sweep(database, settings)
    sweep.forget(3600)
    assert {job.id for job in queue.list(9).items} == {old.id, live.id}
    time.sleep(0.01)
    sweep.forget(0.001)
    assert [job.id for job in queue.list(9).items] == [live.id]
    assert [w.workflow_id for w in dispatch.workflows(dispatch.connect(database))] == [live.id]
