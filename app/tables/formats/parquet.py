"""Reads Parquet files."""

import numpy as np
import polars as pl

from app.tables.errors import damaged, no_rows
from app.tables.formats.parquet_sizes import unpacked_size
from app.tables.options import TableLimits
from app.tables.table import LARGEST_EXACT_INTEGER, Cells, Table, name_columns


def read_parquet(data: bytes, limits: TableLimits) -> Table:
    try:
        size = unpacked_size(data)
    except (LookupError, TypeError, ValueError, RecursionError):
        raise damaged("Parquet") from None
    limits.check_bytes(size.page_bytes)
    try:
        return scanned_table(pl.scan_parquet(data), size.rows, limits)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise damaged("Parquet") from None


def scanned_table(scan: pl.LazyFrame, rows: int, limits: TableLimits) -> Table:
    schema = scan.collect_schema()
    limits.check_grid(rows, len(schema))
    if not rows or not schema:
        raise no_rows()
    # Lists and objects are never unpacked: a few bytes can hold billions of their items.
    flat = [j for j, dtype in enumerate(schema.dtypes()) if not dtype.is_nested()]
    frame = scan.select(pl.nth(flat)).collect()
    # A dictionary stores a long text once, however many rows repeat it.
    texts = (c.cast(pl.String) for c in frame if c.dtype in (pl.String, pl.Categorical, pl.Enum))
    limits.check_bytes(sum(int(t.str.len_bytes().cast(pl.Int64).sum()) for t in texts))
    cells = dict(zip(flat, map(_cells, frame), strict=True))
    if flat and frame.height != rows:
        raise damaged("Parquet")
    nested = Cells(np.broadcast_to(np.nan, rows), nested=True)
    names, indexes = name_columns(schema.names())
    return Table(names, [cells.get(j, nested) for j in range(len(names))], indexes=indexes)


def _cells(column: pl.Series) -> Cells:
    dtype = column.dtype
    if dtype == pl.Binary:
        return Cells(np.broadcast_to(np.nan, len(column)), nested=True)
    if dtype == pl.Duration:
        return Cells(column.dt.total_microseconds().cast(pl.Float64).to_numpy() / 1e6)
    if dtype.is_numeric() or dtype == pl.Null:
        numbers = column.cast(pl.Float64).to_numpy()
        if not dtype.is_integer() or not (np.abs(numbers) >= LARGEST_EXACT_INTEGER).any():
            return Cells(numbers)
    if isinstance(dtype, pl.Datetime) and dtype.time_zone:
        column = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
    # Dates, times and booleans take the same road as those of any other file.
    return Cells.of_text(
        column.dt.to_string("%T%.f") if dtype == pl.Time else column.cast(pl.String)
    )
