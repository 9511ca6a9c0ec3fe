from types import SimpleNamespace

import numpy as np
import pytest

from app.tables import Encoding
from app.tables.encoding import column_fitting
from core.data.rows import MISSING, UNSEEN
from tests.app.tables.shortcuts import column_file, predict, records, refused, train, warns


def districts(effect, rows=1500, levels=60):
    random = np.random.default_rng(0)
    level, truth = random.integers(levels, size=rows), effect * random.normal(size=levels)
    size = random.normal(size=rows)
    price = np.exp(truth[level] + size + 0.3 * random.normal(size=rows))
    return {"x": [f"d{i}" for i in level], "size": size.tolist()}, price, truth[level]


def test_few_levels_are_one_hot_and_two_need_one_input():
    trained = train(records(x=["b", "a", "c", "a"], z=["u", "v", "v", "v"]))
    assert trained.encoding.input_names == ("x = a", "x = b", "x = c", "z = v")
    assert trained.X.tolist() == [[0, 1, 0, 0], [1, 0, 0, 1], [0, 0, 1, 1], [1, 0, 0, 1]]


def test_a_gap_is_a_level_of_its_own():
    assert train(records(x=["a", None, "b", "NA"])).X[:, 2].tolist() == [0, 1, 0, 1]
    assert train(records(x=["x", "", "x", ""])).X.tolist() == [[0], [1], [0], [1]]


def test_unseen_and_missing_levels_get_the_average_and_a_warning():
    encoded = predict(train(records(x=["b", "a", "c", "a"])), records(x=[" A ", "z", None]))
    assert encoded.X.tolist() == [[1, 0, 0], [0.5, 0.25, 0.25], [0.5, 0.25, 0.25]]
    assert warns(encoded, "'x'", "'z' in row 2", "unseen")
    assert warns(encoded, "'x'", "missing in row 3")


@pytest.mark.parametrize(
    "cells", [[True, False], ["TRUE", "false"], ["Yes", "no"], ["t", "f"], ["Y", "N"], [1, 0]]
)
def test_booleans_are_one_and_zero_in_any_spelling(cells):
    trained = train(records(x=cells))
    assert trained.X.tolist() == [[1], [0]]
    assert predict(trained, records(x=[True, "no", 1, "0"])).X.tolist() == [[1], [0], [1], [0]]


def test_letters_that_only_resemble_booleans_stay_apart():
    assert len(train(records(x=["t", "f", "n"] * 2)).encoding.columns[0].levels) == 3


def test_codes_keep_their_zeros():
    trained = train(column_file(["007", "7", "007", "A1", "007", "7"]))
    assert trained.encoding.columns[0].levels == ("007", "7", "A1")
    assert predict(trained, "x\n007\n").X.tolist() == [[1, 0, 0]]
    assert predict(trained, "x\n7\n").X.tolist() == [[0, 1, 0]]


def test_long_codes_keep_their_digits():
    codes = [10**18 + 1, 10**18 + 2] * 2
    for rows in (records(x=codes), column_file(codes)):
        assert train(rows, categorical=["x"]).X.tolist() == [[1], [0], [1], [0]]


@pytest.mark.parametrize("repeats", [1, 400])
def test_numbers_named_as_categories_match_by_value(repeats):
    trained = train(column_file(["1", "2.50", "1e-7"] * repeats), categorical=["x"])
    encoded = predict(trained, records(x=[1.0, "2.5", 1e-7] * repeats))
    assert encoded.X.tolist() == trained.X.tolist()
    assert not encoded.warnings


def test_levels_that_could_be_read_as_numbers_stay_apart():
    levels = ["1.1", "1.10", "1e5", "1,2"]
    trained = train(column_file(levels), categorical=["x"])
    assert trained.X.sum(axis=0).tolist() == [1, 1, 1, 1]
    for level, row in zip(levels, trained.X.tolist(), strict=True):
        assert predict(trained, column_file([level])).X.tolist() == [row]


