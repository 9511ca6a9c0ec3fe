"""Series on which a forecast is easily wrong, through HTTP, each beside its known truth."""

import numpy as np
import pytest
from dateutil.easter import easter
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less

from tests.support.api import ok
from tests.support.trials import Trained, ahead, days, months, rms

pytestmark = pytest.mark.trials

SEEDS = pytest.mark.parametrize("seed", range(3))
WEEK = np.array([0.0, 2.0, 3.0, 1.0, 4.0, -4.0, -6.0])


def panel(times, values, **columns):
    """The columns and the targets of series [S, n], named s0, s1 and so on."""
    names = np.repeat([f"s{s}" for s in range(len(values))], len(times))
    others = {name: cells.ravel() for name, cells in columns.items()}
    return {"when": np.tile(times, len(values)), "series": names} | others, values.ravel()


def by_series(reply, output, count):
    return np.array([reply[output][reply["group"] == f"s{s}"] for s in range(count)])


def width(reply):
    return float(np.mean(reply["upper"] - reply["lower"]))


@SEEDS
def test_series_of_any_size_each_keep_their_own_peak(client, seed):
    t, rng = np.arange(84), np.random.default_rng(seed)
    truth = np.outer([20, 500, 10_000], np.ones(84)) * (1 + 0.5 * (t % 12 == [[2], [6], [11]]))
    y = truth * (1 + 0.03 * rng.normal(size=truth.shape))
    model = Trained(client, *panel(months(72), y[:, :72]), group="series")
    errors = by_series(ahead(model, 12), "mean", 3) / truth[:, 72:] - 1
    assert_array_less(np.sqrt(np.mean(errors**2, axis=1)), 0.04)


def test_series_together_do_no_worse_than_each_alone(client):
    rng, t = np.random.default_rng(0), np.arange(72)
    sizes, paces = np.exp(rng.normal(5, 2, (60, 1))), rng.normal(0, 0.002, (60, 1))
    seasons = rng.uniform(0, 0.05, (60, 1)) * np.sin(np.pi * t / 6 + rng.uniform(0, 6, (60, 1)))
    y = sizes * np.exp(paces * t + seasons + np.cumsum(rng.normal(0, 0.004, (60, 72)), axis=1))
    model = Trained(client, *panel(months(60), y[:, :60]), group="series")
    together = by_series(ahead(model, 12), "mean", 60)
    alone = [ahead(Trained(client, {"when": months(60)}, own[:60]), 12)["mean"] for own in y[:12]]
    known = paces * t + seasons  # all but the walk, which nobody can foresee
    best = y[:12, [59]] * np.exp(known[:12, 60:] - known[:12, [59]])
    assert rms(together[:12] / best - 1) <= rms(alone / best - 1)
    assert_allclose(together[:, 0], y[:, 60], rtol=0.025)


def test_a_short_series_and_a_new_one_lean_on_the_others(client):
    rng, t = np.random.default_rng(0), np.arange(60)
    truth = np.exp(rng.normal(5, 1, (20, 1)) + 0.3 * np.sin(np.pi * t / 6))
    columns, y = panel(months(48), (truth * np.exp(0.02 * rng.normal(size=truth.shape)))[:, :48])
    is_known = (columns["series"] != "s0") | (columns["when"] >= months(48)[-3])
    model = Trained(
        client, {k: v[is_known] for k, v in columns.items()}, y[is_known], group="series"
    )
    assert_allclose(ahead(model, 12, series=["s0"])["mean"], truth[0, 48:], rtol=0.1)
    new = model.predict({"when": months(60)[[51, 57]], "series": ["new"] * 2}, interval=0.9)
    assert new["mean"][0] / new["mean"][1] == pytest.approx(np.exp(0.6), rel=0.15)
    assert np.mean((new["lower"][0] < truth[:, 51]) & (truth[:, 51] < new["upper"][0])) >= 0.8
    model.append({"when": months(50)[48:], "series": ["new"] * 2}, 7 * truth[1, 48:50])
    assert_allclose(ahead(model, 10, series=["new"])["mean"], 7 * truth[1, 50:], rtol=0.1)


def test_appending_to_one_series_moves_on_only_that_one(client):
    y = 100 + np.cumsum(np.random.default_rng(0).normal(size=(3, 40)), axis=1)
    model = Trained(client, *panel(months(40), y), group="series")
    before = ahead(model, 1)
    model.append({"when": months(42)[40:], "series": ["s1"] * 2}, y[1, -1] + np.array([2.0, 4.0]))
    after = ahead(model, 1)
    is_moved = after["group"] == "s1"
    assert_array_equal(after["time"], np.where(is_moved, months(43)[42], months(43)[40]))
    assert_array_equal(after["variance"][~is_moved], before["variance"][~is_moved])
    assert after["mean"][is_moved] == pytest.approx(y[1, -1] + 4, abs=1)


