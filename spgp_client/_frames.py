"""Data frames as polars frames, which travel as Parquet: compact, and exact to the last bit."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from spgp_client._cells import is_category, is_instance, is_listlike, plain
from spgp_client._errors import InputError


def as_frame(data: Any) -> tuple[pl.DataFrame, list[str]]:
    """The frame, and the names of the columns that it declares to be categories."""
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.DataFrame):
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
    return pl.DataFrame(columns), [str(name) for name, values in given if is_category(values)]


def as_column(values: Any) -> pl.Series:
    """polars' own conversion from pandas needs pyarrow, so this goes by way of numpy or a list."""
    if isinstance(values, pl.Series) and values.dtype != pl.Object:
        return values
    if is_instance(values, "pandas", "Series"):
        if getattr(values.dtype, "tz", None):
            values = values.dt.tz_convert(None)  # the same moments, in UTC
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.tolist()
    if isinstance(values, np.ndarray) and values.ndim == 1:
        match values.dtype.kind:
            case "b" | "i" | "u":
                return pl.Series(values.astype(values.dtype.newbyteorder("="), copy=False))
            case "f":
                return pl.Series(np.asarray(values, np.float64), nan_to_null=True)
            case "M":
                return pl.Series(values.astype("datetime64[us]"))
    return _from_cells(plain(values))


def _from_cells(cells: list[Any]) -> pl.Series:
    cells = [cell[0] if isinstance(cell, list) and len(cell) == 1 else cell for cell in cells]
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {bool}:
        return pl.Series(cells, dtype=pl.Boolean)
    if kinds <= {int, float} and not any(type(c) is int and abs(c) >= 2**53 for c in cells):
        return pl.Series(
            [None if cell is None else float(cell) for cell in cells], dtype=pl.Float64
        )
    if any(isinstance(cell, list | Mapping) for cell in cells):  # the server never looks inside
        return pl.Series([[0]] * len(cells))
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
