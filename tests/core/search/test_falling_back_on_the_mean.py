from dataclasses import replace

import numpy as np
import pytest

from core.data.rows import Input, Rows
from tests.core import tables
from tests.core.tables import trained

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.trials) for seed in range(1, 6))]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("n", [12, 25, 60])
@pytest.mark.parametrize("kind", ["table", "sparse", "series"])
def test_a_target_that_is_constant_but_for_one_row_gives_about_its_mean(kind, n, seed):
    rng, y = np.random.default_rng([n, seed]), np.zeros(n)
    y[rng.integers(n)] = 5.0
    rows, new = Rows(rng.normal(size=(n, 3)), y), rng.normal(size=(200, 3))
    if kind == "series":
        times = np.arange(n + 12.0)[:, None]
        rows, new = Rows(times[:n], y, (Input(0, is_time=True),)), times[n:]
    model, _ = trained(rows, effort="normal", max_iterations=None, keep_rows=kind != "sparse")
    means = model.mean(new)
    standard_error = y.std(ddof=1) / n**0.5
    assert abs(means.mean() - y.mean()) < 2 * standard_error
    assert np.abs(means).max() < 10


def test_a_mixture_that_is_far_worse_than_the_mean_is_not_stored():
    """The first rows show a clear slope, and the last, which are held out, the opposite one."""
    rows = tables.plain(100)
    slope = np.where(np.arange(100) < 80, 1.0, -1.0)
    rows = replace(rows, y=slope * rows.X[:, 0] + 0.05 * rows.y)
    model, report = trained(rows, holdout="last", max_iterations=None)
    *searched, stored = report.candidates
    assert min(candidate.rmse for candidate in searched) > 1.5 * stored.rmse
    assert [member.structure.kernel for member in report.members] == [None]
    assert model.mean(rows.X) == pytest.approx(rows.y.mean())


@pytest.mark.parametrize("seed", [17, 39])
def test_held_out_rows_that_happen_to_be_calm_do_not_narrow_a_fit_of_pure_noise(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=300)
    model, _ = trained(Rows(rng.normal(size=(300, 5)), y), max_iterations=15, keep_rows=False)
    assert model.predict(rng.normal(size=(500, 5))).variance.mean() > 0.75 * y.var()
