"""Tables with a time, through HTTP."""

import csv
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spgp_client import Client
from tests.support.api import QUICK, import_model, ok, problem
from tests.support.live import SPGP, environment
from tests.support.trials import Trained, ahead, as_records, days, months, rms

pytestmark = pytest.mark.trials


def sales(count, rng):
    """A trend, a season that grows with it, and 2% of noise."""
    t = np.arange(count)
    truth = np.exp(4 + 0.01 * t + 0.2 * np.sin(np.pi * t / 6) + 0.2 * (t % 12 == 11))
    return truth * np.exp(0.02 * rng.normal(size=count)), truth


@pytest.fixture(scope="module")
def monthly(client):
    return Trained(client, {"month": months(120)}, sales(120, np.random.default_rng(0))[0])


def test_a_trend_and_a_season_go_on(monthly):
    y, truth = (values[120:] for values in sales(144, np.random.default_rng(0)))
    reply = ahead(monthly, 24, interval=0.9)
    assert_array_equal(reply["time"], months(144)[120:])
    assert_allclose(reply["mean"], truth, rtol=0.03)
    assert np.mean((reply["lower"] <= y) & (y <= reply["upper"])) > 0.8
    assert_array_equal(monthly.predict({"month": reply["time"]})["mean"], reply["mean"])
    assert not reply["warnings"].size
    assert monthly.warnings == ""


def test_a_series_is_judged_by_a_backtest(monthly):
    checked = monthly.described["report"]["validation"]
    assert (checked["source"], checked["description"][:18]) == ("origins", "Scored as a series")
    assert checked["scores"]["rmse"] < checked["naive"]["rmse"] / 3 < checked["baseline"]["rmse"]
    assert [own["first_step"] for own in checked["ahead"]] == [1, 2, 4, 8, 16]
    assert sum(own["rows"] for own in checked["ahead"]) == checked["scores"]["rows"]
    # Repeating last year misses a growth of 12% a year, on values of about 160.
    assert 15 < checked["naive"]["rmse"] < 40


def test_the_report_of_a_plain_series_names_only_what_was_fitted(monthly):
    report = monthly.described["report"]
    for member in report["members"]:
        named = {key for key, value in member["structure"].items() if value}
        assert named == {"method", "target_transform", "drift"}
        assert member["structure"]["method"] == "auto"
    assert (report["strategy"], report["candidates"]) == ("series", [])


def test_the_rows_of_a_long_series_can_be_read_back(client):
    y = np.sin(np.arange(300) * 2 * np.pi / 7) + np.random.default_rng(0).normal(0, 0.1, 300)
    model = Trained(client, {"day": days(300)}, y)
    shown = ok(client.get(f"/models/{model.reference}/rows?limit=300"))
    assert len(shown["y"]) == model.described["kept_rows"] == 300
    by_day = {row["day"]: value for row, value in zip(shown["records"], shown["y"], strict=True)}
    assert by_day == pytest.approx(dict(zip(days(300).tolist(), y, strict=True)))


@pytest.mark.parametrize(
    ("field", "limit", "most"), [("max_iterations", 2, 2), ("time_limit", 1e-6, 1)]
)
def test_a_limit_on_training_holds_for_a_series(client, monthly, field, limit, most):
    def fits(model):
        return [member["optimizer"] for member in model.described["report"]["members"]]

    y = sales(120, np.random.default_rng(0))[0]
    limited = Trained(client, {"month": months(120)}, y, **{field: limit})
    assert {fit["ending"] for fit in fits(limited)} == {field}
    assert max(fit["iterations"] for fit in fits(limited)) <= most
    assert max(fit["iterations"] for fit in fits(monthly)) > most
    assert ("reached its time limit" in limited.warnings) == (field == "time_limit")
    assert_allclose(ahead(limited, 1)["mean"], sales(121, np.random.default_rng(0))[1][-1], 0.1)


