"""Tables drawn from known distributions get one calibrated distribution on their own support."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.support.api import import_model, problem
from tests.support.trials import Trained, as_records

pytestmark = pytest.mark.trials

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# From a signal in about −1..1 to targets; their bounds; and words of the description.
LAWS = {
    "bell": (lambda f, r: f + r.normal(0, 0.3, f.shape), None, None, "bell-shaped"),
    "heavy": (lambda f, r: f + 0.2 * r.standard_t(4, f.shape), None, None, "heavy-tailed"),
    "skewed": (lambda f, r: f - r.gamma(3, 0.3, f.shape), None, None, "skewed downwards"),
    "price": (lambda f, r: np.exp(f + r.normal(0, 0.5, f.shape)), 0, None, "skewed upwards"),
    "count": (lambda f, r: r.poisson(np.exp(1.5 + f)), 0, None, "a whole number"),
    "rare": (lambda f, r: r.poisson(np.exp(f - 0.5)), 0, None, "a whole number"),
    "rating": (lambda f, r: 1 + r.binomial(4, 0.5 + 0.3 * f), 1, 5, "from 1 to 5"),
    "share": (lambda f, r: r.beta(np.exp(1 + f), np.exp(1 - f)), 0, 1, "from 0 to 1"),
    "amount": (
        lambda f, r: (r.normal(size=f.shape) < f) * r.gamma(3, np.exp(f / 2)),
        0,
        None,
        "exactly 0",
    ),
    "capped": (lambda f, r: np.clip(r.normal(50 + 40 * f, 45), 0, 100), 0, 100, "exactly 100"),
}


def drawn(law, rows, rng):
    a, b = rng.uniform(-1, 1, (2, rows))
    return {"a": a, "b": b}, LAWS[law][0](0.6 * np.sin(2 * a) + 0.4 * b, rng)


@pytest.fixture(scope="module", params=LAWS)
def law(request):
    return request.param


@pytest.fixture(scope="module")
def shaped(client, law):
    """Half of the laws get sparse members, and half exact ones."""
    is_sparse = list(LAWS).index(law) % 2
    table = drawn(law, 1500 if is_sparse else 440, np.random.default_rng(0))
    return Trained(client, *table, effort="fast")


def test_the_shape_is_found_and_described(shaped, law):
    shape, (_, low, high, words) = shaped.described["report"]["shape"], LAWS[law]
    assert (shape["min"], shape["max"]) == (low, high)
    assert words in shape["description"]
    assert shaped.warnings == ""


def test_quantiles_are_calibrated_at_every_level(shaped, law):
    columns, y = drawn(law, 4000, np.random.default_rng(1))
    reply = shaped.predict(columns, quantiles=LEVELS.tolist())
    allowed = 0.13 * np.sqrt(LEVELS * (1 - LEVELS))
    assert ((y[:, None] < reply["quantiles"]).mean(axis=0) < LEVELS + allowed).all()
    assert ((y[:, None] <= reply["quantiles"]).mean(axis=0) > LEVELS - allowed).all()
    assert abs(np.mean(reply["mean"] - y)) < 0.1 * y.std()
    assert np.mean((reply["mean"] - y) ** 2) / reply["variance"].mean() == pytest.approx(1, abs=0.3)


def test_nothing_impossible_is_said_even_far_away(shaped, law):
    _, low, high, _ = LAWS[law]
    asked = {"a": [0, -1, 1, 30, -1e300, None], "b": [0, -1, 1, 30, -1e300, 0]}
    reply = shaped.predict(asked, quantiles=[1e-6, 0.5, 1 - 1e-6], samples=200, interval=0.999)
    values = np.hstack([reply[name].ravel() for name in ("quantiles", "samples", "lower", "upper")])
    for own in (values, reply["mean"]):
        assert_array_equal(np.clip(own, low, high) if low is not None else own, own)
        assert np.isfinite(own).all()
    assert (reply["variance"] > 0).all()
    if law in ("count", "rare", "rating"):
        assert_array_equal(values, values.round())
        assert reply["mean"][0] % 1


def test_samples_agree_with_the_moments_and_probabilities(shaped):
    asked = {"a": [0.3, 0.31, -0.8, None], "b": [0.1, 0.1, -0.9, 0.5]}
    cuts = shaped.predict(asked, quantiles=[0.3, 0.8])["quantiles"][0].tolist()
    reply = shaped.predict(asked, outputs=["mean", "variance", "covariance"], below=cuts)
    # Under a log-normal tail, a sample's variance takes this many draws to settle within 10%.
    batches = (shaped.predict(asked, samples=10_000, seed=seed) for seed in range(1, 51))
    samples = np.vstack([batch["samples"] for batch in batches])
    sd = np.sqrt(reply["variance"])
    assert_allclose(reply["covariance"].diagonal(), reply["variance"])
    assert_allclose((samples.mean(axis=0) - reply["mean"]) / sd, 0, atol=0.03)
    assert_allclose((np.cov(samples.T) - reply["covariance"]) / np.outer(sd, sd), 0, atol=0.1)
    assert_allclose((samples[..., None] <= cuts).mean(axis=0), reply["probabilities"], atol=0.015)


def test_a_model_file_answers_alike(client, shaped):
    asked, twin = {"a": [0.3, None], "b": [0.1, 0.5]}, import_model(client, shaped.file)
    replies = (model.predict(asked, interval=0.9) for model in (shaped, shaped.as_model(twin)))
    assert_array_equal(*([r[name] for name in ("mean", "variance", "upper")] for r in replies))


def test_gaussian_finds_nothing_and_given_bounds_replace_those_found(client):
    table, asked = drawn("rare", 150, np.random.default_rng(0)), {"a": [-1], "b": [-1]}
    reply = Trained(client, *table, target_shape="gaussian").predict(asked, interval=0.9)
    assert reply["lower"][0] < 0
    assert reply["upper"][0] % 1
    bounded = Trained(client, *table, target_min=-0.5, target_max=9.5)
    assert bounded.predict({"a": [1], "b": [1]}, quantiles=[1 - 1e-12])["quantiles"].max() <= 9
    body = {"records": as_records(asked | {"y": [10]})}
    reply = client.post(f"/models/{bounded.reference}/append", json=body)
    assert "`target_max`" in problem(reply, 422, "target_out_of_bounds")


def test_a_found_bound_is_doubted_out_of_range_and_gives_way_to_appended_rows(client):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, 80)
    model = Trained(client, {"x": x}, 3 * x + 5 + rng.normal(size=80))
    assert "held at 0" in " ".join(model.predict({"x": [-8]})["warnings"])
    model.append({"x": [-3, -4]}, [-4.2, -6.9])
    assert "pass a bound" in model.warnings
    assert model.described["report"]["shape"]["min"] is None
    assert model.predict({"x": [-8]})["mean"][0] == pytest.approx(-19, abs=3)


def test_a_price_with_cents_has_a_density_though_all_before_were_integers(client):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 340)
    prices = np.round(40 + 30 * x + 3 * rng.normal(size=340))
    model = Trained(client, {"x": x[:300]}, prices[:300], effort="fast")
    integers = model.evaluate({"x": x[300:]}, prices[300:])["nlpd"]
    prices[-1] += 0.5
    assert model.evaluate({"x": x[300:]}, prices[300:])["nlpd"] == pytest.approx(integers, abs=0.05)