def test_many_levels_become_an_effect_that_keeps_the_signal():
    columns, price, truth = districts(effect=0.5)
    trained = train(records(**columns, y=price.tolist()))
    assert trained.encoding.input_names[0] == "x (effect)"
    assert trained.X.shape[1] <= 3
    assert np.corrcoef(trained.X[:, 0], truth)[0, 1] > 0.97
    assert np.corrcoef(predict(trained, records(**columns)).X[:, 0], truth)[0, 1] > 0.97
    assert predict(trained, [{"x": "new", "size": 0}]).X[0, 0] == 0


def test_an_effect_does_not_leak_its_own_rows_target():
    columns, _, _ = districts(effect=0, levels=500)
    noise = np.random.default_rng(1).normal(size=1500)
    trained = train(records(**columns, y=noise.tolist()))
    assert abs(np.corrcoef(trained.X[:, 0], noise)[0, 1]) < 0.1
    in_sample = predict(trained, records(**columns)).X[:, 0]
    assert np.corrcoef(in_sample, noise)[0, 1] > 0.4


def test_for_auto_a_category_of_several_levels_ends_in_its_code():
    trained = train(records(x=["b", "a", "c", "a"], z=["u", "v", "v", "v"]), coded=True)
    assert trained.encoding.input_names == ("x = a", "x = b", "x = c", "x (level)", "z = v")
    assert [(given.column, given.kind) for given in trained.rows.inputs[2:]] == [
        (0, "indicator"),
        (0, "level"),
        (1, "indicator"),
    ]
    assert trained.X[:, 3].tolist() == [1, 0, 2, 0]
    later = predict(trained, records(x=["c", None, "new"], z=["u"] * 3))
    assert later.X[:, 3].tolist() == [2, MISSING, UNSEEN]


def test_a_stored_effect_reads_as_the_fitted_one():
    columns, price, _ = districts(effect=1, rows=200)
    trained = train(records(**columns, y=price.tolist()))
    stored = SimpleNamespace(encoding=Encoding(**trained.encoding.model_dump(mode="json")))
    rows = records(**columns)
    assert predict(stored, rows).X.tolist() == predict(trained, rows).X.tolist()
    assert stored.encoding == trained.encoding


def test_effects_ignore_units():
    columns, price, _ = districts(effect=1)
    first = train(records(**columns, y=price.tolist()))
    columns["size"] = [1e6 * size - 3 for size in columns["size"]]
    second = train(records(**columns, y=(1e-3 * price + 50).tolist()))
    np.testing.assert_allclose(first.X[:, 0], second.X[:, 0], atol=1e-9)


def test_the_encoding_is_bounded_in_inputs_and_levels(monkeypatch):
    random = np.random.default_rng(0)
    columns = {f"c{j}": random.choice(list("abcdeghijk"), 300).tolist() for j in range(20)}
    assert train(records(**columns)).X.shape[1] <= column_fitting.MOST_INDICATORS + 2 * 20
    monkeypatch.setattr(column_fitting, "MOST_LEVELS", 20)
    columns, price, _ = districts(effect=1)
    assert len(train(records(**columns, y=price.tolist())).encoding.columns[0].levels) == 20


def test_what_cannot_help_is_left_out_and_named():
    rows = range(30)
    trained = train(
        records(
            id=[f"A-{i}" for i in rows],
            remark=[f"the flat number {i} has a view" for i in rows],
            site=["Lyon"] * 30,
            scale=[0.3, 0.1 + 0.2] * 15,
            blank=[None] * 30,
            tags=[["a"]] * 30,
            year=[1990 + i for i in rows],
            row=list(rows),
        )
    )
    assert trained.encoding.names == ("year",)
    assert {column.name: column.reason for column in trained.encoding.left_out} == {
        "id": "an identifier",
        "remark": "free text",
        "site": "constant",
        "scale": "constant",
        "blank": "empty",
        "tags": "holds lists or objects",
        "row": "a row counter; list it in `features` to keep it",
    }
    assert warns(trained, "'id'", "'remark'", "'site'", "'scale'", "'blank'", "'tags'")
    assert predict(trained, [{"row": 1, "year": 2000}]).X.tolist() == [[2000]]


def test_categorical_keeps_a_column_of_distinct_words():
    rows = records(x=["a", "b", "c", "d", "e"])
    with refused("no_usable_columns", "'x' (an identifier)", "`categorical`"):
        train(rows)
    assert train(rows, categorical=["x"]).X.tolist() == np.eye(5).tolist()
