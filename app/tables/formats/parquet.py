"""Reads Parquet files."""

import io
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from app.tables.errors import damaged, no_rows
from app.tables.formats.parquet_sizes import unpacked_size
from app.tables.options import TableLimits
from app.tables.table import LARGEST_EXACT_INTEGER, Cells, Table, name_columns

# The client has no writer for Arrow's schema, so it names a column's zone under this key's prefix.
_ZONE_KEY = "spgp.zone."


def read_parquet(data: bytes, limits: TableLimits) -> Table:
    try:
        size = unpacked_size(data)
    except (LookupError, TypeError, ValueError, RecursionError):
        raise damaged("Parquet") from None
    limits.check_bytes(size.page_bytes)
    try:
        table = scanned_table(pl.scan_parquet(data), size.rows, limits)
        has_zones = _ZONE_KEY.encode() in data[-int.from_bytes(data[-8:-4], "little") - 8 :]
        return (
            _with_zones(table, pl.read_parquet_metadata(io.BytesIO(data))) if has_zones else table
        )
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


def _with_zones(table: Table, metadata: Mapping[str, str]) -> Table:
    content = [
        replace(cells, zone=metadata.get(f"{_ZONE_KEY}{place}", cells.zone))
        for place, cells in enumerate(table.columns.values())
    ]
    return replace(table, content=content)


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
        in_utc = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return replace(_cells(in_utc), zone=dtype.time_zone)
    # Dates, times and booleans take the same road as those of any other file.
    return Cells.of_text(
        column.dt.to_string("%T%.f") if dtype == pl.Time else column.cast(pl.String)
    )
