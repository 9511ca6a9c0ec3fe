"""A live service whose database goes away, fills up or is damaged."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import httpx
import psutil
import pytest

from models_store import schema
from models_store.database import Database
from tests.support.driving import (
    call,
    finish,
    freeze_next_fit,
    post_training,
    predict,
    running_try,
    stays,
    submit,
    train,
    versions,
    wait_until_idle,
)
from tests.support.live import live_service
from tests.support.storage import count_blobs, count_rows, damage

pytestmark = pytest.mark.faults

HANG_BEFORE_ACCEPTING_A_JOB = (
    "CREATE VIEW endless AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "
    "SELECT count(*) FROM n",
    "CREATE TRIGGER hang BEFORE INSERT ON jobs BEGIN SELECT * FROM endless; END",
)


@pytest.fixture(scope="module")
def server():
    with live_service(env={"SPGP_ABANDONED_UPLOAD_SECONDS": "4"}) as server:
        train(server, "sound")
        yield server


@pytest.fixture
def database(server):
    with closing(Database(f"sqlite:///{server.data_dir / 'spgp.db'}")) as database:
        yield database


@contextmanager
def full_disk(*processes):
    """Make every write past a file's first kilobyte fail, as on a disk with no room."""
    limits = [process.rlimit(psutil.RLIMIT_FSIZE) for process in processes]
    for process, (_, hard) in zip(processes, limits, strict=True):
        process.rlimit(psutil.RLIMIT_FSIZE, (1024, hard))
    try:
        yield
    finally:
        for process, limit in zip(processes, limits, strict=True):
            process.rlimit(psutil.RLIMIT_FSIZE, limit)


def test_an_outage_stops_neither_predictions_nor_a_fit(postgres):
    env = {"SPGP_DATABASE_URL": postgres.new_database(), "SPGP_TAKEOVER_SECONDS": "2"}
    with live_service(env=env) as server:
        train(server, "loaded")
        expected = predict(server, "loaded").json()
        fit = freeze_next_fit(server)
        job_id = submit(server, "in-flight")
        running_try(server, job_id)

        with postgres.away():
            fit.resume()
            assert stays(lambda: predict(server, "loaded").json() == expected, seconds=3)
            assert call(server, "GET", "/health/live").status_code == 200
            for path in ("/health/ready", "/models", "/train", f"/train/{job_id}"):
                assert call(server, "GET", path).status_code == 503
            assert post_training(server, "refused").json()["code"] == "database_unavailable"

        assert finish(server, job_id)["tries"] == 1
        assert versions(server, "in-flight") == [1]
        train(server, "afterwards")
        assert len(server.child_pids("api") + server.child_pids("worker")) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk_gives_a_clear_error_and_no_half_written_model(server, database):
    fit = freeze_next_fit(server)
    job_id = submit(server, "unlucky")
    worker, _ = running_try(server, job_id)
    blobs_without_job = count_blobs(database) - 1

    with full_disk(worker, psutil.Process(server.child_pids("api")[-1])):
        refused = post_training(server, "refused")
        assert (refused.status_code, refused.json()["code"]) == (507, "storage_full")
        assert predict(server, "sound").status_code == 200
        fit.resume()
        wait_until_idle(fit)  # the worker has the model, and tries to store it
        assert stays(lambda: call(server, "GET", "/models/unlucky").status_code == 404, seconds=2)

    ended = finish(server, job_id)
    assert ended["status"] == "failed"
    assert "disk is full" in ended["error"]
    server.wait_for(lambda: count_blobs(database) == blobs_without_job)
    assert train(server, "unlucky")["model"] == "unlucky:1"


def test_a_damaged_model_is_reported_while_the_others_serve(server, database):
    train(server, "damaged")
    damage(database, "damaged", 1)
    assert predict(server, "damaged").json()["code"] == "model_damaged"
    assert predict(server, "sound").status_code == 200
    assert call(server, "GET", "/models").status_code == 200
    assert call(server, "DELETE", "/models/damaged").is_success


def test_the_upload_of_a_request_that_died_is_swept_away(server, database):
    chunks, jobs = count_rows(database, schema.chunks), count_rows(database, schema.jobs)
    with database.write() as connection:
        for statement in HANG_BEFORE_ACCEPTING_A_JOB:
            connection.exec_driver_sql(statement)
    with ThreadPoolExecutor() as pool:
        request = pool.submit(post_training, server, "cut-off")
        server.wait_for(lambda: count_rows(database, schema.chunks) > chunks)
        psutil.Process(server.child_pids("api")[-1]).kill()
    with database.write() as connection:
        connection.exec_driver_sql("DROP TRIGGER hang")

    assert isinstance(request.exception(), httpx.TransportError)
    server.wait_for(lambda: count_rows(database, schema.chunks) == chunks)
    assert count_rows(database, schema.jobs) == jobs
    assert predict(server, "sound").status_code == 200
