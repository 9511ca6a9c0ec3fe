"""Faults that once stranded a job or a process; resuming; and backups."""

import shutil
import subprocess
from functools import partial

import psutil
import psycopg
import pytest

from tests.support.driving import (
    call,
    finish,
    job,
    post_training,
    predict,
    running_try,
    submit,
    submit_endless,
    train,
    wait_until_gone,
)
from tests.support.live import SPGP, TIMEOUT, environment, live_service

pytestmark = pytest.mark.faults


def test_a_read_only_spell_and_a_failed_workflow_strand_nothing(postgres):
    url = postgres.new_database()
    with live_service(env={"SPGP_DATABASE_URL": url}) as server:
        job_id = submit_endless(server, "endless")
        worker, fit = running_try(server, job_id)
        with postgres.read_only():
            server.wait_for(lambda: "A heartbeat failed" in server.log())
            assert post_training(server, "refused").status_code == 503

        with psycopg.connect(url) as connection:
            connection.execute("UPDATE dbos.workflow_status SET status = 'ERROR'")
        wait_until_gone(fit)
        _, fit = running_try(server, job_id, 2)
        call(server, "POST", f"/train/{job_id}/cancel").raise_for_status()
        wait_until_gone(fit)
        train(server, "afterwards")
        assert server.child_pids("worker") == [worker.pid]


def test_a_retry_goes_on_from_where_the_last_try_died():
    with live_service() as server:
        unbroken = finish(server, submit(server, "unbroken", 3000, {}))
        job_id = submit(server, "broken", 3000, {})
        worker, _ = running_try(server, job_id)
        server.wait_for(lambda: job(server, job_id)["progress"]["fraction"] > 0.5)
        worker.kill()
        running_try(server, job_id, 2)
        assert job(server, job_id)["progress"]["fraction"] > 0.5
        assert (finish(server, job_id)["tries"], unbroken["tries"]) == (2, 1)
        assert server.records(message="Job running", job_id=job_id)[1]["checkpoint_bytes"] > 0
        first, second = (predict(server, name).json() for name in ("unbroken", "broken"))
        assert (first["mean"], first["variance"]) == (second["mean"], second["variance"])


def test_a_backup_ends_while_a_job_runs_and_restores_it_too(tmp_path):
    def backup(data_dir):
        command = [SPGP, "backup", tmp_path / "spgp.db", "--data-dir", data_dir]
        return subprocess.run(command, env=environment(), capture_output=True, timeout=TIMEOUT)

    assert b"There is no database" in backup(tmp_path / "typo").stderr
    with live_service(env={"SPGP_HEARTBEAT_SECONDS": "0.01"}) as server:
        train(server, "kept")
        expected = predict(server, "kept").json()
        running_try(server, job_id := submit_endless(server, "endless"))
        assert backup(server.data_dir).returncode == 0
        assert b"--overwrite" in backup(server.data_dir).stderr
    with live_service(data_dir=tmp_path, env={"SPGP_TAKEOVER_SECONDS": "1"}) as restored:
        assert predict(restored, "kept").json() == expected
        running_try(restored, job_id)


def test_a_cleaned_temporary_folder_does_no_harm(tmp_path):
    clean = partial(shutil.rmtree, tmp_path, ignore_errors=True)  # the service writes meanwhile
    with live_service(env={"TMPDIR": str(tmp_path)}) as server:
        for _ in range(2):
            clean()
            assert post_training(server, "large", rows=20_000).status_code == 202
            assert 'route="/train"' in call(server, "GET", "/metrics").text
            clean()
            psutil.Process(server.child_pids("api")[-1]).kill()
            assert call(server, "GET", "/metrics").status_code == 200
        assert len(server.child_pids("api")) == 3
