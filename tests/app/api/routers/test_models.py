from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import spgp_client
from models_store.model_file import read_model_file, write_model_file
from tests.support.api import as_csv, flats, import_model, new_name, ok, problem, succeeded
from tests.support.live import TIMEOUT
from tests.support.trials import Trained, plain

ROWS = {"records": flats(30, seed=2)}


def version_of(client, reference):
    return ok(client.post(f"/predict/{reference}", json=ROWS))["version"]


def test_a_model_tells_what_it_is(client, model):
    detail = ok(client.get(f"/models/{model}"))

    assert (detail["name"], detail["version"], detail["rows"]) == (model, 1, 80)
    assert detail["target"] == detail["encoding"]["target"] == "price"
    assert detail["options"]["pseudo_inputs"] == 8
    assert detail["scores"]["rmse"] < detail["report"]["validation"]["baseline"]["rmse"]
    assert detail["trained_by"] == spgp_client.__version__
    assert list(detail["relevance"]) == ["size", "city", "age"]
    assert sum(detail["relevance"].values()) == pytest.approx(1)


def test_a_prediction_can_be_recomputed_from_the_parameters(client, model):
    parameters = ok(client.get(f"/models/{model}/parameters"))
    (member,) = parameters["members"]
    inputs, target = member["inputs"], member["target"]
    encoded = {"size": 75.0, "age": 12.0, "city = Nice": 1.0}
    raw = np.array([encoded.get(name, 0.0) for name in parameters["input_names"]])

    u = (raw[inputs["used"]] - inputs["center"]) / inputs["spread"] / member["length_scales"]
    k = np.exp(-0.5 * np.sum((member["pseudo_inputs"] - u) ** 2, axis=1))
    mean = target["center"] + target["spread"] * (k @ member["mean_weights"])
    latent = member["signal_variance"] * (1 - np.sum((member["variance_factor"] @ k) ** 2))
    variance = target["spread"] ** 2 * (latent + member["noise_variance"])

    reply = ok(client.post(f"/predict/{model}", json={"X": [[75, 12, "Nice"]]}))
    assert_allclose([reply["mean"], reply["variance"]], [[mean], [variance]], rtol=1e-7)


