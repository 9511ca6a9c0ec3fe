import threading
import time
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace

import pytest

from spgp_client import (
    ApiError,
    Client,
    InputError,
    JobFailedError,
    NoAnswerError,
    WaitTimeoutError,
    _connection,
    _waiting,
)
from tests.support.driving import QUICK_FIT
from tests.support.stand_in import HANG_UP, dead_url, in_turn, job_document, problem, stand_in

EMPTY_PAGE = (200, {"items": [], "total": 0}, {})
RUNNING = (200, job_document("running"), {})


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """Those between retries, which are noted and skipped."""
    noted = []
    monkeypatch.setattr(_connection, "time", SimpleNamespace(sleep=noted.append))
    monkeypatch.setattr(_waiting, "WATCHED_POLL_SECONDS", 0.01)
    return noted


def test_an_error_carries_the_servers_message_and_code(client, houses):
    with pytest.raises(ApiError, match="Did you mean `pseudo_inputs`") as refusal:
        client.train(houses, "price", pseudo_input=5)
    error = refusal.value
    assert (error.status, error.code) == (422, "unknown_field")
    assert error.detail in str(error)
    assert error.request_id


@pytest.mark.parametrize(
    "fault",
    [
        HANG_UP,
        (502, b"<html>", {}),
        (503, b"<html>", {}),
        problem(503, "database_unavailable", Retry_After=1),
        problem(429, "queue_full"),
    ],
)
def test_a_fault_that_may_pass_is_retried(fault):
    with stand_in(in_turn(fault, fault, EMPTY_PAGE)) as server, Client(server.url) as client:
        assert client.models() == []
    assert len(server.requests) == 3


@pytest.mark.parametrize(
    "fault",
    [
        problem(422, "invalid_field"),
        problem(500, "internal_error"),
        problem(503, "model_damaged"),
        problem(429, "queue_full", Retry_After=3600),
        (200, b"<html>another program</html>", {}),
        (301, b"", {"Location": "/elsewhere"}),
    ],
)
def test_other_faults_are_raised_at_once(fault):
    with stand_in(in_turn(fault)) as server, Client(server.url) as client, pytest.raises(ApiError):
        client.models()
    assert len(server.requests) == 1


def test_retries_wait_as_long_as_the_server_asks_and_then_end(pauses):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=50), usegmt=True)
    replies = [problem(429, "queue_full", Retry_After=after) for after in (date, 7)]
    with (
        stand_in(in_turn(*replies)) as server,
        Client(server.url, retries=2) as client,
        pytest.raises(ApiError) as refusal,
    ):
        client.submit_training([[1.0]], [1.0])
    assert pauses == [pytest.approx(35, abs=15), 7]
    assert refusal.value.retry_after == 7


@pytest.mark.parametrize(
    "act",
    [
        lambda client: client.delete("m"),
        lambda client: client.delete_alias("m", "live"),
        lambda client: client.import_model("m", __file__),
    ],
)
def test_what_is_unsafe_to_repeat_is_sent_once(act):
    with (
        stand_in(in_turn(HANG_UP)) as server,
        Client(server.url) as client,
        pytest.raises(NoAnswerError, match="broke"),
    ):
        act(client)
    assert len(server.requests) == 1


def test_a_lost_reply_makes_no_second_job(service, houses, name, tmp_path):
    houses.to_csv(path := tmp_path / "houses.csv", index=False)
    seen = set()

    def lose_first_replies(request):
        reply = request.relayed_to(service)
        if request.method == "POST" and request.path not in seen:
            seen.add(request.path)
            return HANG_UP
        return reply

    with stand_in(lose_first_replies) as relay, Client(relay.url) as client:
        client.train(path, "price", name=name, **QUICK_FIT)
        assert client.append(name, houses).rows == 160
        assert [job.kind for job in client.jobs(name=name)] == ["append", "train"]
    uploads = [request.body for request in relay.requests if request.path == "/train"]
    assert [path.read_bytes() in body for body in uploads] == [True, True]


def test_a_callers_own_key_finds_the_first_job(client, model, houses, name):
    key = f"clé {name}"
    first = client.submit_training(houses, "price", idempotency_key=key, **QUICK_FIT)
    assert client.submit_training(houses, "price", idempotency_key=key, **QUICK_FIT).id == first.id


def test_no_server_is_said_plainly_without_the_password(pauses):
    with (
        dead_url() as url,
        Client(url.replace("//", "//me:secret@")) as client,
        pytest.raises(NoAnswerError, match=f"No server answers at {url} .*spgp serve"),
    ):
        client.delete("m")
    assert len(pauses) == 3


def test_a_silent_server_times_out():
    released = threading.Event()
    with stand_in(lambda request: released.wait(60) and HANG_UP) as server:
        with (
            Client(server.url, timeout=0.5, retries=0) as client,
            pytest.raises(NoAnswerError, match=r"within 0\.5 s"),
        ):
            client.models()
        released.set()


def test_the_environment_gives_the_address_and_the_key(monkeypatch):
    with stand_in(in_turn(EMPTY_PAGE)) as server, dead_url() as proxy:
        monkeypatch.setenv("SPGP_URL", server.url.removeprefix("http://") + "/under/")
        monkeypatch.setenv("SPGP_API_KEY", "new, old")
        monkeypatch.setenv("http_proxy", proxy)
        monkeypatch.setenv("no_proxy", "")
        for key in (None, "given"):
            with Client(api_key=key) as client:
                client.models()
    assert [r.headers["Authorization"] for r in server.requests] == ["Bearer new", "Bearer given"]
    assert server.requests[0].path.startswith("/under/models?")


@pytest.mark.parametrize(
    "arguments", [{"url": "ftp://127.0.0.1"}, {"url": "127.0.0.1:x"}, {"api_key": "se\ncret"}]
)
def test_an_unusable_address_or_key_is_refused(arguments):
    with pytest.raises(InputError) as refusal:
        Client(**arguments)
    assert "cret" not in str(refusal.value)


def test_waiting_outlasts_a_restart_and_reports_the_failure():
    failed = (200, job_document("failed", error="No luck."), {})
    seen = []
    with (
        stand_in(in_turn(RUNNING, *[HANG_UP] * 10, failed)) as server,
        Client(server.url) as client,
        pytest.raises(JobFailedError, match=r"Job j1 failed: No luck\."),
    ):
        client.wait("j1", progress=seen.append)
    assert (seen[0].progress.fraction, seen[-1].status) == (0.5, "failed")


def test_waiting_gives_up_on_a_long_outage_and_names_the_job(monkeypatch):
    monkeypatch.setattr(_waiting, "OUTAGE_SECONDS", 0.05)
    with (
        stand_in(in_turn(RUNNING, HANG_UP)) as server,
        Client(server.url) as client,
        pytest.raises(NoAnswerError, match="Job j1 was accepted"),
    ):
        client.wait("j1")


def test_a_wait_that_times_out_leaves_the_job_running(capsys):
    with stand_in(in_turn(RUNNING)) as server, Client(server.url) as client:
        started = time.monotonic()
        with pytest.raises(WaitTimeoutError) as timeout:
            client.wait("j1", timeout=0.1, progress=True)
    assert time.monotonic() - started >= 0.1
    assert timeout.value.job.id == "j1"
    assert {request.method for request in server.requests} == {"GET"}
    assert capsys.readouterr().err == "m: 50% fitting\n"
