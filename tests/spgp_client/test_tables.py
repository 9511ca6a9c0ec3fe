import datetime as dt
import io
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spgp_client import ApiError, InputError
from tests.support.driving import QUICK_FIT


def as_polars(frame):
    return pl.DataFrame(frame.to_dict("list"))


FORMS = {
    "pandas, columns reversed": lambda frame: frame[frame.columns[::-1]],
    "polars": as_polars,
    "lazy polars": lambda frame: as_polars(frame).lazy(),
    "records": lambda frame: frame.to_dict("records"),
    "dict of lists": lambda frame: frame.to_dict("list"),
    "array": lambda frame: frame[["size", "city"]].to_numpy(),
    "structured array": lambda frame: frame.to_records(index=False),
    "tuples": lambda frame: zip(frame["size"], frame["city"], strict=True),
    "bytes": lambda frame: frame.to_csv(index=False).encode(),
    "open file": lambda frame: io.StringIO(frame.to_csv(index=False)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_predicts_the_same(client, model, houses, form):
    expected = client.predict(model, houses).mean
    np.testing.assert_array_equal(client.predict(model, FORMS[form](houses)).mean, expected)


def test_one_row_may_be_a_dict(client, model, houses):
    row = {"size": houses["size"].iloc[0], "city": np.str_(houses["city"].iloc[0])}
    assert client.predict(model, row).mean == pytest.approx(client.predict(model, houses).mean[:1])


@pytest.mark.parametrize("form", ["path", "polars", "series apart", "arrays"])
def test_every_form_trains_the_same(client, model, houses, form, tmp_path):
    inputs, price = houses[["size", "city"]], houses["price"]
    houses.to_csv(path := tmp_path / "houses.csv", index=False)
    data, target, fields = {
        "path": (path, "price", {"features": inputs.columns}),
        "polars": (as_polars(houses), "price", {}),
        "series apart": (inputs, price, {}),
        "arrays": (inputs.to_numpy(), price.to_numpy(), {"columns": inputs.columns}),
    }[form]
    other = client.train(data, target, seed=np.int64(0), regularize=True, **fields, **QUICK_FIT)
    assert other.target == ("y" if form == "arrays" else "price")
    np.testing.assert_allclose(
        client.predict(other, houses).mean, client.predict(model, houses).mean, rtol=1e-9
    )


def test_pandas_types_arrive_as_they_are_without_pyarrow(client, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    rng = np.random.default_rng(0)
    days = pd.Series(pd.date_range("2024-03-04", periods=60)).mask(lambda day: day.index == 30)
    frame = pd.DataFrame(
        {
            "code": ["007", "07", "7"] * 20,
            "zone": pd.Categorical([10, 20, 30, None] * 15),
            "day": days,
            "zoned": days.dt.tz_localize("Asia/Tokyo"),
            "date": [dt.date(2024, 1, 1 + i % 28) for i in range(60)],
            "lasted": pd.to_timedelta(np.arange(60) % 7, unit="min"),
            "gappy": [0.5, np.nan, 2.5] * 20,
            "count": pd.array([1, None, 3, 4, 5] * 12, dtype="Int64"),
            "flag": pd.array([True, False, None] * 20, dtype="boolean"),
            "amount": [Decimal("1.25"), Decimal("2.5")] * 30,
            2024: rng.uniform(size=60).astype(np.float32),
            "y": rng.normal(size=60),
        }
    )
    model = client.train(frame, "y", **QUICK_FIT)
    read = {column["name"]: column for column in model.encoding["columns"]}

    def span(name):
        return read[name]["kind"], read[name]["low"], read[name]["high"]

    first, last = days.iloc[0].timestamp(), days.iloc[-1].timestamp()
    assert set(read["code"]["levels"]) == {"007", "07", "7"}
    assert set(read["zone"]["levels"]) == {"10", "20", "30"}
    assert span("day") == ("date", first, last)
    assert span("zoned") == ("date", first - 9 * 3600, last - 9 * 3600)
    assert span("lasted") == ("number", 0, 360)
    assert span("gappy") == ("number", 0.5, 2.5)
    assert span("count") == ("number", 1, 5)
    assert span("amount") == ("number", 1.25, 2.5)
    assert span("2024") == ("number", frame[2024].min(), frame[2024].max())
    assert (read["flag"]["kind"], read["date"]["kind"]) == ("boolean", "date")
    with_gaps = {name for name, column in read.items() if column["missing"]}
    assert with_gaps == {"zone", "day", "zoned", "gappy", "count", "flag"}

    whole = client.predict(model, frame).mean
    np.testing.assert_allclose(client.predict(model, frame.to_dict("records")).mean, whole)
    np.testing.assert_allclose(client.predict(model, frame.iloc[[31]]).mean, whole[[31]])


@pytest.mark.parametrize(
    "rows", [[[np.inf, "Lyon"]], pd.DataFrame({"size": [np.inf], "city": ["Lyon"]})]
)
def test_infinity_is_refused_and_not_taken_for_a_gap(client, model, rows):
    with pytest.raises(ApiError, match=r"'size'.*row 1"):
        client.predict(model, rows)


@pytest.mark.parametrize(
    ("data", "target", "message"),
    [
        ("no such file.csv", "y", "Cannot read 'no such file.csv'"),
        (b"a,b\n1,2\n", [1.0], "A file holds its own target"),
        (42, "y", "not a table"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "a", "duplicate column names"),
        ({"a": [1, 2], "b": [1]}, "a", "differ in length"),
        ({"a": [1, 2], "b": 1}, "a", r"\['b'\] are not"),
        ({"a": [1, 2]}, [1.0], "1 values, and the table has 2 rows"),
        ({"a": [1, 2]}, pd.Series([1, 2], name="a"), "also one of the inputs"),
    ],
)
def test_unusable_input_is_named(client, data, target, message):
    with pytest.raises(InputError, match=message):
        client.submit_training(data, target)
