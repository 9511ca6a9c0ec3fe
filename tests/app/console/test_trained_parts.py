"""How a model's page shows its strategy, its members and its point masses, in a real browser."""

import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.console import CURVE, card, labelled, open_new_model, press, traces, tried
from tests.support.driving import call

pytestmark = pytest.mark.browser

FIXTURES = Path(__file__).parents[2] / "compatibility"
TRAINED = "How it was trained"
AUTO = {"method": "auto", "pseudo_inputs": "", "max_iterations": ""}


def members(page):
    return labelled(page, "Members").locator("td:first-child")


def weekly_sales():
    days, rng = np.arange(70), np.random.default_rng(0)
    sold = np.sin(2 * np.pi * days / 7) + 0.1 * rng.normal(size=70)
    return {"day": np.datetime64("2025-01-01") + days, "sold": sold}


def test_a_series_shows_its_strategy_and_members_without_a_gp(page, service):
    open_new_model(page, service, "console-alone", weekly_sales(), **AUTO)
    expect(card(page, TRAINED)).to_contain_text("Strategy: series. It gives each series")
    [member] = members(page).all_inner_texts()
    assert member == "time-series component no GP on the inputs · asinh of the target"


def test_a_skipped_feature_is_pointed_to_from_the_top_and_has_its_reason(page, service):
    open_new_model(page, service, "console-skipped", weekly_sales(), **AUTO, kernel="rbf")
    skipped = labelled(page, "Skipped").get_by_role("listitem")
    expect(skipped).to_contain_text(["The strategy series. It has no use for kernel."])
    expect(skipped.locator("code")).to_have_text(["series", "kernel"])
    expect(card(page, TRAINED)).to_contain_text("Strategy: small_tables.")
    expect(members(page).first).to_contain_text(re.compile("RBF.* · time-series component"))
    traces(page, CURVE)
    expect(skipped.first).not_to_be_in_viewport()
    press(page, "1 feature skipped")
    expect(skipped.first).to_be_in_viewport()


def test_a_model_of_the_mean_alone_says_so_and_predicts(page, service):
    x, y = np.random.default_rng(0).normal(size=(2, 80))
    open_new_model(page, service, "console-mean", {"x": x, "y": y}, **AUTO)
    expect(members(page)).to_have_text([re.compile("^the mean no GP on the inputs")])
    expect(card(page, "What was tried")).to_contain_text("No GP clearly beat the mean.")
    expect(card(page, "What was tried")).to_contain_text("the mean no GP on the inputs")
    assert np.ptp(traces(page, CURVE)["Mean"]["y"]) == 0
    assert not re.search(r"\b(null|undefined|NaN)\b", page.locator("main").inner_text())
    assert "skipped" not in page.locator("main").inner_text().lower()


def test_a_model_of_an_earlier_format_shows_its_members_without_a_strategy(page, service):
    file = min(FIXTURES.rglob("*.npz")).read_bytes()
    call(service, "POST", "/models/console-earlier/versions", files={"file": file})
    page.goto(f"{service.url}/#/models/console-earlier")
    expect(card(page, TRAINED)).to_contain_text("did not record its strategy")
    expect(members(page).first).to_contain_text(re.compile("RBF|Matérn"))


def test_a_point_mass_is_drawn_apart_with_its_chance(page, service):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 200)
    claim = (rng.random(200) < x) * (20 + 5 * x + rng.normal(size=200))
    open_new_model(page, service, "console-zeros", {"x": x, "claim": claim}, **AUTO)
    tried(page, "x").fill("0.3")
    press(page, "Predict")
    drawn = traces(page, "Try a row")["Point masses"]
    assert (drawn["x"], drawn["y"]) == ([0], [pytest.approx(0.7, abs=0.15)])
    expect(card(page, "Try a row")).to_contain_text(f"Point mass at 0: {drawn['y'][0]:.0%}")