def test_the_order_of_the_rows_never_matters(client, monthly):
    order, y = np.random.default_rng(1).permutation(120), sales(120, np.random.default_rng(0))[0]
    shuffled = Trained(client, {"month": months(120)[order]}, y[order])
    assert_array_equal(ahead(shuffled, 6)["variance"], ahead(monthly, 6)["variance"])
    backwards = Trained(client, {"month": months(120)[::-1]}, y[::-1], holdout="last", **QUICK)
    assert sorted(backwards.described["report"]["validation"]["actual"]) == sorted(y[-24:])


def test_a_model_file_forecasts_alike_and_nothing_explodes(client, monthly):
    twin = monthly.as_model(import_model(client, monthly.file))
    assert_array_equal(ahead(twin, 3)["mean"], ahead(monthly, 3)["mean"])
    far = monthly.predict({"month": ["9999-01-01", "1500-01-01"]}, interval=0.9)
    assert (far["mean"] < 1e5).all()
    assert (far["upper"] > 2 * far["lower"]).all()
    assert "out of range" in far["warnings"][0]


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}])
def test_a_random_walk_is_as_unsure_as_it_should_be_also_of_a_total(client, fields):
    walk = np.cumsum(np.random.default_rng(0).normal(size=300))
    model = Trained(client, {"step": np.arange(300)}, walk, time="step", **fields)
    reply = ahead(model, 40, samples=4000, seed=0, outputs=["mean", "variance", "covariance"])
    assert_array_equal(reply["time"], np.arange(300, 340))
    assert reply["mean"][0] == pytest.approx(walk[-1], abs=2)
    assert np.sqrt(reply["variance"][39]) == pytest.approx(40**0.5, rel=0.35)
    total = np.sqrt(np.sum(np.arange(1, 41) ** 2))
    assert reply["samples"].sum(axis=1).std() == pytest.approx(total, rel=0.35)
    assert reply["samples"].sum(axis=1).var() == pytest.approx(reply["covariance"].sum(), rel=0.1)
    assert (
        bool(model.described["kept_rows"])
        == bool(model.described["report"]["history"])
        == (not fields)
    )


def test_appending_moves_the_forecast_on(client):
    walk = np.cumsum(np.random.default_rng(1).normal(size=160))
    walk[120:] += np.linspace(0, 20, 40)
    model = Trained(client, {"day": days(120)}, walk[:120])
    before = ahead(model, 41)
    model.append({"day": days(160)[120:]}, walk[120:])
    after = ahead(model, 1)
    assert after["time"][0] == before["time"][-1]
    assert after["mean"][0] == pytest.approx(walk[-1], abs=1.5)
    assert after["variance"][0] == pytest.approx(1, rel=0.25)
    assert model.described["report"]["history"]["target"] == walk.tolist()


@pytest.mark.parametrize("kind", ["decimal years", "steps", "with gaps"])
def test_numbers_serve_as_time_and_gaps_do_no_harm(client, kind):
    (y, truth), t = sales(108, rng := np.random.default_rng(0)), np.arange(108)
    times = {"decimal years": (2010 + t / 12).round(3), "steps": t + 1, "with gaps": months(108)}[
        kind
    ]
    kept = t[:96][(rng.random(96) < 0.7) | (kind != "with gaps") | (t[:96] == 95)]
    model = Trained(client, {"when": times[kept]}, y[kept], time="when")
    reply = ahead(model, 12)
    assert_allclose(reply["mean"], truth[96:], rtol=0.05)
    assert reply["time"].tolist() == pytest.approx(times[96:].tolist(), abs=0.002)


def test_a_yearly_peak_and_a_late_jump_are_no_outliers_but_a_typo_is(client):
    t, y = np.arange(36), 100 + np.random.default_rng(0).normal(size=36)
    peaked = Trained(client, {"month": months(36)}, y + 80 * (t % 12 == 11))
    assert_allclose(ahead(peaked, 12)["mean"][-2:], [100, 180], rtol=0.04)
    assert "outlier" not in Trained(client, {"month": months(36)}, y + 80 * (t >= 34)).warnings
    mistyped = Trained(client, {"month": months(36)[::-1]}, np.where(t == 20, 9999, y))
    assert "row 21 (9999): the target there is an outlier" in mistyped.warnings


