import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.components.time_series.component import TimeSeries
from core.data.rows import MISSING, UNSEEN, Input, Rows
from core.data.stream import Stream
from core.errors import InvalidStateError
from core.likelihoods.gaussian import Gaussian
from core.model.appending import append_warnings
from core.model.state import dump_model, load_model
from core.options import FitOptions
from core.search.training import train
from core.search.tuning import Tuning
from tests.core import members, tables

pytestmark = pytest.mark.trials

INPUTS = (Input(0, is_time=True, periods=(12.0,)), Input(1, "level", is_group=True), Input(2))
FAST = FitOptions(effort="fast", max_iterations=2)


def shops(count=4, length=40, columns=2):
    """Series of unlike sizes, with a common season and perhaps a price, in order of time."""
    rng = np.random.default_rng(0)
    t, shop = (
        grid.ravel() + 0.0 for grid in np.meshgrid(range(length), range(count), indexing="ij")
    )
    price = rng.normal(size=len(t)) * (columns > 2)
    y = np.exp(shop + 0.2 * np.sin(np.pi * t / 6) - 0.1 * price + 0.05 * rng.normal(size=len(t)))
    return Rows(np.column_stack([t, shop, price])[:, :columns], y, INPUTS[:columns], group=shop)


def test_a_plain_series_takes_rows_in_two_parts_exactly_as_it_does_at_once():
    rows = tables.series(90)
    model, X = tables.trained(rows[:70])[0], rows.X[-10:] + 8
    once, in_parts = model.append(rows[70:]), model.append(rows[70:77]).append(rows[77:])
    assert_allclose(in_parts.mean(X), once.mean(X), rtol=1e-9)
    assert_allclose(in_parts.covariance(X), once.covariance(X), rtol=1e-7, atol=1e-9)
    assert (once.predict(X).variance < model.predict(X).variance).all()


def test_on_any_base_appending_in_two_parts_moves_the_mean_by_little_of_its_spread():
    for model, (_, later, X, _) in members.cases(TimeSeries, Gaussian):
        once, in_parts = model.append(later).predict(X), model.append(later[:7]).append(later[7:])
        assert (np.abs(in_parts.mean(X) - once.mean) < 0.15 * np.sqrt(once.variance)).all()


def test_forecasts_are_the_same_with_no_kept_rows_and_on_any_number_of_threads():
    rows = shops()
    X = rows.X[-8:] + np.array([5, 0])
    usual, threaded = (train(rows, FAST, threads=threads)[0] for threads in (1, 2))
    private = train(rows, replace(FAST, keep_rows=False))[0]
    assert (usual.kept_count, private.kept_count) == (len(rows), 0)
    for other in (threaded, private):
        assert_array_equal(other.mean(X), usual.mean(X))
        assert_array_equal(other.covariance(X), usual.covariance(X))


def test_appending_warns_of_rows_from_a_past_that_is_not_kept():
    rows = shops()
    model = train(rows[:120], replace(FAST, keep_rows=False))[0]
    late, new = rows[100:102], rows[120:]
    assert append_warnings(model, model.append(new), new) == []
    [warning] = append_warnings(model, appended := model.append(late), late)
    assert "ignore rows 1" in warning
    assert_array_equal(appended.mean(new.X), model.mean(new.X))


@pytest.mark.parametrize("factor", [1e-30, 1e30])
def test_the_units_of_the_target_do_not_matter(factor):
    rows = shops()
    X = rows.X[-8:] + np.array([5, 0])
    usual, other = (train(replace(rows, y=f * rows.y), FAST)[0].predict(X) for f in (1, factor))
    assert_allclose(other.mean, factor * usual.mean, rtol=1e-5)
    assert_allclose(other.variance, factor**2 * usual.variance, rtol=1e-3)


