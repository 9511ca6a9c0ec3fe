"""Forecasts of many series, in a real browser."""

import csv
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.console import (
    as_csv,
    card,
    labelled,
    open_new_model,
    predict_both_ways,
    press,
    traces,
    upload,
)
from tests.support.driving import call

pytestmark = pytest.mark.browser

AUTO = {"method": "auto", "pseudo_inputs": "", "max_iterations": "", "effort": "fast"}


def shops(**other):
    """Four series on working days, whose levels are 10, 20, 30 and 40."""
    series, step = np.divmod(np.arange(160), 40)
    return {
        "shop": np.array(["north", "south"])[series // 2],
        "item": np.array(["tea", "a/b"])[series % 2],
        "day": np.busday_offset("2024-01-01", step),
        **other,
        "sold": (10 + 10 * series + np.random.default_rng(0).normal(size=160)).round(2),
    }


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))


def expect_level(page, level):
    """Wait until the history that is drawn is that of the series at this level."""
    page.wait_for_function(
        "level => Math.abs(document.querySelector('.js-plotly-plot')?.data?.[0].y[0] - level) < 4",
        arg=level,
    )


def with_description(page, name, change):
    """Show a model as if the service described it otherwise."""

    def answer(route):
        change(described := route.fetch().json())
        route.fulfill(json=described)

    page.route(f"**/models/{name}", answer)
    page.reload()


def test_several_group_columns_and_holidays_can_be_chosen(page, service):
    page.goto(service.url)
    upload(page, "console-panel.csv", as_csv(shops()))
    page.get_by_text("Options", exact=True).click()
    for label, column in {"Group": "shop", "Group column 2": "item", "Target": "sold"}.items():
        labelled(page, label).select_option(column)
    labelled(page, "Holidays").fill("US")
    labelled(page, "Effort").select_option("fast")
    press(page, "Train")
    expect_level(page, 20)
    encoding = call(service, "GET", "/models/console-panel").json()["encoding"]
    assert encoding["group"] == ["shop", "item"]
    assert encoding["columns"][1]["holidays"]["place"] == "US"

    with page.expect_request(lambda sent: "horizon" in (sent.post_data or "")) as request:
        labelled(page, "Series").select_option("south / tea")
    assert request.value.post_data_json["series"] == ["south / tea"]
    expect_level(page, 30)
    first = downloaded(page, "Download forecast")[0]
    assert (first["time"], first["shop"], first["item"]) == ("2024-02-26", "south", "tea")
    assert predict_both_ways(page)["warnings"] == []


def test_a_series_with_another_column_has_the_servers_steps_and_keeps_its_labels(page, service):
    columns = shops(price=np.arange(160) % 3)
    open_new_model(page, service, "console-priced", columns, **AUTO, group="shop,item")
    mean = traces(page, "Forecast")["Mean"]
    expected = np.busday_offset("2024-01-01", np.arange(40, 50))
    assert mean["x"] == expected.astype("datetime64[ms]").astype(int).tolist()
    assert mean["hovertext"][0].startswith("2024-02-26<br>Mean: ")
    assert "90% interval: " in mean["hovertext"][0]
    rows = downloaded(page, "Download forecast")
    assert list(rows[0]) == ["day", "shop", "item", "price", "mean", "lower", "upper"]
    assert [row["day"] for row in rows] == expected.astype(str).tolist()

    upload(page, "next.csv", b"shop,item,day,price\nnorth,tea,2024-03-01,1\n")
    [row] = downloaded(page, "Download CSV")
    assert list(row) == ["shop", "item", "day", "mean", "lower", "upper"]


def test_one_of_many_series_is_found_by_typing_and_shows_its_scores(page, service):
    open_new_model(page, service, "console-many", shops(), **AUTO, group="shop,item")

    def enlarge(described):
        described["encoding"]["columns"][0]["levels"] += [f"s{n} / tea" for n in range(50_000)]
        described["report"]["validation"] |= {
            "series": {
                "group": ["north / tea", "south / tea"],
                "rows": [9, 9],
                "rmse": [1.25, 2.5],
                "coverage": [0.9, 0.7],
                "naive_rmse": [1.5, 1.75],
            },
            "worse_than_naive": ["south / tea"],
        }

    with_description(page, "console-many", enlarge)
    forecast, picker = card(page, "Forecast"), labelled(page, "Series")
    expect(forecast).to_contain_text("The backtest did not score this series.")
    picker.fill("north / t")
    expect(forecast.locator("datalist option")).to_have_count(1)
    assert page.locator("option").count() < 200
    picker.fill("North/tea")
    picker.press("Enter")
    expect(forecast).to_contain_text("its typical error was 1.25, against 1.5 for seasonal naive")
    forecast.get_by_text("1 of 2 series did worse than seasonal naive").click()
    press(page, "south / tea")
    expect(forecast).to_contain_text("The 90% interval held 70% of its values.")
    expect(picker).to_have_value("south / tea")
    expect_level(page, 30)
    picker.fill("west/tea")
    picker.press("Enter")
    expect(forecast.get_by_role("alert")).to_contain_text("'west / tea'")
