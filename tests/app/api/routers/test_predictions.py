import csv
import gzip
import io
import json

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.api import CSV_BODY, JSON_BODY, as_csv, flats, import_model, ok, problem

ROWS = flats(6, seed=1)
FRAME = pl.DataFrame(ROWS)
ARRAYS = [[row["size"], row["age"], row["city"]] for row in ROWS]


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


FORMS = {
    "arrays": lambda: {"json": {"X": ARRAYS}},
    "named arrays": lambda: {
        "json": {"X": [row[::-1] for row in ARRAYS], "columns": ["city", "age", "size"]}
    },
    "CSV": lambda: {"files": {"file": as_csv(ROWS).encode()}},
    "gzipped CSV": lambda: {"files": {"file": gzip.compress(as_csv(ROWS).encode())}},
    "raw CSV": lambda: {"content": as_csv(ROWS), "headers": CSV_BODY},
    "JSON Lines": lambda: {"files": {"file": written(FRAME.write_ndjson)}},
    "Parquet": lambda: {"files": {"file": written(FRAME.write_parquet)}},
    "raw Parquet": lambda: {
        "content": written(FRAME.write_parquet),
        "headers": {"Content-Type": "application/vnd.apache.parquet"},
    },
    "xlsx": lambda: {"files": {"file": written(FRAME.write_excel)}},
    "compressed body": lambda: {
        "content": gzip.compress(json.dumps({"records": ROWS}).encode()),
        "headers": JSON_BODY | {"Content-Encoding": "gzip"},
    },
}


@pytest.fixture(params=["model", "log_model", "mixture"])
def ask(request, client):
    """Asks each kind of model in turn."""
    path = f"/predict/{request.getfixturevalue(request.param)}"
    return lambda rows=ROWS, **fields: ok(client.post(path, json={"records": rows, **fields}))


def test_the_default_reply_is_a_mean_and_a_variance_that_fit_new_rows(client, model):
    reply = ok(client.post("/predict", json={"model": model, "records": ROWS}))

    assert list(reply) == ["model", "version", "mean", "variance", "warnings"]
    assert (reply["model"], reply["version"], reply["warnings"]) == (model, 1, [])
    errors = FRAME["price"].to_numpy() - reply["mean"]
    assert np.all(np.abs(errors) < 4 * np.sqrt(reply["variance"]))
    assert errors.std() < FRAME["price"].std() / 2


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_same_rows_gives_the_same_reply(client, model, form):
    expected = ok(client.post(f"/predict/{model}", json={"records": ROWS}))
    assert ok(client.post(f"/predict/{model}", **FORMS[form]())) == expected


@pytest.mark.parametrize("route", ["/predict", "/predict/{}"])
def test_a_large_request_gives_what_small_ones_do(client, model, route):
    small = ok(client.post(f"/predict/{model}", json={"X": ARRAYS}))
    large = ok(client.post(route.format(model), json={"model": model, "X": ARRAYS * 10_000}))
    assert_allclose(large["variance"], small["variance"] * 10_000, rtol=1e-8)


def test_the_mean_alone_is_the_same_mean(ask):
    alone = ask(outputs=["mean"])
    assert "variance" not in alone
    assert_allclose(alone["mean"], ask()["mean"])


def test_the_latent_variance_leaves_out_the_noise(ask):
    reply = ask(outputs=["variance", "latent_variance"])
    assert "mean" not in reply
    assert np.all(np.less(0, reply["latent_variance"]))
    assert np.all(np.less(reply["latent_variance"], reply["variance"]))


def test_the_covariance_is_valid_even_for_repeated_rows(ask):
    reply = ask(ROWS + ROWS, outputs=["variance", "covariance"])
    covariance = np.array(reply["covariance"])
    assert np.array_equal(covariance, covariance.T)
    assert covariance.diagonal().tolist() == reply["variance"]
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_samples_match_the_moments_the_interval_and_the_quantiles(ask):
    reply = ask(
        outputs=["mean", "covariance"], samples=10_000, seed=1, interval=0.8, quantiles=[0.1, 0.5]
    )
    draws, sd = np.array(reply["samples"]), np.sqrt(np.diag(reply["covariance"]))
    quantiles = np.array(reply["quantiles"])

    assert_allclose((draws.mean(axis=0) - reply["mean"]) / sd, 0, atol=0.05)
    assert_allclose((np.cov(draws.T) - reply["covariance"]) / np.outer(sd, sd), 0, atol=0.08)
    assert_allclose((draws < reply["upper"]).mean(axis=0), 0.9, atol=0.02)
    assert_allclose((draws < quantiles[:, 1]).mean(axis=0), 0.5, atol=0.02)
    assert_allclose(quantiles[:, 0], reply["lower"])


