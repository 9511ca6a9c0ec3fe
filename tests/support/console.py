"""Drives the console as its user would."""

import csv
import io
import json
import subprocess

import pytest

from tests.support.driving import QUICK_FIT, call
from tests.support.live import environment

CURVE = "What it has learned"


def card(page, title):
    return page.get_by_role("region", name=title)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def labelled(page, label):
    return page.get_by_label(label, exact=True)


def tried(page, column):
    """Its field in the row to try."""
    return labelled(card(page, "Try a row"), column)


def as_csv(columns):
    text = io.StringIO()
    csv.writer(text).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return text.getvalue().encode()


def upload(page, name, content):
    file = {"name": name, "mimeType": "text/csv", "buffer": content}
    labelled(page, "Choose a file").set_input_files(file)


def train_quickly(page, target):
    labelled(page, "Target").select_option(label=target)
    page.get_by_text("Options", exact=True).click()
    labelled(page, "Method").select_option("spgp")
    labelled(page, "Pseudo-inputs").fill("8")
    press(page, "Train")


def open_new_model(page, service, name, columns, **fields):
    """The last column is the target."""
    data = QUICK_FIT | {"name": name, "target": list(columns)[-1]} | fields
    reply = call(service, "POST", "/train?wait=120", files={"file": as_csv(columns)}, data=data)
    assert reply.json()["status"] == "succeeded", reply.text
    page.goto(f"{service.url}/#/models/{name}")


def traces(page, title):
    plot = card(page, title).locator(".js-plotly-plot")
    return {trace["name"]: trace for trace in plot.evaluate("plot => plot.data")}


def predict_both_ways(page, **variables):
    """Check the form's answer against that of its curl call, and return the latter."""
    press(page, "Predict")
    shown = page.locator(".answer .figure").inner_text()
    shell = subprocess.run(
        ["bash", "-c", page.locator("pre").text_content()],
        env=environment({"no_proxy": "*", **variables}),
        capture_output=True,
        check=True,
    )
    reply = json.loads(shell.stdout)
    assert float(shown.replace(",", "")) == pytest.approx(reply["mean"][0], rel=1e-3)
    return reply
