import json
import socket
from functools import partial

import pytest

import spgp_client
from app.api.requests import table_work
from app.api.schemas import predictions
from app.cli.offline import predict_from_file
from app.serving import placement
from app.serving.offload import Offloader
from core.model.trained import Model
from tests.support import endless
from tests.support.api import as_csv, flats, import_model, metric, ok, problem, train
from tests.support.live import wait_until

LEVELS = [level / 1001 for level in range(1, 1001)]
SETTING = "SPGP_MAX_WORK_SECONDS"


def tensor(rows):
    data = [[flat["size"], flat["age"], flat["city"]] for flat in flats(rows)]
    return {"inputs": [{"name": "x", "datatype": "BYTES", "shape": [rows, 3], "data": data}]}


@pytest.fixture
def strict(app_with, model_file):
    """An API whose limit lets through some hundreds of plain rows of its model, `m`."""
    api = app_with(max_work_seconds=0.002)
    import_model(api, model_file, "m")
    return api


def forbid(monkeypatch, owner, *names):
    for name in names:
        monkeypatch.setattr(owner, name, lambda *_, **__: 1 / 0)


@pytest.mark.parametrize(
    ("route", "cheap", "costly"),
    [
        ("/predict/m", {"records": flats(150)}, more)
        for more in (
            {"records": flats(2000)},
            {"records": [flat | {"age": None} for flat in flats(300)]},
            {"records": [flat | {"city": "Metz"} for flat in flats(300)]},
            {"quantiles": LEVELS[:50]},
            {"below": LEVELS[:200]},
            {"outputs": ["covariance"]},
            {"samples": 1},
            {"records": flats(300), "outputs": ["mean_gradient"]},
        )
    ]
    + [("/models/m/evaluate", {"records": flats(50)}, {"records": flats(500)})],
)
def test_each_kind_of_work_counts_and_is_refused_undone(strict, route, cheap, costly, monkeypatch):
    ok(strict.post(route, json=cheap))
    forbid(monkeypatch, Model, "predict", "mean", "covariance", "samples", "gradients")
    assert SETTING in problem(strict.post(route, json=cheap | costly), 422, "reply_too_large")


def test_tensors_have_the_same_limit(strict):
    ok(strict.post("/v2/models/m/infer", json=tensor(150)))
    assert SETTING in ok(strict.post("/v2/models/m/infer", json=tensor(2000)), 422)["error"]


def test_a_long_search_is_refused(app_with, model_file):
    api = app_with(max_work_seconds=1)
    route = f"/models/{import_model(api, model_file)}/suggest"
    ok(api.post(route, json={"goal": "maximize"}))
    refused = api.post(route, json={"goal": "maximize", "count": 100, "pending": flats(200)})
    assert SETTING in problem(refused, 422, "reply_too_large")


def test_a_long_horizon_is_refused_without_rows_or_a_helper(client, app_with, monkeypatch):
    records = [{"t": t, "y": t % 3} for t in range(40)]
    version = train(client, records=records, target="y", time="t")
    api = app_with(max_work_seconds=0.01)
    route = f"/predict/{import_model(api, client.get(f'/models/{version}/file').content)}"
    assert len(ok(api.post(route, json={"horizon": 2}))["mean"]) == 2
    forbid(monkeypatch, predictions, "read_horizon")
    forbid(monkeypatch, Offloader, "run")
    detail = problem(api.post(route, json={"horizon": 10_000}), 422, "reply_too_large")
    assert "10,000 rows" in detail


def test_the_client_gets_a_refused_table_through_in_pieces(strict):
    with spgp_client.Client(str(strict.base_url)) as client:
        assert len(client.predict("m", flats(2000)).mean) == 2000
    assert metric(strict, "spgp_requests_total", status="422")


def test_a_prediction_from_a_file_has_no_limit(model_file, tmp_path, monkeypatch):
    monkeypatch.setenv(SETTING, "1e-9")
    (path := tmp_path / "m.npz").write_bytes(model_file)
    assert len(predict_from_file(path, as_csv(flats(5)).encode(), {}).mean) == 5


@pytest.mark.parametrize(
    "padding", [10_000, pytest.param(600_000, marks=pytest.mark.faults)], ids=["thread", "helper"]
)
@pytest.mark.parametrize(
    ("route", "owner", "work", "body"),
    [
        ("/predict/m", placement, "predict_here", {"records": flats(1)}),
        ("/v2/models/m/infer", placement, "predict_here", tensor(1)),
        ("/models/m/evaluate", table_work, "evaluate_rows", {}),
        ("/models/m/suggest", table_work, "suggest_runs", {}),
        ("/tables/preview", table_work, "preview_rows", {}),
    ],
)
def test_hanging_up_stops_the_work(
    strict, route, owner, work, body, padding, tmp_path, monkeypatch
):
    monkeypatch.setattr(owner, work, partial(endless.in_steps, tmp_path))
    content = json.dumps(body) + " " * padding
    head = f"POST {route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
    with socket.create_connection((strict.base_url.host, strict.base_url.port)) as wire:
        wire.sendall((head + content).encode())
        wait_until((tmp_path / "begun").exists)
        assert not (tmp_path / "stopped").exists()
    assert wait_until((tmp_path / "stopped").exists)
