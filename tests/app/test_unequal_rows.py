"""`weight`, `noise_sd` and `group`, through HTTP."""

import json
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spgp_client import Client
from tests.support.api import QUICK, as_csv, ok, problem, succeeded
from tests.support.live import SPGP, TIMEOUT, environment
from tests.support.trials import Trained, as_records, rms

pytestmark = pytest.mark.trials

every_kind = pytest.mark.parametrize(
    "fields", [{}, {"keep_rows": False}, {"method": "spgp"}, {"method": "exact"}], ids=str
)
GRID = np.linspace(0.05, 0.95, 50)


def wave(x):
    return np.sin(5 * x)


@every_kind
def test_light_rows_hardly_count_in_the_fit_or_the_scores(client, fields):
    rng = np.random.default_rng(0)
    x, is_bad = rng.uniform(0, 1, 300), np.arange(300) % 2
    y = wave(x) + 0.1 * rng.normal(size=300) + 2 * is_bad
    columns = {"x": x, "w": np.where(is_bad, 0.001, 50)}
    model = Trained(client, columns, y, weight="w", **fields)
    assert rms(model.predict({"x": GRID})["mean"] - wave(GRID)) < 0.04
    assert model.described["scores"]["rmse"] == pytest.approx(0.1, rel=0.3)
    assert model.evaluate(columns, y)["rmse"] == pytest.approx(0.1, rel=0.2)
    assert model.coverage({"x": x}, wave(x) + 0.1 * rng.normal(size=300)) > 0.8

    for weight, shift in ((0.001, 0.0), (1e5, 0.3)):
        model.append({"x": GRID, "w": np.full(50, weight)}, wave(GRID) + 0.3)
        assert rms(model.predict({"x": GRID})["mean"] - wave(GRID) - shift) < 0.04


def test_weights_are_relative_and_a_zero_leaves_its_row_out(client):
    rng = np.random.default_rng(0)
    x, w = rng.uniform(0, 1, (2, 60))
    y = wave(x) + 0.1 * rng.normal(size=60)
    columns = {"x": [*x, 0.5], "w": [*(1024 * w), 0]}
    more = Trained(client, columns, [*y, 9], weight="w", **QUICK)
    assert "Left out 1 row whose weight 'w' is 0: row 61." in more.warnings
    fewer = Trained(client, {"x": x, "w": w}, y, weight="w", **QUICK)
    assert_allclose(more.predict({"x": GRID})["mean"], fewer.predict({"x": GRID})["mean"])


@every_kind
def test_a_known_error_weighs_its_row_and_is_added_when_asked(client, fields):
    rng = np.random.default_rng(0)
    x, sd = rng.uniform(0, 1, 300), np.resize([0.02, 2.0, 2.0], 300)
    y = wave(x) + np.hypot(sd, 0.1) * rng.normal(size=300)
    model = Trained(client, {"x": x, "sd": sd}, y, noise_sd="sd", **fields)
    alone, measured = model.predict({"x": GRID}), model.predict({"x": GRID, "sd": [3.0] * 50})
    assert rms(alone["mean"] - wave(GRID)) < 0.05
    assert np.sqrt(alone["variance"].mean()) == pytest.approx(0.1, rel=0.3)
    assert_allclose(measured["variance"], alone["variance"] + 9)
    assert model.evaluate({"x": x, "sd": sd}, y)["coverage"] == pytest.approx(0.9, abs=0.05)

    model.append({"x": GRID, "sd": [100.0] * 50}, wave(GRID) + 30)
    assert_allclose(model.predict({"x": GRID})["mean"], alone["mean"], atol=0.01)


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}])
def test_appended_groups_get_their_own_effects_even_if_sent_together(client, fields):
    rng = np.random.default_rng(0)
    site, x = np.arange(200) % 20, rng.uniform(0, 1, 200)
    y = rng.normal(size=20)[site] + x + 0.1 * rng.normal(size=200)
    model = Trained(client, {"site": site, "x": x}, y, group="site", **fields)
    asked = {"site": ["north", "south", "3", "west"], "x": [0.5] * 4}
    before, name = model.predict(asked), model.reference.partition(":")[0]
    assert "spread between groups" in before["warnings"][0]

    def sent(group, level):
        rows = as_records({"site": [group] * 50, "x": GRID, "y": GRID + level})
        return client.post(f"/models/{name}/append", json={"records": rows}).json()["id"]

    for job in (sent("north", 1.5), sent("south", -1.5)):
        succeeded(client.get(f"/train/{job}?wait={TIMEOUT}"))
    after = model.as_model(name).predict(asked)
    assert_allclose(after["mean"][:3], [2, -1, before["mean"][2]], atol=0.05)
    assert (after["variance"][:3] < 0.15**2).all()
    assert after["variance"][3] == pytest.approx(before["variance"][3], rel=0.1)


@pytest.mark.parametrize(
    ("fields", "cell", "code", "cause"),
    [
        ({"weight": "w"}, -1, "invalid_weight", "'-1' in row 3"),
        ({"weight": "w"}, "heavy", "invalid_weight", "'heavy' in row 3"),
        ({"weight": "w"}, None, "invalid_weight", "is missing in row 3"),
        ({"noise_sd": "w"}, -0.5, "invalid_noise_sd", "'-0.5' in row 3"),
        ({"weight": "mass"}, 1, "unknown_column", "`weight` names 'mass'"),
        ({"weight": "y"}, 1, "contradictory_fields", "also the target"),
        ({"weight": "w", "group": "w"}, 1, "contradictory_fields", "also the `weight`"),
        ({"noise_sd": "w", "features": ["x", "w"]}, 1, "contradictory_fields", "in `features`"),
        ({"group": "w"}, 1, "too_few_groups", "in one group"),
        ({"target_min": 2}, 1, "target_out_of_bounds", "rows 1 (0) and 2 (1)"),
        ({"target_min": 2, "target_max": 1}, 1, "contradictory_fields", "not below"),
        ({"target_min": 0, "method": "spgp"}, 1, "contradictory_fields", "`method: auto`"),
    ],
)
def test_bad_fields_are_refused_with_their_cause(client, fields, cell, code, cause):
    records = [{"x": i / 2, "w": cell if i == 2 else 1, "y": i} for i in range(8)]
    reply = client.post("/train", json={"records": records, "target": "y", **fields})
    assert cause in problem(reply, 422, code)


def test_the_client_and_the_command_send_the_fields(client, service):
    rng = np.random.default_rng(0)
    columns = dict(zip(("x", "w", "sd", "y"), rng.uniform(0.1, 1, (4, 24)), strict=True))
    records = as_records(columns | {"lot": np.arange(24) % 8})
    fields = {"weight": "w", "noise_sd": "sd", "group": "lot", "target_shape": "gaussian"}
    fields |= {"target_min": -1, "target_max": 2, "max_iterations": 3}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]
    command = [SPGP, "train", "-", "--target", "y", "--json", "--url", service.url, *flags]
    printed = subprocess.check_output(command, input=as_csv(records), text=True, env=environment())
    with Client(service.url) as ours:
        names = json.loads(printed)["name"], ours.train(records, "y", **fields).name
    for model in (ok(client.get(f"/models/{name}")) for name in names):
        encoding, shape = model["encoding"], model["report"]["shape"]
        assert (encoding["weight"]["name"], encoding["noise_sd"]) == ("w", "sd")
        assert (encoding["group"], shape["min"], shape["max"]) == ("lot", -1, 2)
        assert model["options"]["target_shape"] == "gaussian"
