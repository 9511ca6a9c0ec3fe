"""Tables that one smooth function cannot follow, on the default fields and through HTTP."""

import numpy as np
import pytest
from scipy.stats import qmc

from tests.support.api import ok
from tests.support.trials import Trained, rms

pytestmark = pytest.mark.trials


def sensors(count, rows, rng):
    slopes = np.random.default_rng(count).normal(0, 2, count)
    which, x = np.arange(rows) % count, rng.uniform(-1, 1, rows)
    return {"sensor": [f"s{i}" for i in which], "x": x}, slopes[which] * x


@pytest.mark.parametrize(("count", "each"), [(12, 40), (20, 40), (100, 25)])
def test_each_of_many_sensors_gets_its_own_slope(client, count, each):
    rng = np.random.default_rng(0)
    columns, truth = sensors(count, count * each, rng)
    model = Trained(client, columns, truth + 0.1 * rng.normal(size=len(truth)))
    columns, truth = sensors(count, 1000, rng)
    assert rms(model.predict(columns)["mean"] - truth) < 0.1


def test_thousands_of_levels_each_get_their_effect(client):
    rng = np.random.default_rng(0)
    effects, shop = rng.normal(0, 1, 2000), rng.integers(2000, size=13_000)
    x = rng.uniform(0, 1, len(shop))
    truth, names = effects[shop] + np.sin(3 * x), np.array([f"shop {i}" for i in shop])
    y = truth + 0.2 * rng.normal(size=len(shop))
    model = Trained(client, {"shop": names[1000:], "x": x[1000:]}, y[1000:], effort="fast")
    assert rms(model.predict({"shop": names[:1000], "x": x[:1000]})["mean"] - truth[:1000]) < 0.2


@pytest.mark.parametrize(("rows", "fields"), [(200, {}), (200, {"keep_rows": False}), (2000, {})])
def test_a_trend_goes_on_with_a_variance_that_grows(client, rows, fields):
    rng = np.random.default_rng(0)
    x, later = rng.uniform(0, 10, rows), np.linspace(10, 20, 1000)
    model = Trained(client, {"x": x}, 3 * x + 5 + rng.normal(size=rows), **fields)
    assert rms(model.predict({"x": later})["mean"] - (3 * later + 5)) < 2
    assert model.coverage({"x": later}, 3 * later + 5 + rng.normal(size=1000)) > 0.75
    far = model.predict({"x": [5, 20, 100, 1000, 1e300]}, outputs=["variance", "latent_variance"])
    assert (np.diff(far["latent_variance"]) > 0).all()
    assert np.isfinite(far["variance"]).all()


@pytest.mark.parametrize("fields", [{}, {"target_transform": "log"}])
def test_a_trend_under_a_transform_levels_off_and_says_that_it_is_unsure(client, fields):
    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 1, (2, 150))
    y = np.exp(3 * a + 2 * b + 0.1 * rng.normal(size=150))
    model = Trained(client, {"a": a, "b": b}, y, **fields)
    assert model.described["report"]["members"][0]["structure"]["target_transform"] != "none"
    far = model.predict({"a": [1, 5, 1e300, -1e300], "b": [1, 5, 1e300, -1e300]})
    assert far["mean"][0] == pytest.approx(np.exp(5), rel=0.2)
    assert np.abs(far["mean"]).max() < 1.5 * y.max()
    assert np.sqrt(far["variance"][1]) > far["mean"][1]


def branin(unit):
    a, b = 15 * unit[:, 0] - 5, 15 * unit[:, 1]
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def test_twenty_runs_of_a_simulator_are_interpolated(client):
    fresh, errors, spreads = np.random.default_rng(0).uniform(size=(1000, 2)), [], []
    for seed in range(10):
        runs = qmc.LatinHypercube(2, rng=seed).random(20)
        model = Trained(client, {"a": runs[:, 0], "b": runs[:, 1]}, branin(runs))
        errors.append(
            rms(model.predict({"a": fresh[:, 0], "b": fresh[:, 1]})["mean"] - branin(fresh))
        )
        at_runs = model.predict({"a": runs[:, 0], "b": runs[:, 1]})
        spreads.append(np.sqrt(at_runs["variance"].mean()) / branin(runs).std())
    assert np.median(errors) < 4.8, errors  # scikit-learn's RBF GP on such designs
    assert np.median(spreads) < 0.02, spreads


def test_twenty_noisy_runs_are_not_interpolated(client):
    for seed in range(4):
        runs = qmc.LatinHypercube(2, rng=seed).random(20)
        columns, noise = (
            {"a": runs[:, 0], "b": runs[:, 1]},
            np.random.default_rng(seed).normal(size=20),
        )
        model = Trained(client, columns, np.sin(3 * runs[:, 0]) + 2 * runs[:, 1] + 0.3 * noise)
        assert not any(m["structure"]["noise_free"] for m in model.described["report"]["members"])


def test_a_step_is_followed(client):
    rng = np.random.default_rng(0)
    age, x = rng.integers(20, 40, 3000), rng.uniform(0, 1, 3000)
    truth = 2.0 * (age >= 30) + x
    model = Trained(client, {"age": age, "x": x}, truth + 0.5 * rng.normal(size=3000))
    assert rms(model.predict({"age": age, "x": x})["mean"] - truth) < 0.06


def test_a_table_of_categories_alone_gets_an_effect_for_each_level(client):
    rng = np.random.default_rng(0)
    shop, item = rng.integers(20, size=600), rng.integers(25, size=600)
    columns = {"shop": [f"s{i}" for i in shop], "item": [f"i{i}" for i in item]}
    truth = np.sin(7 * shop) + np.cos(5 * item)
    model = Trained(client, columns, truth + 0.1 * rng.normal(size=600))
    assert rms(model.predict(columns)["mean"] - truth) < 0.04


def test_rows_exported_twice_are_no_proof_that_there_is_no_noise(client):
    rng = np.random.default_rng(0)
    x, w = rng.uniform(-2, 2, (2, 40))
    y = np.sin(x) + 0.3 * rng.normal(size=40)
    columns = {"x": np.append(x, x[:10].round(4)), "w": np.append(w, w[:10])}
    model = Trained(client, columns, np.append(y, y[:10]))
    assert not any(m["structure"]["noise_free"] for m in model.described["report"]["members"])


def test_an_appended_row_that_contradicts_the_model_draws_a_warning(client):
    x = np.linspace(0, 1, 20)
    model = Trained(client, {"x": x}, np.sin(4 * x))
    path = f"/models/{model.reference}/append?wait=60"
    fitting, contrary = (
        ok(client.post(path, json={"X": [[x[5]]], "y": [np.sin(4 * x[5]) + off]}))
        for off in (0, 0.3)
    )
    assert fitting["warnings"] == []
    assert "too sure" in contrary["warnings"][-1]
    assert contrary["warnings"][-1] in model.as_model(contrary["model"]).described["warnings"]
