import uuid

import pytest

from core.report import Progress
from models_store.blobs import Blobs
from models_store.errors import ConflictError, NotFoundError
from models_store.jobs import JobRecords, NewJob, insert_job
from models_store.model_file import write_model_file
from tests.support.models import stored_model
from tests.support.storage import count_blobs

HALFWAY = Progress(0.5, "fitting", 12, -1.25)


@pytest.fixture
def records(database):
    return JobRecords(database)


@pytest.fixture
def submit(database):
    def submit(name="wave"):
        job = NewJob(uuid.uuid4().hex, "train", name, "{}", ["from the table"], None)
        with Blobs(database).staged([b"rows"]) as upload, database.write() as connection:
            insert_job(connection, job, upload)
        return job.id

    return submit


@pytest.fixture
def publish(records, registry):
    def publish(claim, **conditions):
        with registry.staged(write_model_file(stored_model())) as file:
            return records.succeed(claim, file, ["from the fit"], **conditions)

    return publish


def test_a_job_goes_from_queued_to_one_version(records, submit, publish, registry, database):
    job_id = submit()
    assert (records.get(job_id).status, records.get(job_id).started_at) == ("queued", None)
    claim = records.claim(job_id)
    assert records.beat(claim, HALFWAY)
    assert (records.get(job_id).status, records.get(job_id).progress) == ("running", HALFWAY)

    publish(claim)
    publish(claim)  # as after a commit whose reply was lost

    job = records.get(job_id)
    assert (job.status, job.model, job.progress.fraction) == ("succeeded", "wave:1", 1.0)
    assert job.warnings == ["from the table", "from the fit"]
    assert job.created_at <= job.started_at <= job.finished_at
    assert [item.job_id for item in registry.list_versions("wave", 10).items] == [job_id]
    assert count_blobs(database) == 1
    assert records.claim(job_id) is None
    with pytest.raises(ConflictError, match="already succeeded"):
        records.cancel(job_id)


def test_a_superseded_claim_changes_nothing(records, submit, publish, registry):
    job_id = submit()
    stale, fresh = records.claim(job_id), records.claim(job_id)
    before = records.get(job_id)
    assert not records.beat(stale, HALFWAY)
    publish(stale)
    records.hand_back(stale)
    records.fail(stale, "too late")
    assert records.get(job_id) == before
    assert registry.list_models(10).total == 0
    publish(fresh)
    assert records.get(job_id).model == "wave:1"


def test_a_canceled_job_publishes_nothing(records, submit, publish, database):
    job_id = submit()
    claim = records.claim(job_id)
    canceled = records.cancel(job_id)
    assert not records.beat(claim, HALFWAY)
    publish(claim)
    assert records.cancel(job_id) == canceled
    assert (canceled.status, canceled.model) == ("canceled", None)
    assert count_blobs(database) == 0


@pytest.mark.parametrize("cause", ["its process exited with code 7", None])
def test_a_job_is_given_up_after_three_tries(records, submit, database, cause):
    job_id = submit()
    for _ in range(3):
        records.hand_back(records.claim(job_id))  # costs no try
        claim = records.claim(job_id)
        if cause:
            records.record_crash(claim, cause)
        assert records.get(job_id).error is None
    assert records.claim(job_id) is None
    job = records.get(job_id)
    assert (job.status, job.tries) == ("failed", 3)
    assert (cause or "its worker died") in job.error
    assert count_blobs(database) == 0


def test_an_append_is_published_only_on_top_of_its_parent(records, submit, publish, registry):
    for _ in range(2):
        registry.add("wave", stored_model())
    claim = records.claim(submit())
    assert not publish(claim, follows=1)
    assert publish(claim, follows=2)
    assert records.get(claim.job_id).model == "wave:3"


def test_jobs_are_listed_newest_first_and_counted(records, submit):
    first, second, third = submit("a"), submit("b"), submit("a")
    records.cancel(first)

    def ids(limit=10, offset=0, status=None, name=None):
        page = records.page(limit, offset, status, name)
        return [job.id for job in page.items], page.total

    assert ids(limit=2) == ([third, second], 3)
    assert ids(offset=2) == ([first], 3)
    assert ids(status="queued", name="a") == ([third], 1)
    assert ids(name="\0") == ([], 0)
    assert records.counts() == {
        "queued": 2,
        "running": 0,
        "succeeded": 0,
        "failed": 0,
        "canceled": 1,
    }


def test_an_unknown_job_is_not_found(records):
    for job_id in ("unknown", "\0"):
        for action in (records.get, records.cancel):
            with pytest.raises(NotFoundError, match="no job"):
                action(job_id)
