"""Tables on which a model can look better than it is, or warn of nothing, through HTTP."""

import numpy as np
import pytest

from tests.support.trials import Trained, rms


def plain(rows, rng):
    a, b, c = rng.uniform(0, 1, (3, rows))
    return {"a": a, "b": b, "c": c}, np.sin(3 * a) + 2 * b + c**2


@pytest.mark.parametrize(("is_sorted", "first_new"), [(True, 301), (False, 1001)])
def test_a_row_counter_does_not_mislead(client, is_sorted, first_new):
    rng = np.random.default_rng(0)
    columns, truth = plain(300, rng)
    y = truth + 0.3 * rng.normal(size=300)
    order = np.argsort(y) if is_sorted else np.arange(300)
    columns = {"id": np.arange(1, 301)} | {name: x[order] for name, x in columns.items()}
    model = Trained(client, columns, y[order])
    assert "'id' (a row counter" in " ".join(model.described["warnings"])
    columns, truth = plain(1000, rng)
    assert rms(model.predict(columns | {"id": first_new + np.arange(1000)})["mean"] - truth) < 0.12


def test_only_a_column_that_matters_is_said_to_be_out_of_range(client):
    rng = np.random.default_rng(0)

    def table(rows):
        return {f"x{j}": x for j, x in enumerate(rng.normal(size=(200, rows)))}

    columns = table(150)
    y = np.sin(columns["x0"]) + columns["x1"] + 0.5 * columns["x2"] + 0.1 * rng.normal(size=150)
    model = Trained(client, columns, y, effort="fast")
    new = table(500)
    new["x1"][7], new["x100"][8] = 6.0, 1e6
    named = {warning.split("'")[1] for warning in model.predict(new)["warnings"]}
    assert {"x1", "x100"} <= named <= {"x0", "x1", "x2", "x100"}