def test_evaluation_scores_what_predict_returns(client, model):
    y = np.array([row["price"] for row in ROWS["records"]])
    reply = ok(client.post(f"/predict/{model}", json=ROWS | {"interval": 0.9}))
    errors = y - reply["mean"]

    scores = ok(client.post(f"/models/{model}/evaluate", json=ROWS))

    expected = {
        "rows": 30,
        "nlpd": -norm.logpdf(errors, scale=np.sqrt(reply["variance"])).mean(),
        "mse": np.mean(errors**2),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mae": np.abs(errors).mean(),
        "r2": 1 - np.mean(errors**2) / y.var(),
        "coverage": np.mean((reply["lower"] <= y) & (y <= reply["upper"])),
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    assert 0 < scores["crps"] < scores["rmse"]


def test_the_target_may_come_as_y_or_under_another_name(client, model):
    path, rows = f"/models/{model}/evaluate", [list(row.values()) for row in ROWS["records"]]
    expected = ok(client.post(path, json=ROWS))
    arrays = {"X": [row[:3] for row in rows], "y": [row[3] for row in rows]}
    renamed = {"file": as_csv(ROWS["records"]).replace("price", "paid").encode()}

    assert ok(client.post(path, json=arrays)) == expected
    assert ok(client.post(path, files=renamed, data={"target": "paid"})) == expected
    assert "'price'" in problem(client.post(path, files=renamed), 422, "missing_target")


def test_a_target_outside_the_log_transform_is_explained(client, log_model):
    negative = {"records": [flats(1)[0] | {"price": -5}]}

    scores = ok(client.post(f"/models/{log_model}/evaluate", json=negative))

    assert scores["nlpd"] is None
    assert "`nlpd` is null" in scores["warnings"][0]
    problem(client.post(f"/models/{log_model}/append", json=negative), 422, "target_not_positive")


def test_appends_sent_together_equal_one_append_of_all_their_rows(client, copy):
    halves = ROWS["records"][:10], ROWS["records"][10:]
    accepted = [client.post(f"/models/{copy}/append", json={"records": rows}) for rows in halves]
    for response in accepted:
        succeeded(client.get(response.headers["location"], params={"wait": TIMEOUT}))
    at_once = succeeded(client.post(f"/models/{copy}:1/append?wait={TIMEOUT}", json=ROWS))

    detail = ok(client.get(f"/models/{copy}:3"))
    assert (detail["rows"], detail["parent"], at_once) == (110, f"{copy}:2", f"{copy}:4")
    before, stepwise, whole = (
        ok(client.post(f"/predict/{copy}:{version}", json=ROWS))["mean"] for version in (1, 3, 4)
    )
    assert_allclose(stepwise, whole, rtol=1e-6)
    assert not np.allclose(before, whole, rtol=1e-4)


def test_an_imported_file_predicts_as_its_original(client, model):
    name, exported = new_name(), client.get(f"/models/{model}/file")
    assert exported.headers["content-disposition"] == f'attachment; filename="{model}-1.npz"'

    response = client.post(f"/models/{name}/versions", files={"file": exported.content})

    assert ok(response, 201) == ok(client.get(response.headers["location"]))
    original, imported = (ok(client.post(f"/predict/{m}", json=ROWS)) for m in (model, name))
    assert imported == original | {"model": name}


def test_a_file_that_is_not_a_whole_model_is_not_imported(client, model_file):
    stored, name = read_model_file(model_file), new_name()
    encoding = stored.card.encoding
    unfit = [encoding | {"columns": encoding["columns"][:1]}, {"target": "price"}]
    cards = (stored.card.model_copy(update={"encoding": other}) for other in unfit)
    files = [
        b"a,b\n",
        model_file[:-50],
        *(write_model_file(replace(stored, card=c)) for c in cards),
    ]

    for file in files:
        response = client.post(f"/models/{name}/versions", files={"file": file})
        problem(response, 422, "invalid_model_file")
    problem(client.post(f"/models/{name}/versions", json={}), 415, "unsupported_media_type")
    problem(client.get(f"/models/{name}"), 404, "model_not_found")


def test_the_limit_on_a_models_size_counts_what_loading_computes(client, app_with):
    rng = np.random.default_rng(0)
    columns, truth = plain(20, rng)
    trained = Trained(client, columns, truth + 0.1 * rng.normal(size=20), effort="fast")
    trained.append(*plain(380, rng))
    stored = read_model_file(trained.file)
    methods = [member.structure.method for member in stored.card.report.members]
    exact = stored.model.members[methods.index("exact")]

    def file_of(count):
        members = (replace(exact, weight=1 / count),) * count
        return write_model_file(replace(stored, model=replace(stored.model, members=members)))

    # The file leaves out each member's factor, which is 400² numbers, or 1.3 MB.
    api, file = app_with(max_model_bytes=10_000_000), file_of(16)
    assert len(file) < 1_000_000
    refusal = api.post("/models/many/versions", files={"file": file})
    assert "SPGP_MAX_MODEL_BYTES" in problem(refusal, 413, "model_too_large")
    import_model(api, file_of(1))


def test_an_alias_promotes_rolls_back_and_protects(client, copy, model_file):
    import_model(client, model_file, copy)
    alias = f"/models/{copy}/aliases/live"
    for version in (1, 2, 1):
        reply = ok(client.put(alias, json={"version": version}))
        assert reply == {"name": copy, "alias": "live", "version": version}
        assert version_of(client, f"{copy}:live") == version

    versions = ok(client.get(f"/models/{copy}/versions"))["items"]
    assert [(v["version"], v["aliases"]) for v in versions] == [(2, []), (1, ["live"])]
    problem(client.delete(f"/models/{copy}:1"), 409, "version_has_alias")
    problem(client.put(alias, json={"version": 3}), 404, "version_not_found")
    problem(client.put(alias, json={}), 422, "invalid_field")
    problem(client.put(f"/models/{copy}/aliases/7", json={"version": 1}), 422, "invalid_alias")

    assert client.delete(alias).status_code == 204
    problem(client.post(f"/predict/{copy}:live", json=ROWS), 404, "alias_not_found")


def test_a_deletion_takes_effect_at_once_and_frees_no_number(client, copy, model_file):
    for _ in range(2):
        import_model(client, model_file, copy)
    assert version_of(client, copy) == 3

    assert client.delete(f"/models/{copy}:3").status_code == 204
    assert version_of(client, copy) == 2
    problem(client.post(f"/predict/{copy}:3", json=ROWS), 404, "version_not_found")

    assert client.delete(f"/models/{copy}").status_code == 204
    assert version_of(client, copy) == 1
    import_model(client, model_file, copy)
    assert client.delete(f"/models/{copy}?all_versions=true").status_code == 204
    problem(client.post(f"/predict/{copy}", json=ROWS), 404, "model_not_found")
    assert version_of(client, import_model(client, model_file, copy)) == 5


def test_the_list_pages_through_each_names_newest_version(app_with, model_file):
    api = app_with()
    for name in "abcb":
        import_model(api, model_file, name)

    page = ok(api.get("/models", params={"limit": 2}))

    assert [(item["name"], item["version"]) for item in page["items"]] == [("b", 2), ("c", 1)]
    assert (page["total"], page["limit"], page["offset"]) == (3, 2, 0)
    assert [item["name"] for item in ok(api.get("/models?offset=2"))["items"]] == ["a"]
    assert "`limit`" in problem(api.get("/models?limit=0"), 422, "invalid_field")
