import gzip
import io
import tracemalloc
import zipfile

import polars as pl
import pytest
import xlsxwriter

from app.tables import TableLimits
from tests.app.tables.shortcuts import parquet, records, refused, train, workbook

MEGABYTE = TableLimits(max_bytes=2**20)


def far_cell():
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("CV20000", 1)
    return output.getvalue()


def false_count():
    output = io.BytesIO()
    honest = zipfile.ZipFile(io.BytesIO(workbook(data=[["x"]])))
    with honest, zipfile.ZipFile(output, "w") as forged:
        for name in honest.namelist():
            part = honest.read(name).replace(b'uniqueCount="1"', b'uniqueCount="1000000"')
            forged.writestr(name, part)
    return output.getvalue()


BOMBS = {
    "gzip": lambda: gzip.compress(b"x,y\n" + b"1,2\n" * 2**19),
    "parquet rows": lambda: parquet(pl.select(x=pl.repeat(1, 10**6), y=1)),
    "parquet pages": lambda: parquet(pl.DataFrame({"x": [["a" * 2**21]], "y": [1]})),
    "parquet dictionary": lambda: parquet(
        pl.select(x=pl.repeat("a" * 10**4, 1000).cast(pl.Categorical), y=1)
    ),
    "xlsx parts": lambda: workbook(data=[[f"{i}" + "a" * 30_000] for i in range(50)]),
    "xlsx shared text": lambda: workbook(data=[["a" * 30_000]] * 50),
    "xlsx far cell": far_cell,
    "xlsx declared count": false_count,
}


@pytest.mark.parametrize("make", BOMBS.values(), ids=BOMBS)
def test_a_small_file_that_unpacks_past_the_limit_is_refused(make):
    content = make()
    assert len(content) < MEGABYTE.max_bytes / 10
    with refused("table_too_large", "1,048,576", status=413):
        train(content, limits=MEGABYTE)


def test_gzip_stops_inflating_at_the_limit():
    content = gzip.compress(b"1,2\n" * 2**20) * 50
    tracemalloc.start()
    try:
        with refused("table_too_large", status=413):
            train(content, limits=MEGABYTE)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 8 * MEGABYTE.max_bytes


def test_sparse_records_are_bounded_as_the_grid_that_they_fill():
    with refused("table_too_large", status=413):
        train([{f"c{i % 500}": 1} for i in range(1000)], limits=MEGABYTE)


def test_columns_are_limited_in_every_form():
    rows = records(a=[1, 2], b=[3, 4])
    frame = pl.DataFrame(rows)
    sheet = workbook(data=[frame.columns, *frame.rows()])
    for form in (rows, [[1, 2, 3]], frame.write_csv(), parquet(frame), sheet):
        with refused("too_many_columns", "3 columns", "limit is 2"):
            train(form, limits=TableLimits(max_columns=2))
    padded = frame.write_csv().replace("\n", ",,,\n")
    assert train(padded, limits=TableLimits(max_columns=3)).X.tolist() == [[1, 3], [2, 4]]
