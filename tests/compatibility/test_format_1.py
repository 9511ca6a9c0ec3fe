"""What the first release stored, which every later one must open. Never regenerate these files.

`format_1/spgp.db.gz` is the database of a service that was trained on a made-up table of flats. It
has a model of each kind, an alias, a deleted version, and one job still queued. `model.npz` is its
`flats:1`, and `expected.json` holds some rows and what each model answered for them.
"""

import json
from pathlib import Path

import numpy as np

from tests.support.driving import call, finish, versions

FILES = Path(__file__).with_name("format_1")
DATABASE = FILES / "spgp.db.gz"
EXPECTED = json.loads((FILES / "expected.json").read_text())


def assert_answers(server, reference, expected):
    reply = call(server, "POST", f"/predict/{reference}", json={"records": EXPECTED["records"]})
    for output in ("mean", "variance"):
        np.testing.assert_allclose(reply.raise_for_status().json()[output], expected[output], 1e-7)
    call(server, "GET", f"/models/{reference}").raise_for_status()


def test_the_stored_models_answer_as_they_did(server):
    for reference, expected in EXPECTED["answers"].items():
        assert_answers(server, reference, expected)


def test_the_model_file_answers_as_it_did(server):
    file = (FILES / "model.npz").read_bytes()
    call(server, "POST", "/models/imported/versions", files={"file": file}).raise_for_status()
    assert_answers(server, "imported", EXPECTED["answers"]["flats:1"])


def test_the_queued_job_runs_and_skips_the_deleted_version(server):
    assert finish(server, EXPECTED["queued_job"])["model"] == "flats:4"
    assert versions(server, "flats") == [4, 2, 1]
