"""Tables on which a model can look better than it is, or warn of nothing, through HTTP."""

import numpy as np
import pytest
from scipy.stats import zscore

from tests.support.trials import Trained, plain, rms

pytestmark = pytest.mark.trials


@pytest.mark.parametrize(("is_sorted", "first_new"), [(True, 301), (False, 1001)])
def test_a_row_counter_does_not_mislead(client, is_sorted, first_new):
    rng = np.random.default_rng(0)
    columns, truth = plain(300, rng)
    y = truth + 0.3 * rng.normal(size=300)
    order = np.argsort(y) if is_sorted else np.arange(300)
    columns = {"id": np.arange(1, 301)} | {name: x[order] for name, x in columns.items()}
    model = Trained(client, columns, y[order])
    assert "'id' (a row counter" in model.warnings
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


def trained_on_plain(client, rows, noise, spoil=lambda columns, y: (columns, y), **fields):
    """A model, and its error and coverage on fresh rows."""
    rng = np.random.default_rng(0)
    columns, truth = plain(rows, rng)
    model = Trained(client, *spoil(columns, truth + noise * rng.normal(size=rows)), **fields)
    columns, truth = plain(1000, rng)
    error = rms(model.predict(columns)["mean"] - truth)
    return model, error, model.coverage(columns, truth + noise * rng.normal(size=1000))


def test_an_ordinary_table_gets_no_warning(client):
    model, error, coverage = trained_on_plain(client, 300, 0.1)
    assert model.warnings == ""
    assert error < 0.04
    assert coverage == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}, {"method": "exact"}])
def test_duplicates_count_once(client, fields):
    def thrice(columns, y):
        return {name: np.tile(x, 3) for name, x in columns.items()}, np.tile(y, 3)

    model, error, coverage = trained_on_plain(client, 100, 0.3, thrice, **fields)
    assert "200 of the 300 rows are duplicates" in model.warnings
    assert error < 0.15
    assert coverage > 0.8


def test_replicates_count_in_full_even_where_they_tie(client):
    rng = np.random.default_rng(0)
    dose = np.repeat(np.arange(12.0), 25)
    model = Trained(client, {"dose": dose}, (dose + 0.2 * rng.normal(size=300)).round(1))
    assert model.warnings == ""
    assert model.described["kept_rows"] == 300


def test_a_new_level_gets_the_spread_between_levels(client):
    rng = np.random.default_rng(0)
    levels, shop, x = rng.normal(0, 2, 1060), np.arange(600) % 60, rng.uniform(0, 1, 1000)
    y = levels[shop] + x[:600] + 0.2 * rng.normal(size=600)
    model = Trained(client, {"shop": [f"s{i}" for i in shop], "x": x[:600]}, y)
    new = {"shop": [f"s{i}" for i in range(60, 1060)], "x": x}
    assert 0.8 < model.coverage(new, levels[60:] + x + 0.2 * rng.normal(size=1000)) < 0.97
    assert model.predict({"shop": ["s1"], "x": [0.5]})["variance"][0] < 0.3**2


@pytest.mark.parametrize(
    ("gaps", "fields"), [(0, {}), (3, {}), (60, {}), (0, {"method": "spgp"})], ids=str
)
def test_a_missing_input_widens_the_interval_by_what_it_could_have_been(client, gaps, fields):
    def with_gaps(columns, y):
        return columns | {"b": [None] * gaps + columns["b"][gaps:].tolist()}, y

    model, _, _ = trained_on_plain(client, 300, 0.1, with_gaps, **fields)
    columns, truth = plain(1000, rng := np.random.default_rng(1))
    y = truth + 0.1 * rng.normal(size=1000)
    assert 0.8 < model.coverage(columns | {"b": [None] * 1000}, y) < 0.99


def batches(count, rng):
    batch = np.repeat(np.arange(count), 10)
    (columns, truth), x = plain(count, rng), rng.uniform(0, 1, len(batch))
    y = (truth + rng.normal(0, 0.5, count))[batch] + x + 0.1 * rng.normal(size=len(batch))
    return {name: own[batch] for name, own in columns.items()} | {"x": x}, y, batch


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}])
def test_groups_are_judged_as_new_ones_will_be(client, fields):
    rng = np.random.default_rng(0)
    columns, y, batch = batches(40, rng)
    model = Trained(client, columns | {"batch": batch}, y, group="batch", **fields)
    assert model.evaluate(columns | {"batch": batch}, y)["rmse"] < 0.12
    columns, y, batch = batches(400, rng)
    real = model.evaluate(columns | {"batch": batch + 40}, y)
    assert real["rmse"] < 0.62
    assert real["coverage"] > 0.8
    assert model.described["scores"]["rmse"] == pytest.approx(real["rmse"], rel=0.25)
    assert model.evaluate(columns, y)["crps"] == real["crps"]
    assert model.warnings == ""


def test_rows_that_look_grouped_draw_a_warning(client):
    columns, y, _ = batches(40, np.random.default_rng(0))
    warnings = Trained(client, columns, y, effort="fast").warnings
    assert "'a', 'b' and 'c' are the same within each of 40 sets" in warnings
    assert "`group`" in warnings


