"""What the parts of `auto` must keep true, through HTTP."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.api import connect, import_model, ok
from tests.support.by_hand import predict_by_hand
from tests.support.live import live_service
from tests.support.trials import Trained, rms

pytestmark = pytest.mark.trials


def table(rows, seed=0):
    """Fine detail, a step, and levels with effects and slopes."""
    rng = np.random.default_rng(seed)
    (a, b), shop = rng.uniform(0, 1, (2, rows)), rng.integers(15, size=rows)
    y = np.sin(25 * a) * np.cos(20 * b) + (b > 0.5) + np.sin(shop) + np.cos(3 * shop) * 2 * a
    columns = {"a": a, "b": b, "shop": [f"shop {i}" for i in shop]}
    return columns, y + 0.05 * rng.normal(size=rows)


@pytest.fixture(scope="module", params=[300, 3000], ids=["exact", "local"])
def rows(request):
    return request.param


@pytest.fixture(scope="module")
def trained(client, rows):
    model = Trained(client, *table(rows), effort="fast")
    structures = [member["structure"] for member in model.described["report"]["members"]]
    assert any(s["method"] == "exact" if rows == 300 else s["local"] for s in structures)
    assert any("level" in s["terms"] for s in structures)
    return model


NEW = table(6, seed=1)[0] | {"shop": ["shop 1", "shop 2", "shop 1", "new", None, "shop 9"]}


def test_the_description_counts_the_rows_that_are_kept(trained, rows):
    assert trained.described["kept_rows"] == rows
    assert trained.described["options"]["keep_rows"]


def test_gradients_match_finite_differences_of_predictions(trained):
    slopes = trained.predict(NEW, outputs=["mean_gradient", "variance_gradient"])
    for column in ("a", "b"):
        up, down = (trained.predict(NEW | {column: NEW[column] + h}) for h in (1e-6, -1e-6))
        for output in ("mean", "variance"):
            differences = (up[output] - down[output]) / 2e-6
            assert_allclose(slopes[f"{output}_gradient"][column], differences, 1e-3, 1e-4)


def test_samples_have_the_mean_and_the_covariance(trained):
    reply = trained.predict(NEW, outputs=["mean", "covariance"], samples=20_000, seed=0)
    sd = np.sqrt(reply["covariance"].diagonal())
    assert_allclose((reply["samples"].mean(axis=0) - reply["mean"]) / sd, 0, atol=0.03)
    errors = np.cov(reply["samples"].T) - reply["covariance"]
    assert_allclose(errors / np.outer(sd, sd), 0, atol=0.06)


def test_an_exported_model_answers_the_same(client, trained):
    copy = trained.as_model(import_model(client, trained.file))
    for output in ("mean", "variance"):
        assert_allclose(copy.predict(NEW)[output], trained.predict(NEW)[output], rtol=1e-9)
    assert copy.described["kept_rows"] == trained.described["kept_rows"]


def test_the_parameters_are_enough_to_predict_by_hand(client, trained):
    parameters = ok(client.get(f"/models/{trained.reference}/parameters"))
    levels = trained.described["encoding"]["columns"][2]
    known = {name: values[:3] for name, values in NEW.items()}
    codes = [levels["levels"].index(shop) for shop in known["shop"]]
    inputs = {"a": known["a"], "b": known["b"], "shop (level)": codes}
    inputs["shop (effect)"] = np.take(levels["effects"], codes)
    X = np.column_stack([inputs[name] for name in parameters["input_names"]])

    by_hand = np.transpose([predict_by_hand(parameters, row) for row in X])

    served = trained.predict(known)
    assert_allclose(by_hand, [served["mean"], served["variance"]], rtol=1e-6)


def test_appended_rows_are_kept_and_learned_from(trained, rows):
    grown, (columns, y) = trained.as_model(trained.reference), table(rows, seed=2)
    grown.append(columns, y)
    assert grown.described["kept_rows"] == 2 * rows
    before, after = (rms(model.predict(columns)["mean"] - y) for model in (trained, grown))
    assert after < 0.9 * before


def test_without_keep_rows_no_array_is_as_long_as_the_table(client, rows):
    model = Trained(client, *table(rows), effort="fast", keep_rows=False)
    assert model.described["kept_rows"] == 0
    with np.load(io.BytesIO(model.file)) as arrays:
        assert not any(rows in arrays[name].shape for name in arrays)


def test_a_named_method_gets_none_of_the_new_parts(client):
    model = Trained(client, *table(300), method="spgp", max_iterations=5)
    (member,) = ok(client.get(f"/models/{model.reference}/parameters"))["members"]
    assert (member["terms"], member["bends"], member["local"]) == ([], None, None)
    assert model.described["kept_rows"] == 0


def test_the_setting_is_the_fields_default():
    with live_service(env={"SPGP_KEEP_ROWS": "false"}) as server, connect(server.url) as client:
        models = [Trained(client, *table(60), **fields) for fields in ({}, {"keep_rows": True})]
        assert [model.described["kept_rows"] for model in models] == [0, 60]


def test_a_seed_gives_the_same_model(client, trained, rows):
    again = Trained(client, *table(rows), effort="fast")
    assert_array_equal(again.predict(NEW)["variance"], trained.predict(NEW)["variance"])
