import os
import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from models_store.registry import Registry
from tests.support.api import QUICK, connect, flats, import_model, metric, ok, problem
from tests.support.live import live_service, wait_until

ROWS = {"records": flats(3)}
TABLE = {"records": flats(), "target": "price", **QUICK}
CLOSE = {"Connection": "close"}


def test_a_request_id_joins_the_reply_to_the_log(client, service):
    made = client.get("/models").headers["x-request-id"]
    kept = client.get("/train/nope", headers={"X-Request-ID": "mine-1"}).headers["x-request-id"]
    replaced = client.get("/models", headers={"X-Request-ID": "a b"}).headers["x-request-id"]

    assert kept == "mine-1"
    assert replaced not in ("a b", made)
    (line,) = wait_until(lambda: service.records(request_id=made))
    assert (line["method"], line["path"], line["status"]) == ("GET", "/models", 200)


def test_a_jobs_requests_are_logged_with_its_id(client, service, model):
    job_id = ok(client.get(f"/models/{model}"))["job_id"]
    assert wait_until(lambda: service.records(job_id=job_id, path="/train"))[0]["request_id"]


def test_an_unforeseen_fault_keeps_the_shape_and_hides_its_cause(app_with, monkeypatch, caplog):
    monkeypatch.setattr(Registry, "list_models", lambda *_: 1 / 0)
    assert "division" not in problem(app_with().get("/models"), 500, "internal_error")
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.faults
def test_a_dead_helper_is_replaced(client, service, model):
    def predict_many():
        return ok(client.post(f"/predict/{model}", json={"records": flats(100) * 150}))

    expected = predict_many()
    children = psutil.Process(service.child_pids("api")[-1]).children()
    helpers = [child for child in children if "spawn_main" in " ".join(child.cmdline())]
    assert helpers
    for helper in helpers:
        os.kill(helper.pid, signal.SIGKILL)

    assert predict_many() == expected


@pytest.mark.faults
def test_metrics_add_up_over_processes_and_models_outlast_a_restart(tmp_path, model_file):
    flags = "--train-workers", "0"
    with (
        live_service(*flags, "--api-workers", "2", data_dir=tmp_path) as live,
        connect(live.url) as api,
    ):
        path, replies = f"/predict/{import_model(api, model_file)}", []
        ok(api.post("/train", json=TABLE), 202)

        def both_have_answered():
            replies.append(ok(api.post(path, json=ROWS, headers=CLOSE)))
            return len({line["pid"] for line in live.records(path=path)}) == 2

        wait_until(both_have_answered)
        labels = {"route": "/predict/{model}", "method": "POST"}
        wait_until(lambda: len(live.records(path=path)) == len(replies))
        assert metric(api, "spgp_requests_total", status="200", **labels) == len(replies)
        assert metric(api, "spgp_request_duration_seconds_count", **labels) == len(replies)
        assert metric(api, "spgp_predicted_rows_total") == 3 * len(replies)
        assert metric(api, "spgp_queue_depth") == metric(api, "spgp_jobs", status="queued") == 1

    with live_service(*flags, data_dir=tmp_path) as live, connect(live.url) as api:
        assert ok(api.post(path, json=ROWS)) == replies[0]


@pytest.mark.faults
def test_stopping_answers_those_who_wait():
    with live_service("--train-workers", "0") as live, connect(live.url) as api:
        with ThreadPoolExecutor(1) as pool:
            waiting = pool.submit(api.post, "/train?wait=600", json=TABLE)
            wait_until(lambda: live.records(message="Job accepted"))
            live.stop()
        assert ok(waiting.result(), 202)["status"] == "queued"


def test_unknown_paths_add_no_series(app_with):
    api = app_with()
    api.request("PURGE", "/coffee")
    assert metric(api, "spgp_requests_total", method="other", route="other", status="404") >= 1
    assert "coffee" not in api.get("/metrics").text


@pytest.mark.parametrize("path", ["/health/live", "/health/ready", "/v2/health/ready", "/v2", "/"])
def test_head_is_get_without_the_body(client, path):
    head, get = client.head(path), client.get(path)
    assert (head.status_code, head.content) == (200, b"")
    assert head.headers["content-length"] == get.headers["content-length"]
