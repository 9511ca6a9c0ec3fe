"""`below`, by every road."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spgp_client import Client
from tests.support.api import CSV_BODY, as_csv, flats, ok, problem
from tests.support.live import SPGP, environment

ROWS = flats(2, seed=1)


@pytest.mark.parametrize("kind", ["model", "log_model", "mixture"])
def test_probabilities_undo_quantiles_and_reach_both_ends(client, kind, request):
    path, row = f"/predict/{request.getfixturevalue(kind)}", {"records": ROWS[:1]}
    (values,) = ok(client.post(path, json=row | {"quantiles": [0.05, 0.7]}))["quantiles"]
    reply = ok(client.post(path, json=row | {"below": [-1.7e308, *values, 1.7e308]}))
    assert_allclose(reply["probabilities"], [[0, 0.05, 0.7, 1]], atol=1e-9)


def test_csv_the_client_and_the_command_agree(client, service, model):
    table, names = as_csv(ROWS), ["mean", "variance", "below_-5.0", "below_300.0"]
    headers = CSV_BODY | {"Accept": "text/csv"}
    served = client.post(f"/predict/{model}?below=-5,300", content=table, headers=headers).text
    command = [SPGP, "predict", model, "-", "--below", "-5,300", "--url", service.url]
    printed = subprocess.check_output(command, input=table, text=True, env=environment())
    with Client(service.url) as ours:
        columns = ours.predict(model, ROWS, below=[-5, 300]).to_columns()

    assert list(columns) == names
    for header, *lines in (text.splitlines() for text in (served, printed)):
        assert header.split(",") == names
        assert_allclose(np.loadtxt(lines, delimiter=",").T, list(columns.values()), atol=1e-12)


def test_a_value_that_is_no_number_is_refused(client, model):
    reply = client.post(f"/predict/{model}", json={"records": ROWS, "below": ["cheap"]})
    assert "`below.0`" in problem(reply, 422, "invalid_field")
