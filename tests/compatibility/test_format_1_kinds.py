"""Every kind of model that the first release made. Never regenerate these files.

In `format_1/kinds`, each `KIND.npz` has a `KIND.json.gz` with all that the release said of it, when
sent the rows in `requests.json`. `queue.db.gz` holds `asinh:1`, and two jobs that no worker took.
"""

import json
from pathlib import Path

import pytest

from tests.compatibility.releases import assert_holds, recorded
from tests.support.api import import_model, ok, succeeded
from tests.support.driving import finish

FILES = Path(__file__).with_name("format_1") / "kinds"
DATABASE = FILES / "queue.db.gz"
REQUESTS = json.loads((FILES / "requests.json").read_text())
LABELLED = {"records": REQUESTS["labelled"]}


def released(kind):
    return recorded(FILES / f"{kind}.json.gz")


@pytest.fixture(params=["plain", "log", "asinh", "pca", "exact", "mixture", "appended"])
def kind(request):
    return request.param


@pytest.fixture
def model(client, kind):
    return import_model(client, (FILES / f"{kind}.npz").read_bytes())


def predict(client, model):
    return ok(client.post(f"/predict/{model}", json=REQUESTS["question"]))


def test_every_answer_is_as_it_was(client, model, kind):
    reply = {
        "prediction": predict(client, model),
        "evaluation": ok(client.post(f"/models/{model}/evaluate", json=LABELLED)),
        "description": ok(client.get(f"/models/{model}")),
        "parameters": ok(client.get(f"/models/{model}/parameters"))["members"],
    }
    appended = succeeded(client.post(f"/models/{model}/append?wait=60", json=LABELLED))
    assert_holds(reply | {"after_append": predict(client, appended)}, released(kind))


def test_a_queued_append_gives_the_model_that_it_would_have(server, client):
    job = finish(server, REQUESTS["queued_jobs"]["append"])
    assert_holds(predict(client, job["model"]), released("asinh")["after_append"])
    again = client.post(
        "/models/asinh/append", json=LABELLED, headers={"Idempotency-Key": "monday"}
    )
    assert ok(again)["id"] == job["id"]


def test_a_queued_search_learns_its_table(server, client):
    job = finish(server, REQUESTS["queued_jobs"]["auto"])
    assert ok(client.post(f"/models/{job['model']}/evaluate", json=LABELLED))["r2"] > 0.8