@pytest.mark.parametrize(
    ("rows", "typo", "named"),
    [([41], lambda y: 9999, "row 42 (9999)"), ([4, 99, 250], lambda y: 10 * y, "rows 5 (")],
)
def test_a_few_outliers_are_named_and_do_no_harm(client, rows, typo, named):
    def mistyped(columns, y):
        y[rows] = typo(y[rows])
        return columns, y

    model, error, coverage = trained_on_plain(client, 300, 0.1, mistyped)
    assert named in model.warnings
    assert all(f"{row + 1} (" in model.warnings for row in rows)
    assert error < 0.06
    assert coverage == pytest.approx(0.9, abs=0.04)


def test_a_tail_that_is_really_there_is_kept_with_its_mean(client):
    rng = np.random.default_rng(0)
    x, new = rng.uniform(0, 1, (2, 2000))
    model = Trained(client, {"x": x}, np.exp(x + 1.2 * rng.normal(size=2000)))
    assert "outlier" not in model.warnings
    reply = model.predict({"x": new}, quantiles=[0.99])
    assert np.mean(reply["mean"] / np.exp(new + 1.2**2 / 2)) == pytest.approx(1, abs=0.12)
    assert np.mean(reply["quantiles"].T / np.exp(new + 1.2 * 2.326)) == pytest.approx(1, abs=0.25)


def test_the_target_in_cents_is_named(client):
    columns, y = plain(100, np.random.default_rng(0))
    model = Trained(client, columns | {"cents": np.rint(100 * y)}, y, effort="fast")
    assert "'cents' may leak the target 'y'" in model.warnings


@pytest.mark.parametrize("seed", range(3))
def test_a_category_of_noise_has_no_relevance(client, seed):
    rng = np.random.default_rng(seed)
    columns, truth = plain(100, rng)
    columns["noise"] = rng.choice(list("qrstuvwxyz"), 100)
    relevance = Trained(client, columns, truth + 0.3 * rng.normal(size=100)).described["relevance"]
    assert relevance["noise"] < 0.05
    assert next(iter(relevance)) == "b"


def test_a_number_and_a_category_of_equal_effect_are_equally_relevant(client):
    rng = np.random.default_rng(0)
    x, level = rng.integers(8, size=(2, 400))
    y = x + level + 0.3 * rng.normal(size=400)
    model = Trained(client, {"x": x, "kind": np.array(list("qrstuvwx"))[level]}, y)
    assert model.described["relevance"]["kind"] == pytest.approx(0.5, abs=0.08)


def test_a_variance_is_learned_where_there_is_no_mean_to_learn(client):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 2000)
    model = Trained(client, {"x": x}, (0.05 + 0.5 * x) * rng.normal(size=2000))
    sd = np.sqrt(model.predict({"x": [0.1, 0.9]})["variance"])
    assert sd == pytest.approx([0.1, 0.5], rel=0.15)
    assert model.warnings == ""


def test_the_report_of_a_small_table_does_not_flatter(client):
    rng, reported, real = np.random.default_rng(0), [], []
    for rows in [30, 50, 80] * 8:
        (columns, truth), (new, expected) = plain(rows, rng), plain(500, rng)
        model = Trained(client, columns, truth + 0.3 * rng.normal(size=rows))
        scores = model.described["scores"], model.evaluate(new, expected + rng.normal(0, 0.3, 500))
        for kept, own in zip((reported, real), scores, strict=True):
            kept.append([own["rmse"], own["coverage"]])
    (reported_rmse, reported_coverage), (rmse, coverage) = np.mean([reported, real], axis=1)
    assert rmse == pytest.approx(reported_rmse, rel=0.05)
    assert coverage == pytest.approx(reported_coverage, abs=0.03)


@pytest.mark.parametrize("rows", [12, 20, 35, 60])
@pytest.mark.parametrize(("usual", "odd"), [(0, 5), (7.5, 2.25)])
def test_a_target_that_is_constant_but_for_one_row_gets_about_its_mean(client, rows, usual, odd):
    rng = np.random.default_rng(0)
    y = np.where(np.arange(rows) == rng.integers(rows), odd, usual)
    model = Trained(client, plain(rows, rng)[0], y)
    errors = model.predict(plain(300, rng)[0])["mean"] - y.mean()
    assert rms(errors) < y.std()
    assert abs(errors).max() < abs(odd - usual)


@pytest.mark.parametrize("method", ["auto", "spgp"])
def test_the_last_batches_are_scored_as_the_next_ones_will_be(client, method):
    rng = np.random.default_rng(0)

    def batches(first, count):
        # Each 20 batches have the same spread, which chance alone would move by a sixth.
        effects = zscore(rng.normal(size=(count // 20, 20)), axis=1).ravel()
        batch, x = np.arange(count).repeat(20), rng.uniform(0, 1, 20 * count)
        y = np.sin(3 * x) + effects[batch] + 0.1 * rng.normal(size=len(x))
        return {"batch": [f"batch {first + b}" for b in batch], "x": x}, y

    model = Trained(client, *batches(0, 100), holdout="last", method=method)
    reported = model.described["report"]["validation"]["scores"]["rmse"]
    real = model.evaluate(*batches(100, 200))["rmse"]
    assert reported == pytest.approx(real, rel=0.25)
