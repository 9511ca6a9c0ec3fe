"""What the second release stored, which every later one must open. Never regenerate these files.

In `format_2`, `queue.db.gz` holds `groups:1` under the alias `live`, and two jobs that no worker
took: an append with new groups, and a training on a category of many levels. `checkpoints.db.gz`
holds a training that was stopped half way, and handed back with its checkpoints.
`regressor.pickle.gz` is a fitted `SPGPRegressor`. `expected.json.gz` has the jobs' ids, fresh rows
of their tables, and what the regressor answered. All the tables are simulated.
"""

import pickle
from pathlib import Path

import polars as pl
import pytest

from tests.compatibility.questions import answers
from tests.compatibility.releases import assert_holds, recorded, serving, unpacked
from tests.support.api import ok
from tests.support.driving import call, finish

FILES = Path(__file__).with_name("format_2")
DATABASE = FILES / "queue.db.gz"
EXPECTED = recorded(FILES / "expected.json.gz")
GROUPS = recorded(FILES / "kinds" / "groups.json.gz")
ROUNDING = {"rel": 1e-6, "near": 1e-8}


def made_by(server, job_id):
    job = finish(server, job_id)
    assert job["status"] == "succeeded", job
    return job["model"]


def assert_learns(server, training):
    """A later release may find a better model, so the numbers are not pinned."""
    path = f"/models/{made_by(server, training['job'])}/evaluate"
    assert ok(call(server, "POST", path, json={"records": training["fresh"]}))["r2"] > 0.9


def test_a_stored_model_answers_as_it_did(client):
    replies = answers(client, "groups:live", GROUPS["requests"])
    assert_holds(replies, GROUPS["answers"], **ROUNDING)


def test_a_queued_append_gives_the_model_that_it_would_have(server, client):
    model = made_by(server, EXPECTED["queued_append"])
    replies = answers(client, model, GROUPS["later_requests"])
    assert_holds(replies, GROUPS["later_answers"], **ROUNDING)
    again = client.post(
        "/models/groups/append",
        json={"records": GROUPS["append"]},
        headers={"Idempotency-Key": "monday"},
    )
    assert ok(again)["id"] == EXPECTED["queued_append"]


def test_a_queued_training_learns_a_category_of_many_levels(server):
    assert_learns(server, EXPECTED["queued_training"])


def test_a_training_that_was_handed_back_with_checkpoints_learns_its_table(tmp_path_factory):
    with serving(FILES / "checkpoints.db.gz", tmp_path_factory) as server:
        assert_learns(server, EXPECTED["stopped_training"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_pickled_regressor_answers_as_it_did(service):
    regressor = pickle.loads(unpacked(FILES / "regressor.pickle.gz"))
    expected = EXPECTED["regressor"]
    assert_holds(regressor.get_params(), expected["parameters"])
    assert regressor.model_.scores.rmse == expected["rmse"]
    assert regressor.model_file_.startswith(b"PK")

    regressor.set_params(url=service.url)
    X, groups = pl.DataFrame(expected["X"]), expected["groups"]
    replies = {
        "mean": regressor.predict(X),
        "std": regressor.predict(X, return_std=True, groups=groups)[1],
        "covariance": regressor.predict(X, return_cov=True, groups=groups)[1],
        "interval": regressor.predict_interval(X, 0.8, groups=groups),
        "quantiles": regressor.predict_quantiles(X, [0.1, 0.5], groups=groups),
    }
    assert_holds(replies, expected["answers"], **ROUNDING)
