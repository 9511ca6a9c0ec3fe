"""Turns data frames into typed NumPy columns, ready to be written as Parquet.

A Polars frame is only read, by calls that need no thread pool, so this works after a fork.
"""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spgp_client import _parquet as parquet
from spgp_client._cells import is_category, is_instance, is_listlike, plain
from spgp_client._errors import InputError
from spgp_client._parquet import Column, ColumnType
from spgp_client._polars import collected


def as_columns(data: Any) -> tuple[dict[str, Column], list[str]]:
    """Return a frame's columns, and the names of those that it declares to be categories."""
    data = collected(data)
    if is_instance(data, "polars", "DataFrame"):
        given = list(data.to_dict().items())
    elif isinstance(data, np.ndarray):
        given = [(name, data[name]) for name in data.dtype.names or ()]
    else:
        given = list(data.items())
    names = [str(name) for name, _ in given]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The table has duplicate column names: {repeated}. Rename the repeats.")
    if single := [str(name) for name, values in given if not is_listlike(values)]:
        raise InputError(f"Some columns are lists, and {single} are not. Give each a value a row.")
    columns = {name: as_column(values) for name, (_, values) in zip(names, given, strict=True)}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = {name: len(column) for name, column in columns.items()}
        raise InputError(f"The columns differ in length: {lengths}. Give each a value a row.")
    return columns, [str(name) for name, values in given if is_category(values)]


def as_column(values: Any) -> Column:
    """Convert a series, an array or a list. Whole arrays are taken where their dtype allows."""
    if is_instance(values, "polars", "Series"):
        return _from_polars(values)
    if is_instance(values, "pandas", "Series"):
        if zone := getattr(values.dtype, "tz", None):
            return replace(as_column(values.dt.tz_convert(None)), zone=_zone_name(zone))
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.tolist()
    if isinstance(values, np.ndarray) and values.ndim == 1:
        if values.dtype.kind in "biuf":
            return _from_numbers(np.asarray(values))
        if values.dtype.kind == "M":
            return _from_moments(values.astype("datetime64[us]"))
    return _from_cells(plain(values))


def _zone_name(zone: tzinfo) -> str:
    """Name a zone of zoneinfo, pytz or dateutil as the tz database does, or by its fixed offset."""
    if zone.utcoffset(None) is not None:
        return datetime(2000, 1, 1, tzinfo=zone).isoformat()[19:25]
    return re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(zone))


def _from_polars(series: Any) -> Column:
    dtype = series.dtype
    if dtype.is_nested() or is_instance(dtype, "polars", "Binary"):
        return _nested(len(series))
    if is_instance(dtype, "polars", "Date", "Datetime"):
        return replace(_from_moments(series.to_numpy()), zone=getattr(dtype, "time_zone", None))
    if is_instance(dtype, "polars", "Time"):
        return _with_missing(parquet.TIME, series.to_physical().to_list())
    if is_instance(dtype, "polars", "String", "Categorical", "Enum"):
        return _with_missing(parquet.TEXT, series.to_list())
    # NumPy has no 128-bit integers, and would round long ones to hold a missing value.
    fits = dtype.is_integer() and not is_instance(dtype, "polars", "Int128", "UInt128")
    if dtype.is_float() or (fits and not series.null_count()):
        return _from_numbers(series.to_numpy())
    return _from_cells(plain(series.to_list()))


def _from_numbers(values: NDArray[Any]) -> Column:
    if values.dtype.kind == "f":
        return Column(parquet.FLOAT, values, ~np.isnan(values))
    if values.dtype.kind == "b":
        kind = parquet.BOOLEAN
    elif int(values.min(initial=0)) >= -(2**31) and int(values.max(initial=0)) < 2**31:
        kind = parquet.SMALL_INTEGER
    else:
        kind = parquet.UNSIGNED if values.dtype.kind == "u" else parquet.INTEGER
    return Column(kind, values, np.ones(len(values), bool))


def _from_moments(values: NDArray[Any]) -> Column:
    unit, _ = np.datetime_data(values.dtype)
    kind = parquet.DATE if unit == "D" else parquet.TIMESTAMPS[unit]
    return Column(kind, values.view(np.int64), ~np.isnat(values))


def _from_cells(cells: list[Any]) -> Column:
    cells = [cell[0] if isinstance(cell, list) and len(cell) == 1 else cell for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {bool}:
        return _with_missing(parquet.BOOLEAN, cells)
    if kinds <= {int, float} and not any(type(c) is int and abs(c) >= 2**53 for c in cells):
        return _from_numbers(np.array(cells, dtype=np.float64))
    if any(issubclass(kind, list | Mapping) for kind in kinds):
        return _nested(len(cells))
    return _with_missing(parquet.TEXT, [None if cell is None else str(cell) for cell in cells])


def _with_missing(kind: ColumnType, cells: list[Any]) -> Column:
    present = np.array([cell is not None for cell in cells], dtype=bool)
    return Column(kind, np.array(cells, dtype=object), present)


def _nested(rows: int) -> Column:
    return Column(parquet.NESTED, np.zeros(rows, bool), np.zeros(rows, bool))
