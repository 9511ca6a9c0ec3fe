import gzip
import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from app.tables import from_arrays, from_records, parse_json
from tests.app.tables.shortcuts import LIMITS, parquet, predict, refused, train, warns, workbook


def every_form():
    random = np.random.default_rng(0)
    frame = pl.DataFrame(
        {
            "dose": [float(f"{x:.14g}") for x in 1e-7 * random.random(40)],
            "count": [None if i % 9 == 0 else i * i for i in range(40)],
            "site": random.choice(["Lyon", "Orléans", "007"], 40),
            "batch": [f"b{i % 15}" for i in range(40)],
            "treated": random.random(40) < 0.5,
            "day": [date(2023, 1, 1) + timedelta(days=19 * i) for i in range(40)],
            "at": [datetime(2024, 1, 1) + timedelta(minutes=433 * i) for i in range(40)],
            "y": random.normal(size=40).round(6),
        }
    )
    rows = json.loads(frame.write_json())
    X = [list(row.values())[:-1] for row in rows]
    return {
        "records": rows,
        "arrays": from_arrays(X, frame["y"].to_list(), frame.columns[:-1], LIMITS),
        "csv": frame.write_csv(),
        "european csv": frame.write_csv(separator=";", decimal_comma=True, date_format="%d.%m.%Y"),
        "parquet": parquet(frame),
        "xlsx": workbook(data=[frame.columns, *frame.rows()]),
        "json": json.dumps(rows, indent=1),
        "json with NaN": json.dumps(rows).replace("null", "NaN"),
        "json request": json.dumps({"records": rows}),
        "json lines": frame.write_ndjson(),
        "gzipped json lines": gzip.compress(frame.write_ndjson().encode()),
        **{
            f"pandas {orient}": pd.DataFrame(rows).to_json(orient=orient, double_precision=15)
            for orient in ("split", "columns", "index")
        },
        "json columns": json.dumps({name: [row[name] for row in rows] for name in frame.columns}),
    }


FORMS = every_form()


@pytest.mark.parametrize("name", FORMS)
def test_the_same_rows_give_the_same_matrix_in_every_form(name):
    reference, trained = train(FORMS["records"]), train(FORMS[name])
    tolerance = 1e-6 if name.startswith("pandas") else 0  # pandas rounds what it writes
    assert trained.encoding.input_names == reference.encoding.input_names
    assert trained.y.tolist() == reference.y.tolist()
    np.testing.assert_allclose(trained.X, reference.X, rtol=tolerance)
    np.testing.assert_allclose(
        predict(reference, FORMS[name]).X, predict(reference, FORMS["records"]).X, rtol=tolerance
    )


def test_parquet_types():
    noon = datetime(2025, 4, 3, 12, tzinfo=UTC)
    frame = pl.DataFrame(
        {
            "decimal": [Decimal("1.25"), Decimal("2.50")],
            "zoned": pl.Series([noon, noon + timedelta(1)]).dt.convert_time_zone("Asia/Tokyo"),
            "time": [time(1, 30), time(2)],
            "duration": [timedelta(minutes=1), timedelta(days=1)],
            "factor": pl.Series(["a", "b"], dtype=pl.Categorical),
            "list": [[1], [2]],
            "__index_level_0__": [4, 9],
            "y": pl.Series([1, 2], dtype=pl.Int8),
        }
    )
    trained = train(parquet(frame))
    in_tokyo = noon + timedelta(hours=9)
    assert trained.X[0].tolist() == [1.25, in_tokyo.timestamp(), 5400, 60, 1]
    assert warns(trained, "'list'", "'__index_level_0__'")


def test_infinity_in_parquet_is_no_gap():
    with refused("unreadable_cells", "'inf' in row 2"):
        train(parquet(pl.DataFrame({"x": [1, np.inf, np.nan], "y": [1, 2, 3]}, strict=False)))


def test_a_sheet_with_a_title_a_margin_and_empty_rows():
    rows = [[], [None, "Report"], [], [None, "x", "at", "y"], [None, 1.5, time(6), 1], []]
    trained = train(workbook(data=[*rows, [None, 2, time(7), 2]]))
    assert trained.X.tolist() == [[1.5, 6 * 3600], [2, 7 * 3600]]
    assert warns(trained, "1 empty row")


