"""Converts Python's, NumPy's and pandas' values to the few kinds that JSON has."""

import math
import sys
from collections.abc import Iterable, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from spgp_client._errors import InputError

_MOST_DENSE_CELLS = 20_000_000


def is_instance(value: object, library: str, *names: str) -> bool:
    """Test for a library's classes without importing it: an absent class has made no values."""
    loaded = _loaded(library)
    return any(name in loaded and isinstance(value, loaded[name]) for name in names)


def _loaded(library: str) -> Mapping[str, Any]:
    """Return what a library has defined so far. Another thread may still be importing it."""
    return getattr(sys.modules.get(library), "__dict__", {})


def is_listlike(value: object) -> bool:
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable)


def is_category(column: object) -> bool:
    dtype = getattr(column, "dtype", None)
    in_pandas = is_instance(dtype, "pandas", "CategoricalDtype")
    return in_pandas or is_instance(dtype, "polars", "Categorical", "Enum")


def dense(value: Any) -> Any:
    """Fill out a sparse matrix, since the service reads every cell. Other values pass."""
    if not is_instance(value, "scipy.sparse", "spmatrix", "sparray"):
        return value
    if (cells := math.prod(value.shape)) > _MOST_DENSE_CELLS:
        raise InputError(
            f"This sparse matrix would have {cells:,} cells once dense, and the limit is "
            f"{_MOST_DENSE_CELLS:,}. Send text columns as they are, not one-hot encoded."
        )
    return value.toarray()


def plain(value: Any) -> Any:
    """Convert to a JSON value, or nested lists of them. Every missing value becomes None."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        # As text, an infinity reaches the server, which refuses it by column and row.
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    value = dense(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_instance(value, "pandas", "DataFrame"):
        return plain(value.to_numpy())
    if is_instance(value, "polars", "DataFrame"):  # its `to_numpy` would hang after a fork
        return [list(row) for row in zip(*map(plain, value.get_columns()), strict=True)]
    if is_instance(value, "polars", "Series"):
        return plain(value.to_list())
    if is_instance(value, "numpy", "ndarray", "generic"):
        return _from_numpy(value)
    if is_listlike(value):
        return [plain(item) for item in value]
    return _from_scalar(value)


def _from_numpy(array: Any) -> Any:
    kind = array.dtype.kind
    if kind == "M":  # in nanoseconds, `tolist` would give integers
        array = array.astype("datetime64[us]")
    elif kind == "m":
        array = array.astype("timedelta64[us]")
    elif kind == "f":
        array = array.astype(float, copy=False)
    ready = kind in "biu" or (kind == "f" and (abs(array) < math.inf).all())
    return array.tolist() if ready else plain(array.tolist())


def _from_scalar(value: Any) -> Any:
    pandas = _loaded("pandas")
    if value is pandas.get("NA") or value is pandas.get("NaT"):
        return None
    match value:
        case date() | time():
            return value.isoformat()
        case timedelta():
            return value.total_seconds()
        case Integral():
            return int(value)
        case Real() | Decimal():
            return plain(float(value))
        case bytes():
            return value.decode(errors="replace")
    return str(value)
