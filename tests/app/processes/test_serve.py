"""How `spgp serve` starts, refuses to, and stops."""

import json
import os
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import joblib
import psutil
import pytest

from app.processes import startup
from app.processes.threads import share_of_cpus
from app.settings import Settings
from tests.support.driving import (
    call,
    job,
    predict,
    running_try,
    submit_endless,
    train,
    wait_until_gone,
)
from tests.support.live import SPGP, TIMEOUT, environment, live_service, wait_until


def refusal(tmp_path, *arguments, env=None):
    result = subprocess.run(
        [SPGP, *arguments],
        cwd=tmp_path,
        env=environment(env),
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert result.returncode == 1
    assert "Traceback" not in result.stderr
    return result.stderr


@pytest.mark.parametrize(
    ("arguments", "env", "message"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "--allow-unauthenticated"),
        (["serve", "--api-key", ""], {}, "--api-key is empty"),
        (["serve"], {"SPGP_MAX_QUEUED_JOBS": "many"}, "SPGP_MAX_QUEUED_JOBS"),
        (["worker", "--database-url", "nonsense"], {}, "postgresql://"),
        (["worker", "--data-dir", os.devnull], {}, "Cannot use the data directory"),
    ],
)
def test_a_bad_set_up_is_refused_with_its_mend(tmp_path, arguments, env, message):
    assert message in refusal(tmp_path, *arguments, env=env)
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "spgp.db").write_text("someone's notes")
    with pytest.raises(startup.StartupError, match="not a database"):
        startup.prepare_database(Settings(data_dir=tmp_path))
    assert (tmp_path / "spgp.db").read_text() == "someone's notes"


def test_a_port_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = Settings(port=taken.getsockname()[1])
        with pytest.raises(startup.StartupError, match="another --host or --port"):
            startup.listen(settings)


@pytest.mark.parametrize(
    "guard", [{"api_key": "k"}, {"predict_key": "k"}, {"allow_unauthenticated": True}]
)
def test_a_key_or_the_flag_allows_any_address(monkeypatch, guard):
    monkeypatch.setattr(socket, "create_server", lambda address, **_: address)
    assert startup.listen(Settings(host="0.0.0.0", **guard)) == ("0.0.0.0", 8000)


@pytest.mark.parametrize(("processes", "each"), [(0, 8), (1, 8), (3, 2), (20, 1)])
def test_processes_share_the_cpus(monkeypatch, processes, each):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert share_of_cpus(processes) == each


@pytest.mark.parametrize(
    "end",
    [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGKILL)],
    ids=["ctrl-c", "kill-9"],
)
@pytest.mark.faults
def test_no_process_outlives_the_command(end):
    with live_service() as server:
        job_id = submit_endless(server, "endless")
        server.wait_for(lambda: job(server, job_id)["progress"]["iteration"] > 0)
        family = psutil.Process(server.pid).children(recursive=True)
        assert len(family) >= 3
        end(server.pid)
        wait_until_gone(*family)
        server.process.wait(TIMEOUT)
        assert server.records(message="Job handed back", job_id=job_id)
        assert len(server.records()) == len(server.log().splitlines()), server.log()


@pytest.mark.faults
def test_a_busy_fit_ends_with_its_worker():
    with live_service() as server:
        job_id = submit_endless(server, "endless")
        worker, fit = running_try(server, job_id)
        server.wait_for(lambda: job(server, job_id)["progress"]["iteration"] > 0)
        worker.kill()
        wait_until_gone(fit)
        assert server.wait_for(lambda: job(server, job_id)["tries"] == 2)


@pytest.mark.faults
def test_sigterm_lets_a_request_finish():
    begun, may_finish = Event(), Event()

    def slow_body():
        yield b'{"X": '
        begun.set()
        may_finish.wait(TIMEOUT)
        yield json.dumps([[0.5, -1.0]]).encode() + b"}"

    with live_service() as server, ThreadPoolExecutor() as pool:
        train(server, "wave")
        headers = {"Content-Type": "application/json"}
        request = pool.submit(
            call, server, "POST", "/predict/wave", content=slow_body(), headers=headers
        )
        begun.wait(TIMEOUT)
        expected = predict(server, "wave").json()  # accepted after the slow one, so that one is in
        server.process.terminate()
        wait_until(lambda: server.records(message="Worker stopped"))
        may_finish.set()
        assert request.result().json() == expected
        assert server.process.wait(TIMEOUT) == 0


@pytest.mark.faults
def test_several_processes_serve_beside_a_users_own_packages(tmp_path):
    for package in ("app", "core", "models_store"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    with live_service("--api-workers", "2", "--train-workers", "2", cwd=tmp_path) as server:
        ended = train(server, "wave")
        assert all(predict(server, "wave").is_success for _ in range(10))
        ready = server.wait_for(lambda: server.records(message="Worker ready")[1:])
        assert ready[0]["threads"] == max(1, joblib.cpu_count() // 2)
        assert len(server.child_pids("api")) == 2
        (accepted,) = server.records(message="Job accepted", job_id=ended["id"])
        assert accepted["request_id"]
        assert not server.records(level="warning")