def test_a_sheet_tells_numbers_from_text():
    rows = [["a", "b", "y"], [1.234, "1.234", 1], ["2,5", "2.000,5", 2]]
    assert train(workbook(data=rows)).X.tolist() == [[1.234, 1234], [2.5, 2000.5]]
    with refused("unreadable_cells", "'abc' in row 3 (line 4)"):
        train(workbook(data=[["x", "y"], [1, 1], [2, 2], ["abc", 3]]))


def test_the_sheet_is_the_one_with_the_target():
    old, new = [["x", "y"], [1, 1], [2, 2]], [["x", "y"], [3, 1], [4, 2]]
    assert train(workbook(notes=[["by", "on"], ["a", "b"]], new=new)).X.tolist() == [[3], [4]]
    both = workbook(old=old, new=new)
    with refused("ambiguous_sheet", "'old' and 'new'", "`sheet`"):
        train(both)
    assert train(both, sheet="New").X.tolist() == train(both, sheet="2").X.tolist() == [[3], [4]]
    with refused("unknown_sheet", "'old' and 'new'"):
        train(both, sheet="older")


@pytest.mark.parametrize("name", ["parquet", "xlsx", "gzipped json lines"])
def test_a_file_cut_short_is_damaged(name):
    with refused("damaged_file"):
        train(FORMS[name][:-40])


def test_a_parquet_page_with_a_negative_count_is_damaged():
    content = parquet(pl.DataFrame({"x": [1.5, None, 2.5], "y": [1, 2, 3]}))
    three_values, minus_one = b"\x2c\x15\x06", b"\x2c\x15\x01"
    assert three_values in content
    with refused("damaged_file"):
        train(content.replace(three_values, minus_one, 1))


def test_a_zip_archive_is_no_workbook():
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as archive:
        archive.writestr("table.csv", "x,y\n1,2\n")
    with refused("unsupported_format", "zip", status=415):
        train(output.getvalue())


@pytest.mark.parametrize(
    ("body", "code", "status"),
    [
        (b"", "empty_body", 400),
        (b'{"X": [[1,', "invalid_json", 400),
        (b'{"X": "\xff"}', "invalid_json", 400),
        (b"[" * 100_000 + b"]" * 100_000, "invalid_json", 400),
        (b'{"X": [[NaN]]}', "not_finite", 422),
        (b'{"X": [[-Infinity]]}', "not_finite", 422),
        (b'{"X": [[1e999]]}', "not_finite", 422),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_json(body, code, status):
    with refused(code, status=status):
        parse_json(body)


def test_a_broken_json_line_is_located():
    with refused("invalid_json", "line 3"):
        train('{"x": 1, "y": 1}\n\n{"x": 2, "y"}\n')


@pytest.mark.parametrize(
    ("X", "y", "columns", "code", "word"),
    [
        ([], None, None, "empty_table", "no rows"),
        ({"a": 1}, None, None, "invalid_rows", "`X`"),
        ([[]], None, None, "invalid_rows", "`X`"),
        ([[1], 2], None, None, "invalid_rows", "Row 2"),
        ([[1, 2], [3]], None, None, "ragged_rows", "Row 2"),
        ([[1], [2]], [1], None, "invalid_rows", "`y`"),
        ([[1], [2]], 1, None, "invalid_rows", "`y`"),
        ([[1, 2]], None, ["a"], "invalid_rows", "`columns`"),
        ([[1, 2]], None, ["a", "a"], "duplicate_columns", "'a'"),
    ],
)
def test_misshapen_arrays(X, y, columns, code, word):
    with refused(code, word):
        from_arrays(X, y, columns, LIMITS)


def test_a_nested_cell_among_numbers_is_an_error():
    with refused("unreadable_cells", "row 2"):
        train(from_arrays([[1, 1], [[2], 2], [3, 4], [4, 8]], [1, 2, 3, 4], None, LIMITS), None)


@pytest.mark.parametrize("rows", [{"a": 1}, [{"a": 1}, [1]], [{}]])
def test_misshapen_records(rows):
    with refused("invalid_rows", "`records`"):
        from_records(rows, LIMITS)


def test_records_may_spell_a_key_differently():
    assert train([{"Size": 1, "y": 1}, {"size ": 2, "y": 2}]).X.tolist() == [[1], [2]]
