import numpy as np
import pytest

from app.tables import ReadOptions, from_records, preview
from tests.app.tables.shortcuts import predict, records, train, warns

RANDOM = np.random.default_rng(0)
A, Y = RANDOM.normal(size=(2, 100))
RUN = np.arange(1, 101)


def trained(name, values, y=Y, **fields):
    return train(
        records(**{name: np.asarray(values).tolist()}, a=A.tolist(), y=y.tolist()), **fields
    )


@pytest.mark.parametrize(
    ("name", "values", "y"),
    [
        ("id", RUN, Y),
        ("CustomerID", RANDOM.permutation(RUN) * 7, Y),
        ("Row No.", RUN + 1000, Y),
        ("#", RUN[::-1], Y),
        ("laufend", RUN, np.sort(Y)),
        ("laufend", RUN, np.sort(Y.round())[::-1]),
    ],
)
def test_a_row_counter_is_left_out_and_named_unless_it_is_asked_for(name, values, y):
    encoded = trained(name, values, y)
    assert encoded.encoding.names == ("a",)
    assert warns(encoded, name, "row counter")
    assert predict(encoded, [[5000, 0.5]]).X.tolist() == [[0.5]]
    assert trained(name, values, y, features=[name, "a"]).encoding.names == (name, "a")


@pytest.mark.parametrize(
    ("name", "values", "y"),
    [
        ("year", RUN + 1900, np.sort(Y)),
        ("time_index", RUN, Y),
        ("dose", RUN, Y + RUN),
        ("dose", RUN, np.sqrt(RUN)),
        ("price index", RUN * 3, Y),
        ("shop id", RUN // 2, Y),
        ("humid", RUN, Y),
    ],
)
def test_other_whole_numbers_stay(name, values, y):
    assert trained(name, values, y).encoding.names == (name, "a")


def test_a_counter_that_is_the_only_input_stays():
    assert train(records(id=RUN.tolist(), y=Y.tolist())).encoding.names == ("id",)


def test_the_preview_shows_a_counter_as_left_out():
    table = from_records(records(id=RUN.tolist(), a=A.tolist(), y=Y.tolist()))
    assert [c.kind for c in preview(table, ReadOptions()).columns] == [
        "left_out",
        "number",
        "number",
    ]


@pytest.mark.parametrize("copy", [(100 * Y).round(), 32 - 1.8 * Y, np.exp(Y)])
def test_a_column_that_leaks_the_target_is_named(copy):
    assert warns(trained("cents", copy), "'cents'", "may leak the target")


def test_a_good_predictor_is_no_leak_nor_is_one_that_shares_an_outlier():
    assert trained("close", Y + 0.05 * A).warnings == []
    far = np.eye(100)[0] * 1e6
    assert trained("other", RANDOM.normal(size=100) + far, Y + far).warnings == []