def test_gradients_by_time_match_finite_differences(client):
    rng, t = np.random.default_rng(0), np.arange(60.0)
    x = rng.normal(size=60)
    model = Trained(client, {"t": t, "x": x}, 0.3 * t + x + 0.2 * rng.normal(size=60), time="t")
    at = np.array([[20.3, 0.5], [70.0, -1.0]])
    reply = model.predict(
        {"t": at[:, 0], "x": at[:, 1]}, outputs=["mean_gradient", "variance_gradient"]
    )
    for name, step in zip("tx", 1e-4 * np.eye(2), strict=True):
        up, down = (model.predict(dict(zip("tx", (at + s).T, strict=True))) for s in (step, -step))
        for moment in ("mean", "variance"):
            slope = (up[moment] - down[moment]) / 2e-4
            assert_allclose(reply[f"{moment}_gradient"][name], slope, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("count", [3, 24])
def test_each_series_has_its_own_level_and_shares_the_rest(client, count):
    rng = np.random.default_rng(0)
    shop, t = (grid.ravel() for grid in np.meshgrid(np.arange(count), np.arange(84), indexing="ij"))
    truth = 3 * shop + 0.05 * t + np.sin(2 * np.pi * t / 7)
    y, known, names = (
        truth + 0.2 * rng.normal(size=len(t)),
        t < 70,
        np.char.add("s", shop.astype(str)),
    )
    columns = {"day": days(84)[t][known], "shop": names[known]}
    model = Trained(client, columns, y[known], group="shop", effort="fast")
    reply = ahead(model, 14)
    wanted = dict(zip(zip(names, days(84)[t], strict=True), truth, strict=True))
    expected = [wanted[pair] for pair in zip(reply["group"], reply["time"], strict=True)]
    assert len(expected) == 14 * count
    assert model.described["kept_rows"] == 70 * count
    assert rms(reply["mean"] - expected) < 0.2
    assert model.predict({"day": ["2024-03-12"], "shop": ["new"]})["variance"][0] > 2


def test_time_adds_to_the_other_columns_effects(client):
    rng, t = np.random.default_rng(0), np.arange(260)
    price = rng.uniform(1, 3, 260)
    truth = 10 + 0.03 * t + 6 / price + (t % 7 == 5)
    y, known = truth + 0.2 * rng.normal(size=260), t < 220
    model = Trained(client, {"day": days(260)[known], "price": price[known]}, y[known])
    later = {"day": days(260)[~known], "price": price[~known]}
    assert rms(model.predict(later)["mean"] - truth[~known]) < 0.2
    assert model.coverage(later, y[~known]) > 0.8
    refusal = client.post(f"/predict/{model.reference}", json={"horizon": 3})
    assert "'price'" in problem(refusal, 422, "horizon_needs_inputs")


def test_a_table_that_merely_has_a_date_loses_nothing_and_is_honest_beyond_it(client):
    rng = np.random.default_rng(0)
    market = np.cumsum(rng.normal(0, 0.03, 1000))

    def sold(count, first, last):
        day, size = rng.integers(first, last, count), rng.uniform(0, 1, count)
        y = np.sin(3 * size) + market[day] + 0.1 * rng.normal(size=count)
        return {"day": days(1000)[day], "size": size}, y

    model = Trained(client, *sold(1500, 0, 700), effort="fast")
    checked = model.described["report"]["validation"]
    assert "Beyond the table's span" in checked["description"]
    assert checked["ahead"][-1]["rmse"] > checked["scores"]["rmse"]
    assert model.evaluate(*sold(1000, 0, 700))["rmse"] < 0.135
    later, y = sold(1000, 699, 700)  # each in a future of its own
    lead = rng.integers(1, 300, 1000)
    y += 0.03 * np.sqrt(lead) * rng.normal(size=1000)
    assert model.coverage(later | {"day": days(1000)[699 + lead]}, y) > 0.8
    sd = np.sqrt(model.predict({"day": days(1000)[[350, 999]], "size": [0.5] * 2})["variance"])
    assert sd == pytest.approx([0.115, 0.03 * 300**0.5], rel=0.4)

    model.append(*sold(500, 700, 990))
    assert model.evaluate(*sold(200, 990, 995))["rmse"] < 0.18


@pytest.mark.parametrize(
    ("times", "following"),
    [
        (["2023-11-30", "2023-12-31", "2024-01-31"], ["2024-02-29", "2024-03-31"]),
        (["2023-04-15", "2023-07-15", "2023-10-15"], ["2024-01-15", "2024-04-15"]),
        (["2021-01-01", "2022-01-01", "2024-01-01"], ["2025-01-01", "2026-01-01"]),
        (["2024-01-01", "2024-01-08", "2024-01-15"], ["2024-01-22", "2024-01-29"]),
        (np.delete(days(12), [5, 6]), ["2024-01-15", "2024-01-16"]),
        ([f"2024-01-01 {h}:00" for h in (21, 22, 23)], [f"2024-01-02T0{h}:00:00Z" for h in (0, 1)]),
    ],
)
def test_a_horizon_follows_the_tables_calendar(client, times, following):
    model = Trained(client, {"when": times}, np.sqrt(np.arange(len(times))), **QUICK)
    assert ahead(model, 2)["time"].tolist() == following


@pytest.mark.parametrize(
    ("cells", "fields", "code", "cause"),
    [
        (days(9), {"time": "date"}, "unknown_column", "`time` names 'date'"),
        (list("abcabcabc"), {"time": "t"}, "invalid_time", "'a' in row 1"),
        ([None] * 9, {"time": "t"}, "invalid_time", "is empty"),
        ([*days(8), "soon"], {"time": "t"}, "unreadable_cells", "'soon' in row 9"),
        ([5] * 9, {"time": "t"}, "invalid_time", "is constant"),
        (days(9), {"time": "t", "ignore": ["t"]}, "contradictory_fields", "is the `time`"),
    ],
)
def test_a_bad_time_is_refused_with_its_cause(client, cells, fields, code, cause):
    records = as_records({"t": cells, "x": np.arange(9) % 4, "y": np.arange(9)})
    reply = client.post("/train", json={"records": records, "target": "y", **fields})
    assert cause in problem(reply, 422, code)


def test_a_horizon_that_cannot_be_met_is_refused(client, model, monthly):
    def refused(reference, code, **body):
        return problem(client.post(f"/predict/{reference}", json=body), 422, code)

    assert "`time`" in refused(model, "no_time_column", horizon=3)
    assert "`horizon`" in refused(monthly.reference, "invalid_field", horizon=0)
    assert "one or the other" in refused(
        monthly.reference, "contradictory_fields", horizon=3, X=[["2020-01-01"]]
    )
    assert "10000" in refused(monthly.reference, "too_many_joint_rows", horizon=10_000, samples=1)
    yearly = Trained(client, {"year": months(60)[::12]}, np.arange(5), **QUICK)
    assert "9999" in refused(yearly.reference, "horizon_too_far", horizon=9000)


def test_csv_the_client_and_the_command_agree(client, service, monthly):
    name, expected = monthly.reference, ahead(monthly, 2)
    served = client.post(f"/predict/{name}", json={"horizon": 2}, headers={"Accept": "text/csv"})
    for request in ({"params": {"horizon": 2}}, {"files": {"horizon": (None, "2")}}):
        assert ok(client.post(f"/predict/{name}", **request))["mean"] == expected["mean"].tolist()
    command = [SPGP, "predict", name, "--horizon", "2", "--url", service.url]
    with Client(service.url) as ours:
        tables = [ours.predict(name, horizon=2).to_polars().to_dicts()]
    for text in (served.text, subprocess.check_output(command, text=True, env=environment())):
        tables.append(list(csv.DictReader(text.splitlines())))
    for rows in tables:
        assert list(rows[0]) == ["time", "mean", "variance"]
        assert [row["time"] for row in rows] == ["2020-01-01", "2020-02-01"]
        assert_allclose([float(row["mean"]) for row in rows], expected["mean"])
