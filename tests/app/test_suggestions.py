"""Where to measure next, on small tables whose best place is known."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from core.experiments.acquisition import log_improvement
from tests.support.api import ok, problem, train
from tests.support.trials import Trained

AUTO = {"method": "auto", "pseudo_inputs": None, "max_iterations": None}


def outcome(heat, passes, alloy):
    return (heat - 0.3) ** 2 * 8 + (passes - 4) ** 2 / 8 + {"a": 1.0, "b": 0.0, "c": 0.6}[alloy]


@pytest.fixture(scope="module")
def suggest(client):
    rng = np.random.default_rng(0)
    places = zip(rng.random(30), rng.integers(1, 8, 30).tolist(), "abc" * 10, strict=True)
    X = [list(place) for place in places]
    y = [outcome(*run) + rng.normal(0, 0.02) for run in X]
    model = train(client, X=X, y=y, columns=["heat", "passes", "alloy"], **AUTO)

    def ask(goal="minimize", **fields):
        return client.post(f"/models/{model}/suggest", json={"goal": goal, "seed": 0} | fields)

    ask.model = model
    return ask


def test_the_first_suggestion_is_near_the_best_place(client, suggest):
    reply = ok(suggest())
    [run] = reply["records"]
    assert (run["alloy"], type(run["passes"])) == ("b", int)
    assert outcome(**run) < 0.2
    assert outcome(**ok(suggest("maximize"))["records"][0]) > 4
    predicted = ok(client.post(f"/predict/{suggest.model}", json={"records": [run]}))
    assert reply["mean"] + reply["variance"] == pytest.approx(
        predicted["mean"] + predicted["variance"]
    )
    assert ok(suggest()) == reply


def test_a_batch_keeps_to_its_bounds_and_never_repeats_a_run(suggest):
    wish = {"bounds": {"passes": [1, 3], "alloy": ["a", "c"]}, "fixed": {"heat": 0.5}}
    first = ok(suggest(count=4, **wish))["records"]
    rest = ok(suggest(count=4, pending=first, **wish))
    runs = sorted((run["heat"], run["passes"], run["alloy"]) for run in first + rest["records"])
    assert runs == [(0.5, passes, alloy) for passes in (1, 2, 3) for alloy in "ac"]
    assert "room for only 2" in rest["warnings"][-1]
    problem(suggest(pending=first + rest["records"], **wish), 422, "nothing_to_choose")


def test_exploring_goes_into_the_gap_and_then_elsewhere_in_it(client):
    x = np.r_[np.linspace(0, 3, 15), np.linspace(9, 10, 6)]
    y = np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.05, len(x))
    path = f"/models/{train(client, X=x[:, None].tolist(), y=y.tolist(), **AUTO)}/suggest"
    runs = ok(client.post(path, json={"goal": "explore", "count": 2, "seed": 0}))["records"]
    first, second = (next(iter(run.values())) for run in runs)
    assert 3.5 < min(first, second) < max(first, second) < 8.5
    assert abs(first - second) > 0.5


def test_a_model_that_keeps_no_rows_suggests_too(client):
    x = np.linspace(0.01, 1, 40)
    model = train(client, records=[{"x": v, "y": (v - 0.7) ** 2} for v in x], target="y")
    assert ok(client.get(f"/models/{model}/rows"))["records"] == []
    [run] = ok(client.post(f"/models/{model}/suggest", json={"goal": "minimize"}))["records"]
    assert run["x"] == pytest.approx(0.7, abs=0.1)


@pytest.mark.trials
def test_a_model_with_a_nearest_neighbour_gp_suggests_its_peaks(client):
    def ripples(a, b):
        return np.sin(30 * a) * np.sin(30 * b)

    rng = np.random.default_rng(0)
    a, b = rng.uniform(0, 1, (2, 1600))
    y = ripples(a, b) + 0.05 * rng.normal(size=1600)
    model = Trained(client, {"a": a, "b": b}, y, effort="fast")
    assert any(member["structure"]["local"] for member in model.described["report"]["members"])
    wish = {"goal": "maximize", "count": 3, "seed": 0}
    runs = ok(client.post(f"/models/{model.reference}/suggest", json=wish))["records"]
    assert len({tuple(run.values()) for run in runs}) == 3
    assert min(ripples(**run) for run in runs) > 0.5


def test_the_runs_can_be_read_back(client, suggest):
    kept = ok(client.get(f"/models/{suggest.model}/rows"))
    assert [outcome(**run) for run in kept["records"]] == pytest.approx(kept["y"], abs=0.1)
    assert len(kept["y"]) == 30


@pytest.mark.parametrize(
    ("fields", "code", "cause"),
    [
        ({"goal": "best"}, "invalid_field", "goal"),
        ({"bounds": {"heet": [0, 1]}}, "unknown_column", "heat"),
        ({"bounds": {"heat": [1, 0]}}, "invalid_bounds", "do not rise"),
        ({"bounds": {"heat": [0, None]}}, "invalid_bounds", "missing value"),
        ({"bounds": {"alloy": ["z"]}}, "invalid_bounds", "no level 'z'"),
        ({"bounds": {"heat": [0, 1]}, "fixed": {"heat": 1}}, "contradictory_fields", "heat"),
        ({"fixed": {"heat": 1, "passes": 2, "alloy": "a"}}, "nothing_to_choose", "every column"),
        ({"pending": [{"heat": 1}]}, "missing_column", "passes"),
    ],
)
def test_a_wish_that_cannot_be_met_is_refused(suggest, fields, code, cause):
    assert cause in problem(suggest(**fields), 422, code)


@pytest.mark.parametrize("z", [3.0, 0.0, -0.99, -1.01, -8.0, -60.0])
def test_log_improvement_holds_where_the_improvement_underflows(z):
    scaled = quad(lambda gain: gain * np.exp(gain * z - gain**2 / 2), 0, 12, points=[0.1])[0]
    assert log_improvement(np.array(z)) == pytest.approx(np.log(scaled) + norm.logpdf(z))
