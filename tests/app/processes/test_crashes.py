"""Whatever is killed, an accepted job ends in exactly one version."""

from contextlib import ExitStack

import psutil
import pytest

from tests.support.driving import (
    call,
    finish,
    freeze_next_fit,
    job,
    predict,
    running_try,
    stays,
    submit,
    submit_endless,
    train,
    versions,
    wait_until_gone,
)
from tests.support.live import live_service, live_worker

pytestmark = pytest.mark.faults

PROMPT_TAKEOVER = {"SPGP_TAKEOVER_SECONDS": "2"}


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def server(request):
    """With no takeover to fall back on, so that only a restart can save a job."""
    env = {"SPGP_TAKEOVER_SECONDS": "3600", "SPGP_TRAIN_THREADS": "1"}
    if request.param == "postgresql":
        env["SPGP_DATABASE_URL"] = request.getfixturevalue("postgres").new_database()
    with live_service(env=env) as server:
        train(server, "first")
        yield server


def assert_one_version(server, job_id, name, tries):
    ended = finish(server, job_id)
    assert (ended["status"], ended["model"], ended["tries"]) == ("succeeded", f"{name}:1", tries)
    assert versions(server, name) == [1]
    assert predict(server, name).status_code == 200


def test_quick_fits_share_a_process(server):
    first, second = (train(server, name)["id"] for name in ("quick", "quicker"))
    assert running_try(server, first)[1] == running_try(server, second)[1]


def test_a_killed_fit_is_done_again(server):
    freeze_next_fit(server)
    job_id = submit(server, "fit-killed")
    _, fit = running_try(server, job_id)
    fit.kill()
    assert_one_version(server, job_id, "fit-killed", tries=2)


def test_a_killed_worker_is_restarted_and_resumes_its_job(server):
    freeze_next_fit(server)
    job_id = submit(server, "worker-killed")
    worker, fit = running_try(server, job_id)
    worker.kill()
    fit.resume()
    wait_until_gone(fit)
    assert_one_version(server, job_id, "worker-killed", tries=2)


def test_a_killed_api_is_restarted_and_the_job_never_notices(server):
    fit = freeze_next_fit(server)
    job_id = submit(server, "api-killed")
    api = psutil.Process(server.child_pids("api")[-1])
    api.kill()
    wait_until_gone(api)
    fit.resume()
    assert_one_version(server, job_id, "api-killed", tries=1)


def test_a_job_that_keeps_dying_fails_with_the_cause_and_the_queue_moves_on(server):
    doomed, behind = submit_endless(server, "doomed"), submit(server, "behind")
    for number in (1, 2, 3):
        _, fit = running_try(server, doomed, number)
        fit.kill()
    ended = finish(server, doomed)
    assert ended["status"] == "failed"
    assert "3 tries" in ended["error"]
    assert "SIGKILL" in ended["error"]
    assert call(server, "GET", "/models/doomed").status_code == 404
    assert_one_version(server, behind, "behind", tries=1)


def test_cancelling_ends_the_fit_and_skips_a_queued_job(server):
    running, queued = submit_endless(server, "running"), submit(server, "queued")
    _, fit = running_try(server, running)
    server.wait_for(lambda: job(server, running)["progress"]["iteration"] > 0)
    for job_id in (queued, running):
        assert call(server, "POST", f"/train/{job_id}/cancel").json()["status"] == "canceled"
    wait_until_gone(fit)
    train(server, "after-canceling")
    assert not server.records(message="Job running", job_id=queued)
    assert [job(server, job_id)["status"] for job_id in (running, queued)] == ["canceled"] * 2


def test_after_everything_is_killed_a_restart_has_lost_nothing(database_url):
    env = {"SPGP_DATABASE_URL": database_url, **PROMPT_TAKEOVER}
    with live_service(env=env) as server:
        train(server, "earlier")
        before = predict(server, "earlier").json()
        freeze_next_fit(server)
        running, queued = submit(server, "running"), submit(server, "queued")
        running_try(server, running)
        server.kill_all()
    with live_service(env=env) as server:
        assert predict(server, "earlier").json() == before
        assert_one_version(server, running, "running", tries=2)
        assert_one_version(server, queued, "queued", tries=1)


def test_workers_hand_back_and_take_over_but_leave_a_healthy_job_alone(database_url):
    env = {"SPGP_DATABASE_URL": database_url, **PROMPT_TAKEOVER}
    with ExitStack() as stack:
        server = stack.enter_context(live_service("--train-workers", "0", env=env))
        first = stack.enter_context(live_worker(env=env))
        freeze_next_fit(first)
        job_id = submit(server, "passed-on")
        running_try(first, job_id)
        assert first.stop() == 0
        assert (job(server, job_id)["status"], job(server, job_id)["tries"]) == ("queued", 0)

        second = stack.enter_context(live_worker(env=env))
        assert_one_version(server, job_id, "passed-on", tries=1)

        freeze_next_fit(second)
        job_id = submit(server, "taken-over")
        running_try(second, job_id)
        third = stack.enter_context(live_worker(env=env))
        assert stays(lambda: job(server, job_id)["tries"] == 1, seconds=3)
        second.kill_all()
        assert_one_version(server, job_id, "taken-over", tries=2)
        assert third.records(message="Job running", job_id=job_id)


def test_a_worker_that_wakes_after_a_takeover_adds_no_version(postgres):
    env = {"SPGP_DATABASE_URL": postgres.new_database(), **PROMPT_TAKEOVER}
    with live_service(env=env) as server:
        fit = freeze_next_fit(server)
        job_id = submit(server, "contested")
        sleeper, _ = running_try(server, job_id)
        sleeper.suspend()
        fit.resume()
        with live_worker(env=env):
            assert_one_version(server, job_id, "contested", tries=2)
        sleeper.resume()
        train(server, "afterwards")
        assert versions(server, "contested") == [1]