def test_the_series_share_the_effect_of_a_price_that_one_has_never_changed(client):
    rng = np.random.default_rng(0)
    price = rng.uniform(1, 2, (15, 90))
    price[0, :80] = 1.5
    truth = (
        np.exp(rng.normal(5, 1, (15, 1)) + np.cumsum(rng.normal(0, 0.01, (15, 90)), axis=1)) / price
    )
    y = truth * np.exp(0.05 * rng.normal(size=truth.shape))
    known = panel(days(80), y[:, :80], price=price[:, :80])
    model = Trained(client, *known, group="series", effort="fast")
    later, y_later = panel(days(90)[80:], y[:, 80:], price=price[:, 80:])
    errors = model.predict(later)["mean"].reshape(15, 10) / truth[:, 80:] - 1
    assert rms(errors[1:]) < 0.04
    assert rms(errors[0]) < 0.1  # its price alone moves it by 0.2
    assert model.coverage(later, y_later) > 0.8


@pytest.mark.parametrize("shared", [0.0, 0.5])
def test_a_sum_over_the_series_is_as_unsure_as_what_they_share_makes_it(client, shared):
    rng = np.random.default_rng(0)
    moves = shared**0.5 * rng.normal(size=150) + (1 - shared) ** 0.5 * rng.normal(size=(30, 150))
    model = Trained(
        client, *panel(np.arange(150), 200 + moves.cumsum(axis=1)), group="series", time="when"
    )
    reply = ahead(model, 4, samples=3000, seed=0, outputs=["covariance"])
    variance = (30 + 30 * 29 * shared) * (1 + 4 + 9 + 16)
    assert reply["samples"].sum(axis=1).std() == pytest.approx(variance**0.5, rel=0.3)
    assert reply["samples"].sum(axis=1).var() == pytest.approx(reply["covariance"].sum(), rel=0.15)


def test_the_report_scores_each_series_and_names_one_that_naive_forecasts_beat(client):
    rng = np.random.default_rng(0)
    y = 100 + rng.normal(size=(8, 60))
    y[5] = np.where(np.arange(60) < 42, 100 + 2.0 * np.arange(60), 184) + 0.1 * y[5]
    model = Trained(client, *panel(np.arange(60), y), group="series", time="when")
    checked = model.described["report"]["validation"]
    each = checked["series"]
    assert sorted(each["group"]) == [f"s{s}" for s in range(8)]
    assert sum(each["rows"]) == checked["scores"]["rows"]
    assert rms(np.repeat(each["rmse"], each["rows"])) == pytest.approx(checked["scores"]["rmse"])
    assert np.median(each["naive_rmse"]) == pytest.approx(2**0.5, rel=0.3)
    assert checked["worse_than_naive"] == ["s5"]
    assert "'s5'" in checked["description"]


@SEEDS
def test_a_step_widens_the_intervals_at_once_and_not_for_long(client, seed):
    t = np.arange(414)
    y = np.where(t < 300, 100, 60) + WEEK[t % 7] + np.random.default_rng(seed).normal(0, 2, 414)
    assert width(ahead(Trained(client, {"when": days(400)}, y[:400]), 14, interval=0.9)) < 12
    appended = Trained(client, {"when": days(300)}, y[:300])
    calm = width(ahead(appended, 14, interval=0.9))
    for end in (301, 303):
        start = appended.described["rows"]
        appended.append({"when": days(end)[start:]}, y[start:end])
        for model in (appended, Trained(client, {"when": days(end)}, y[:end])):
            assert model.coverage({"when": days(end + 14)[end:]}, y[end : end + 14]) >= 0.7
            assert width(ahead(model, 14, interval=0.9)) > 2 * calm


@SEEDS
def test_a_slump_that_is_over_is_forgotten(client, seed):
    t = np.arange(132)
    truth = np.where(t < 76, 100, np.minimum(10 + 4.5 * (t - 76), 100))
    y = truth + np.random.default_rng(seed).normal(0, 2, 132)
    reply = ahead(Trained(client, {"when": months(120)}, y[:120]), 12, interval=0.9)
    assert rms(reply["mean"] - 100) < 3
    assert width(reply) < 18


@SEEDS
def test_three_low_months_are_not_forecast_to_return(client, seed):
    y = 100 + np.random.default_rng(seed).normal(0, 2, 120)
    y[111:114] -= 50
    assert rms(ahead(Trained(client, {"when": months(120)}, y), 12)["mean"] - 100) < 3


