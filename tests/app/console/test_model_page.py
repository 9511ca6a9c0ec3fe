"""What a model's page does with files, rows and wishes, in a real browser."""

import csv
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from spgp_client import Client
from tests.support.console import (
    CURVE,
    as_csv,
    card,
    labelled,
    press,
    traces,
    tried,
    upload,
)
from tests.support.driving import call

pytestmark = pytest.mark.browser

EXAMPLES = Path(__file__).parents[3] / "examples"
NAME = "houses-in-ames-with-a-name-that-is-too-long-for-a-phone"
PHONE = {"width": 375, "height": 740}


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as client:
        client.train(EXAMPLES / "houses.csv", "price", name=NAME, method="exact")
        yield client


@pytest.fixture
def houses(page, client):
    page.goto(f"{client.url}/#/models/{NAME}")
    return page


def downloaded(page, region):
    with page.expect_download() as download:
        region.get_by_role("button", name="Download CSV").click()
    return list(csv.DictReader(download.value.path().read_text().splitlines()))


def test_a_file_is_predicted_with_its_ids_and_scored(houses, client):
    file, region = EXAMPLES / "houses.csv", card(houses, "Predict a file")
    labelled(houses, "Choose a file").set_input_files(file)
    expect(region).to_contain_text("The first 10 of 400 rows")
    expect(region).to_contain_text(f"{client.evaluate(NAME, file).coverage:.0%}")
    expected, rows = client.predict(NAME, file, keep="id"), downloaded(houses, region)
    assert [row["id"] for row in rows] == expected.kept["id"]
    assert [float(row["mean"]) for row in rows] == pytest.approx(expected.mean)

    upload(houses, "other.csv", b"colour\nred\nblue\n")
    expect(region.get_by_role("alert").first).to_contain_text("area")


def test_the_row_tried_is_marked_and_drawn_until_it_is_edited(houses):
    assert len(traces(houses, CURVE)["Training rows"]["x"]) > 390
    card(houses, CURVE).get_by_role("combobox").select_option(label="area")
    tried(houses, "area").fill("2000")
    press(houses, "Predict")
    shown = float(houses.locator(".answer .figure").inner_text().replace(",", ""))
    bars = traces(houses, "Try a row")["Ranges"]
    assert sum(bars["y"]) == pytest.approx(1, abs=0.005)
    assert np.average(bars["x"], weights=bars["y"]) == pytest.approx(shown, rel=0.01)
    expect(card(houses, CURVE)).to_contain_text("held at the row tried")
    mark = traces(houses, CURVE)["Row tried"]
    assert (mark["x"], mark["y"]) == ([2000], [pytest.approx(shown, rel=1e-3)])

    tried(houses, "area").fill("900")
    expect(houses.locator("output")).to_be_empty()
    expect(card(houses, CURVE)).to_contain_text("held at typical values")


def test_an_answer_that_comes_after_an_edit_is_dropped(houses):
    traces(houses, CURVE)
    held = []
    houses.route("**/predict/*", lambda route: held.append(route))
    press(houses, "Predict")
    tried(houses, "area").fill("900")
    houses.unroute("**/predict/*")
    expect(card(houses, CURVE)).to_contain_text("held at typical values")
    assert held
    expect(houses.locator("output")).to_be_empty()


def test_runs_are_suggested_within_bounds_and_can_be_marked_as_under_way(houses):
    region = card(houses, "Where to measure next")
    labelled(houses, "Goal").select_option("maximize")
    labelled(houses, "How many runs").fill("2")
    region.get_by_text("Bounds and fixed values").click()
    limits = labelled(houses, "Limits of area")
    limits.get_by_role("combobox").select_option("bounds")
    limits.get_by_label("To", exact=True).fill("1500")
    press(houses, "Suggest")
    runs = downloaded(houses, region)
    assert [1200 < float(run["area"]) <= 1500 for run in runs] == [True, True]

    press(houses, "Mark as under way")
    with houses.expect_request("**/suggest") as request:
        press(houses, "Suggest")
    assert len(request.value.post_data_json["pending"]) == 2


def test_roles_and_bounds_can_be_picked(page, service):
    rng = np.random.default_rng(0)
    columns = {"batch": list("abcdef") * 10, "step": np.arange(60) // 6, "x": rng.random(60)}
    columns |= {"trust": [1, 2, 3] * 20, "share": rng.random(60)}
    page.goto(service.url)
    upload(page, "console-roles.csv", as_csv(columns))
    page.get_by_text("Options", exact=True).click()
    for label, column in {"Group": "batch", "Time": "step", "Weight": "trust"}.items():
        labelled(page, label).select_option(column)
    labelled(page, "Least target").fill("0")
    labelled(page, "Greatest target").fill("1")
    labelled(page, "Target").select_option("share")
    press(page, "Train")
    expect(card(page, "How good is it?")).to_be_visible()
    model = call(service, "GET", "/models/console-roles").json()
    assert (model["options"]["target_min"], model["options"]["target_max"]) == (0, 1)
    group, time, weight = (model["encoding"][role] for role in ("group", "time", "weight"))
    assert (group, time["name"], weight["name"]) == ("batch", "step", "trust")


def test_nothing_is_cut_off_on_a_phone(houses, client):
    houses.set_viewport_size(PHONE)
    labelled(houses, "Choose a file").set_input_files(EXAMPLES / "houses.csv")
    expect(labelled(houses, "Predictions")).to_be_visible()
    assert houses.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    houses.goto(client.url)
    cells = houses.get_by_role("row").filter(has_text=NAME).get_by_role("cell")
    expect(cells.first).to_be_visible()
    assert max(cells.evaluate_all("all => all.map(c => c.getBoundingClientRect().right)")) <= 375