@pytest.mark.parametrize("odd", [[5.0], [0.0] * 40, [7.0] * 40, [-3.0, -3.5], [0.0] * 39 + [1.0]])
def test_an_odd_series_stays_near_its_own_values_and_leaves_the_others_alone(odd):
    rows, n = shops(), len(odd)
    more = Rows(
        np.column_stack([40.0 - n + np.arange(n), np.full(n, 4.0)]),
        np.array(odd),
        group=np.full(n, 4.0),
    )
    both = rows.joined(more)
    model = train(both[np.argsort(both.X[:, 0], kind="stable")], FAST)[0]
    prediction = model.predict(np.column_stack([np.full(5, 42.0), np.arange(5)]))
    assert_allclose(prediction.mean[:4], np.exp(np.arange(4)), rtol=0.12)
    assert prediction.quantiles([0.5])[4, 0] == pytest.approx(np.mean(odd), abs=2)
    assert 0 < prediction.variance[4] < 100


def test_rows_of_no_group_are_left_out_with_a_warning_and_change_no_forecast():
    rows = shops()
    X = np.column_stack([np.full(5, 42.0), np.arange(-1, 4)])
    strays = Rows(np.array([[39.0, UNSEEN]] * 2), np.array([1.5, 2.5]), group=np.full(2, MISSING))
    (usual, _), (model, report) = train(rows, FAST), train(rows.joined(strays), FAST)
    assert "rows 161 (1.5) and 162 (2.5): with no `group`" in " ".join(report.warnings)
    assert_allclose(model.predict(X).interval(0.9), usual.predict(X).interval(0.9), rtol=0.05)


def test_among_very_many_columns_the_one_that_matters_has_its_effect():
    rng, t = np.random.default_rng(0), np.arange(300.0)
    X = np.column_stack([t, rng.normal(size=(300, 150))])
    y = 0.1 * t + 2 * X[:, 120] + 0.1 * rng.normal(size=300)
    rows = Rows(X, y, (Input(0, is_time=True), *map(Input, range(1, 151))))
    model = train(rows[:290], replace(FAST, time_limit=1e-9))[0]
    assert len(model.members[0].process.features.inputs) == 60
    assert_allclose(model.mean(X[290:]), y[290:], atol=1)


class InPieces:
    def __init__(self, rows):
        self.rows = rows

    def total(self, summand, map_blocks):
        first, second = (summand(self.rows[side::2], map_blocks) for side in (0, 1))
        return [one + other for one, other in zip(first, second, strict=True)]


def test_series_in_a_stream_are_gathered_whole_or_else_from_their_ends():
    rows, is_sampled = shops(), np.random.default_rng(0).random(160) < 0.4
    stream, X = Stream.counted(InPieces(rows[~is_sampled])), rows.X[-4:] + np.array([1, 0])
    model, report = train(rows[is_sampled], FAST, stream=stream)
    assert_array_equal(model.mean(X), train(rows, FAST)[0].mean(X))
    assert (report.rows, report.warnings) == (160, train(rows, FAST)[1].warnings)
    report = train(rows[is_sampled], FAST, stream=stream, tuning=Tuning(most_gathered_rows=40))[1]
    assert f"{160 - report.rows} of the source's earliest rows were left out" in report.warnings[0]


@pytest.mark.parametrize("keep_rows", [True, False])
def test_a_file_with_any_array_missing_cut_or_wild_is_refused_or_still_answers(keep_rows):
    rows = shops(columns=3)
    model = train(rows, replace(FAST, keep_rows=keep_rows, time_limit=1e-9))[0]
    (header, arrays), refused = dump_model(model), 0
    header, X = json.loads(json.dumps(header)), np.array([[20.5, 1, 0.3], [44, 9, 0]])
    for name in (name for name in arrays if "series" in name):
        array, others = arrays[name], {k: v for k, v in arrays.items() if k != name}
        for changed in ({}, {name: array[:-1]}, {name: -array}, {name: array * 10**15}):
            try:
                with np.errstate(all="ignore"):
                    loaded = load_model(header, others | changed)
                    assert loaded.predict(X).mean.shape == (2,)
            except InvalidStateError:
                refused += 1
    assert refused > 40