@SEEDS
def test_a_season_that_has_changed_is_followed(client, seed):
    t = np.arange(378)
    truth = np.where(t % 7 < 5, 100, np.where(t < 322, 90, 40))
    y = truth + np.random.default_rng(seed).normal(0, 3, 378)
    reply = ahead(Trained(client, {"when": days(364)}, y[:364]), 14, interval=0.9)
    assert width(reply) < 20
    assert rms(reply["mean"] - truth[364:]) < 3


@pytest.mark.parametrize("day", [1, 15, -1])
def test_a_day_of_the_month_is_learned(client, day):
    dates = days(610).astype("datetime64[D]") + (day < 0)
    truth = 100 + 60 * (dates - dates.astype("datetime64[M]") == max(day, 1) - 1)
    y = truth + np.random.default_rng(0).normal(0, 3, 610)
    model = Trained(client, {"when": days(540)}, y[:540])
    assert_allclose(ahead(model, 70)["mean"], truth[540:], atol=4)
    assert model.warnings == ""


@pytest.mark.parametrize("step", [1, 7])
def test_easter_is_learned_with_holidays_and_they_are_suggested_without(client, step):
    dates = np.datetime64("2018-01-01") + np.arange(0, 1960, step)
    since = dates[:, None] - np.array([easter(y) for y in range(2018, 2024)], "datetime64[D]")
    truth = 100 + 50 * ((since.astype(int) >= -6) & (since.astype(int) <= 0)).any(axis=1)
    y, known = truth + np.random.default_rng(0).normal(0, 3, len(dates)), 1890 // step
    columns, count = {"when": dates[:known].astype(str)}, len(dates) - known
    reply = ahead(Trained(client, columns, y[:known], holidays="DE"), count)
    assert truth[known:].max() == 150
    assert_allclose(reply["mean"], truth[known:], atol=7)
    assert "`holidays`" in Trained(client, columns, y[:known]).warnings


@SEEDS
def test_intermittent_demand_has_its_chance_of_zero(client, seed):
    rng = np.random.default_rng(seed)
    y = (rng.random(300) < 1 / 3) * rng.poisson(16, 300)
    reply = ahead(Trained(client, {"when": days(300)}, y), 14, below=[0], quantiles=[0.85])
    assert_allclose(reply["probabilities"], 2 / 3, atol=0.1)
    assert_allclose(reply["quantiles"], 16, atol=2.5)


def test_among_counts_each_series_has_its_own_chance_of_zero(client):
    rates = np.array([0.1, 0.3, 0.7, 1.5, 3.0, 50.0, 1000.0])
    y = np.random.default_rng(0).poisson(rates[:, None], (7, 200))
    model = Trained(client, *panel(np.arange(200), y), group="series", time="when")
    reply = ahead(model, 1, below=[0])
    assert_allclose(by_series(reply, "probabilities", 7).ravel(), np.exp(-rates), atol=0.1)
    assert_allclose(by_series(reply, "mean", 7).ravel(), rates, rtol=0.03, atol=0.3)


@pytest.mark.parametrize(("count", "first", "step"), [(2, 0, 1), (1, 1500, 0.5)])
def test_a_cycle_is_found_on_a_numeric_time(client, count, first, step):
    t = np.arange(144)
    truth = 10 + 3 * np.sin(np.pi * t / 6 + np.arange(count)[:, None])
    y = truth + np.random.default_rng(0).normal(0, 0.2, truth.shape)
    columns, y = panel(first + step * t[:120], y[:, :120])
    fields = {"group": "series"} if count > 1 else {"ignore": ["series"]}
    assert (
        rms(
            ahead(Trained(client, columns, y, time="when", **fields), 24)["mean"]
            - truth[:, 120:].ravel()
        )
        < 0.2
    )


def test_a_running_total_draws_the_advice_to_forecast_its_differences(client):
    total = np.cumsum(np.random.default_rng(0).gamma(0.5, 10, 100))
    assert "forecast its differences" in Trained(client, {"when": days(100)}, total).warnings


def test_a_long_hourly_series_keeps_its_day_its_week_and_its_year(client):
    t = np.arange(24 * 900)
    truth = (
        50 + 5 * np.sin(np.pi * t / 12) - 4 * (t // 24 % 7 > 4) + 10 * np.cos(2 * np.pi * t / 8766)
    )
    hours = (np.datetime64("2021-01-04T00:00") + 60 * t).astype(str)
    y, known = truth + np.random.default_rng(0).normal(size=len(t)), 24 * 780
    model = Trained(client, {"when": hours[:known]}, y[:known], effort="fast")
    assert rms(ahead(model, len(t) - known)["mean"] - truth[known:]) < 1
    assert model.described["kept_rows"] == known
    assert rms(model.predict({"when": hours[:known:997]})["mean"] - truth[:known:997]) < 1
    assert len(ok(client.get(f"/models/{model.reference}/rows?limit=50"))["y"]) == 50