def test_a_seed_repeats_the_samples(ask):
    first, again, other = (ask(samples=2, seed=seed)["samples"] for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize("column", ["size", "age"])
def test_gradients_match_finite_differences(ask, column):
    step = 1e-2
    reply = ask(outputs=["mean_gradient", "variance_gradient"])
    above, below = (ask([r | {column: r[column] + s} for r in ROWS]) for s in (step, -step))

    for moment in ("mean", "variance"):
        gradient = reply[f"{moment}_gradient"]
        assert set(gradient) == {"size", "age"}
        slope = np.subtract(above[moment], below[moment]) / (2 * step)
        assert_allclose(gradient[column], slope, rtol=1e-3, atol=1e-4)


def test_doubtful_rows_get_a_prediction_and_a_warning(client, model):
    rows = [ROWS[0] | change for change in ({"size": 1e9}, {"city": "Metz"}, {"age": None})]
    reply = ok(client.post(f"/predict/{model}", json={"records": rows}))

    assert np.isfinite([reply["mean"], reply["variance"]]).sum() == 6
    for words in ("'size' is out of range in row 1", "Metz", "'age'"):
        assert any(words in warning for warning in reply["warnings"])


def test_a_csv_reply_holds_what_the_json_one_does(client, model):
    rows = [ROWS[0], ROWS[1] | {"city": "Orléans"}]
    fields = {"outputs": ["mean", "mean_gradient", "covariance"], "quantiles": [0.1, 0.9]}
    fields |= {"interval": 0.5, "samples": 3, "seed": 4}
    expected = ok(client.post(f"/predict/{model}", json={"records": rows, **fields}))

    headers = CSV_BODY | {"Accept": "application/json;q=0.5, text/csv"}
    reply = client.post(f"/predict/{model}", params=fields, content=as_csv(rows), headers=headers)

    assert reply.headers["content-type"] == "text/csv; charset=utf-8"
    assert reply.headers["x-model"] == f"{model}:1"
    assert "'Orléans' in row 2" in json.loads(reply.headers["x-warnings"])[0]
    lines = csv.reader(reply.text.splitlines())
    columns = {name: list(map(float, cells)) for name, *cells in zip(*lines, strict=True)}
    assert columns == {
        **{name: expected[name] for name in ("mean", "lower", "upper")},
        "quantile_0.1": [low for low, _ in expected["quantiles"]],
        "quantile_0.9": [high for _, high in expected["quantiles"]],
        **{f"covariance_{i}": row for i, row in enumerate(expected["covariance"], 1)},
        **{f"sample_{i}": draw for i, draw in enumerate(expected["samples"], 1)},
        **{f"mean_gradient_{name}": slopes for name, slopes in expected["mean_gradient"].items()},
    }


@pytest.mark.parametrize("quantiles", ["0.1, 0.9", "[0.1, 0.9]", ["0.1", "0.9"]])
def test_a_form_takes_a_list_in_three_spellings(client, model, quantiles):
    form = FORMS["CSV"]() | {"data": {"model": model, "quantiles": quantiles}}
    assert np.shape(ok(client.post("/predict", **form))["quantiles"]) == (6, 2)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"records": [{"siez": 1, "age": 2, "city": "Nice"}]}, "missing_column", "'siez'"),
        ({"outputs": ["median"]}, "invalid_field", "latent_variance"),
        ({"interval": 90}, "invalid_field", "`interval`"),
        ({"quantiles": [0.5, 1]}, "invalid_field", "`quantiles.1`"),
        ({"model": "other"}, "contradictory_fields", "path"),
        ({"records": ROWS * 334, "samples": 1}, "too_many_joint_rows", "2000"),
        ({"records": ROWS * 334, "outputs": ["covariance"]}, "too_many_joint_rows", "2000"),
        ({"records": ROWS * 100, "samples": 100_000}, "reply_too_large", "samples"),
    ],
)
def test_a_bad_question_is_refused(client, model, fields, code, words):
    response = client.post(f"/predict/{model}", json={"records": ROWS} | fields)
    assert words in problem(response, 422, code)


def test_the_model_must_be_named_and_exist(client, model):
    body = {"records": ROWS}
    problem(client.post("/predict", json=body), 422, "missing_model")
    problem(client.post("/predict/absent", json=body), 404, "model_not_found")
    problem(client.post(f"/predict/{model}:2", json=body), 404, "version_not_found")
    problem(client.post(f"/predict/{model}:best", json=body), 404, "alias_not_found")


def test_a_mean_needs_no_room_for_joint_rows(app_with, model_file):
    api = app_with(max_joint_rows=2)
    path = f"/predict/{import_model(api, model_file)}"
    assert len(ok(api.post(path, json={"X": ARRAYS}))["mean"]) == 6
    assert len(ok(api.post(path, json={"X": ARRAYS[:2], "samples": 1}))["samples"][0]) == 2
    problem(api.post(path, json={"X": ARRAYS[:3], "samples": 1}), 422, "too_many_joint_rows")


@pytest.mark.parametrize(
    ("accept", "wanted"),
    [
        ("text/*", "text/csv"),
        ("text/csv, */*", "text/csv"),
        ("application/json;q=0, */*", "text/csv"),
        ("text/csv;charset=utf-8;q=0.9;x=1, application/*;q=0.5", "text/csv"),
        ("text/csv;q=0.5, */*", "application/json"),
        ("text/*, text/csv;q=0", "application/json"),
        ("text/csv, application/json", "application/json"),
    ],
)
def test_accept_is_read_by_rank_and_range(client, model, accept, wanted):
    reply = client.post(
        f"/predict/{model}", json={"records": flats()[:1]}, headers={"Accept": accept}
    )
    assert reply.headers["content-type"].startswith(wanted)


def test_kept_columns_come_back_as_they_were_sent(client, model):
    rows = [
        flat | {"id": given, "mean": 1}
        for flat, given in zip(flats(3), ["007", 8, None], strict=True)
    ]
    request = {"records": rows, "keep": ["id", "mean"]}
    reply = ok(client.post(f"/predict/{model}", json=request))
    assert reply["kept"] == {"id": ["007", 8, None], "mean": [1, 1, 1]}
    lines = client.post(f"/predict/{model}", json=request, headers={"Accept": "text/csv"}).text
    assert lines.startswith("id,kept_mean,mean,variance\n")
    assert lines.split("\n")[1].replace('"', "").startswith("007,1,")
    unknown = client.post(f"/predict/{model}", json=request | {"keep": ["ids"]})
    assert "ids" in problem(unknown, 422, "unknown_column")
