"""The server reads the client's Parquet just as it reads the file that Polars writes."""

import datetime as dt
import io
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from app.tables import read_file
from spgp_client import ApiError, _parquet
from spgp_client._tables import as_table

MOMENT = dt.datetime(2024, 3, 31, 2, 30, 15, 250_000)
COLUMNS = {
    "floats": pl.Series([0.1 + 0.2, -0.0, 5e-324, 1.7e308, np.inf, np.nan]),
    "short floats": pl.Series([0.1, 2.7], dtype=pl.Float32),
    "small integers": pl.Series([-128, 127], dtype=pl.Int8),
    "integers": pl.Series([-(2**31) - 1, 2**31]),
    "long codes": pl.Series([2**63 - 1, -(2**53) - 1, 7]),
    "unsigned": pl.Series([2**64 - 1, 0], dtype=pl.UInt64),
    "wide integers": pl.Series([2**100, 1], dtype=pl.Int128),
    "booleans": pl.Series([True, False, False]),
    "text": pl.Series(["007", "", " é\n€ ", "1.5"]),
    "one word": pl.Series(["same"]),
    "many words": pl.Series([f"word {number}" for number in range(700)]),
    "categories": pl.Series(["b", "a"], dtype=pl.Categorical),
    "enum": pl.Series(["b", "a"], dtype=pl.Enum(["a", "b"])),
    "dates": pl.Series([dt.date(1500, 1, 2), dt.date(2024, 2, 29)]),
    **{unit: pl.Series([MOMENT], dtype=pl.Datetime(unit)) for unit in ("ms", "us", "ns")},
    "zoned": pl.Series([MOMENT]).dt.replace_time_zone("Asia/Tokyo"),
    "times": pl.Series([MOMENT.time(), dt.time(0)]),
    "durations": pl.Series([dt.timedelta(days=40, microseconds=3), dt.timedelta(seconds=-1)]),
    "decimals": pl.Series([Decimal("1.25"), Decimal("-0.10")]),
    "nulls": pl.Series([None]),
    "lists": pl.Series([[1], [2]]),
    "structs": pl.Series([{"a": 1}]),
    "bytes": pl.Series([b"\xff"]),
}


def sent(data):
    with as_table(data, None, {}).rows.request({}) as request:
        return request["files"]["file"][1].getvalue()


def as_read(file):
    columns = read_file(file).columns.items()
    return {name: (cells.nested, cells.as_sent()) for name, cells in columns}


@pytest.mark.parametrize("gaps", [0, 3])
@pytest.mark.parametrize(("repeats", "group_rows"), [(1, 1000), (50, 1000), (20, 3)])
def test_every_type_arrives_unchanged(monkeypatch, gaps, repeats, group_rows):
    monkeypatch.setattr(_parquet, "_GROUP_ROWS", group_rows)
    for name, cells in COLUMNS.items():
        frame = pl.DataFrame({name: pl.concat([cells.extend_constant(None, gaps)] * repeats)})
        frame.write_parquet(reference := io.BytesIO())
        assert as_read(sent(frame)) == as_read(reference.getvalue())


def test_numbers_of_a_wide_table_keep_every_bit():
    matrix = np.random.default_rng(0).normal(size=(1001, 40))
    columns = {f"x{j}": column for j, column in enumerate(matrix.astype(">f8").T)}
    np.testing.assert_array_equal(pl.read_parquet(sent(columns)).to_numpy(), matrix)


def test_repetitive_columns_take_little_room():
    rng, rows = np.random.default_rng(0), 50_000
    columns = {"city": rng.choice(["Lyon", "Lille"], rows), "rooms": rng.integers(0, 4, rows) / 2}
    assert len(sent(columns)) < 2 * rows


@pytest.mark.parametrize("empty", [{"size": [], "city": []}, pl.DataFrame()])
def test_an_empty_frame_is_refused_as_empty(client, model, empty):
    with pytest.raises(ApiError, match="no rows"):
        client.predict(model, empty)
