from dataclasses import replace

import pytest

from app.cli.summary import show_model
from spgp_client import Client
from tests.support.api import flats
from tests.support.driving import QUICK_FIT


@pytest.fixture(scope="module")
def model(service):
    with Client(service.url, api_key="") as client:
        return client.train(flats(), "price", **QUICK_FIT)


@pytest.fixture
def shown(capsys):
    def show(model):
        with Client("http://127.0.0.1:8000") as client:  # only its address is read
            show_model(client, model, None)
        return capsys.readouterr().out.splitlines()

    return show


def test_it_names_the_strategy_and_what_was_skipped(model, shown):
    skipped = [{"feature": "hurdle model", "reason": "There are too few rows."}]
    model = replace(model, report=model.report | {"skipped": skipped})
    assert (model.strategy, model.skipped) == ("paper", skipped)
    lines = shown(model)
    assert "Strategy: the paper's method" in lines
    assert "Skipped: hurdle model. There are too few rows." in lines


def test_an_earlier_servers_report_has_neither(model, shown):
    report = {key: v for key, v in model.report.items() if key not in ("strategy", "skipped")}
    model = replace(model, report=report)
    assert (model.strategy, model.skipped) == (None, [])
    assert not [line for line in shown(model) if line.startswith(("Strategy", "Skipped"))]


NO_GP = {"method": "auto", "kernel": None, "objective": None, "pseudo_inputs": None}


@pytest.mark.parametrize(
    ("changes", "ending"),
    [
        (NO_GP, "  constant mean"),
        (NO_GP | {"drift": True}, "  time-series component"),
        ({"local": True}, "pseudo-inputs, nearest-neighbour GP"),
    ],
)
def test_a_member_is_described_in_the_fields_words(model, shown, changes, ending):
    [member] = model.report["members"]
    members = [member | {"structure": member["structure"] | changes}]
    lines = shown(replace(model, report=model.report | {"members": members}))
    [line] = [line for line in lines if line.startswith("Model:")]
    assert line.endswith(ending)


@pytest.mark.parametrize(
    ("worse", "ending"),
    [([], "none did worse than seasonal naive."), (list("edcb"), "naive: e, d, c and 1 more.")],
)
def test_it_counts_and_names_the_series_that_lost_to_seasonal_naive(model, shown, worse, ending):
    assert not [line for line in shown(model) if "seasonal naive" in line]
    scored = {"series": {"group": list("abcde")}, "worse_than_naive": worse}
    report = model.report | {"validation": model.report["validation"] | scored}
    [line] = [line for line in shown(replace(model, report=report)) if "seasonal naive" in line]
    assert line.startswith("Of the 5 series in the backtest")
    assert line.endswith(ending)
