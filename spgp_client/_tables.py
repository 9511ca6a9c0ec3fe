"""Turns whatever a caller holds into rows to send, and the fields that go with them."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from spgp_client._cells import dense, is_category, is_instance, is_listlike, plain
from spgp_client._errors import InputError
from spgp_client._forks import no_fork
from spgp_client._polars import collected
from spgp_client._replies import Document
from spgp_client._rows import File, FrameRows, JsonRows


class _LazyFrame(Protocol):
    def collect_schema(self) -> Any: ...


Data: TypeAlias = str | os.PathLike[str] | bytes | Iterable[Any] | _LazyFrame
Target: TypeAlias = str | Iterable[Any] | None

_LIST_FIELDS = (
    "columns",
    "features",
    "ignore",
    "categorical",
    "outputs",
    "quantiles",
    "missing_values",
    "keep",
)


@dataclass(frozen=True)
class Table:
    rows: File | FrameRows | JsonRows
    fields: Document
    index: Any = None  # of a pandas frame


def as_table(
    data: Any, target: Target, options: Mapping[str, object], *, training: bool = False
) -> Table:
    """Prepare data for a request. `target` is a column's name, or the values themselves."""
    fields = {name: _field(name, value) for name, value in options.items() if value is not None}
    y, target = None, dense(target)
    if _are_several(target):
        raise InputError("There is one target for each model: train a model for each of them.")
    if is_listlike(target):
        y = target
    elif target is not None:
        fields["target"] = str(target)

    if isinstance(data, str | os.PathLike | bytes) or hasattr(type(data), "read"):
        _refuse_columns(fields)
        if y is not None:
            raise InputError("A file holds its own target. Give that column's name as `target`.")
        return Table(_file(data), fields)

    data = dense(data)
    index = data.index if is_instance(data, "pandas", "DataFrame", "Series") else None
    if _is_series(data) and data.name not in (None, ""):
        data = {data.name: data}
    elif isinstance(data, Mapping) and not any(map(is_listlike, data.values())):
        data = [data]
    if _is_frame(data):
        _refuse_columns(fields)
        if find_spec("numpy"):
            return Table(*_frame(data, y, fields, training), index)
        if training and hasattr(data, "items"):
            fields = _with_categories(
                fields, [n for n, cells in data.items() if is_category(cells)]
            )
        return Table(*_lists(as_records(data), y, fields), index)
    if not is_listlike(data) and hasattr(data, "__array__"):
        data = data.__array__()
    if not is_listlike(data):
        raise InputError(
            f"A {type(data).__name__} is not a table. Give a path, a pandas or polars frame, "
            "an array, or a list of rows."
        )
    return Table(*_lists(plain(data), y, fields), index)


def as_records(data: Any) -> list[Any]:
    """Convert a frame, a dict of columns or one record to a list of records."""
    if isinstance(data, Mapping) and not any(map(is_listlike, data.values())):
        data = [data]
    if not _is_frame(data):
        if not is_listlike(data):
            raise InputError(
                f"A {type(data).__name__} is not rows. Give a frame, or a list of dicts."
            )
        return list(plain(data))
    data = collected(data)
    is_array = is_instance(data, "numpy", "ndarray")
    names = list(data.dtype.names if is_array else getattr(data, "columns", data))
    if len(set(map(str, names))) < len(names):
        raise InputError("The table has duplicate column names. Rename the repeats.")
    columns = [plain(data[name]) for name in names]
    if not all(isinstance(column, list) for column in columns) or len(set(map(len, columns))) > 1:
        raise InputError("The columns differ in length. Give each a value a row.")
    return [dict(zip(map(str, names), row, strict=True)) for row in zip(*columns, strict=True)]


def as_series(series: Any) -> list[Any]:
    """Convert one series, several, or a frame with a row for each, to a list of series."""
    if _is_frame(series):
        return as_records(series)
    return list(plain(series if is_listlike(series) else [series]))


def _are_several(target: Any) -> bool:
    """Tell whether a target is several columns of values, or a list of column names."""
    shape: Any = getattr(target, "shape", ())
    are_names = isinstance(target, list | tuple | set) and len(target) > 1
    are_names = are_names and all(isinstance(n, str) and n[:1].isalpha() for n in target)
    return (len(shape) == 2 and shape[1] > 1) or (are_names and len(set(target)) == len(target) < 9)


def _field(name: str, value: Any) -> Any:
    if name == "series":
        return as_series(value)
    return plain([value] if name in _LIST_FIELDS and not is_listlike(value) else value)


def _file(data: Any) -> File:
    if isinstance(data, str | os.PathLike):
        return File(Path(data).expanduser())
    content = data if isinstance(data, bytes) else data.read()
    return File(content.encode() if isinstance(content, str) else content)


def _is_series(data: Any) -> bool:
    return is_instance(data, "pandas", "Series") or is_instance(data, "polars", "Series")


def _is_frame(data: Any) -> bool:
    return (
        isinstance(data, Mapping)
        or is_instance(data, "pandas", "DataFrame")
        or is_instance(data, "polars", "DataFrame", "LazyFrame")
        or (is_instance(data, "numpy", "ndarray") and data.dtype.names is not None)
    )


def _frame(data: Any, y: Any, fields: Document, training: bool) -> tuple[FrameRows, Document]:
    with no_fork:
        from spgp_client._frames import as_column, as_columns

    columns, categories = as_columns(data)
    if y is not None:
        name, column = _target_name(y, columns, training), as_column(y)
        _check_length(len(column), len(FrameRows(columns)))
        columns, fields = columns | {name: column}, {**fields, "target": name}
    return FrameRows(columns), _with_categories(fields, categories) if training else fields


def _with_categories(fields: Document, declared: list[Any]) -> Document:
    if names := [str(name) for name in declared if name != fields.get("target")]:
        return {**fields, "categorical": [*fields.get("categorical", ()), *names]}
    return fields


def _lists(rows: list[Any], y: Any, fields: Document) -> tuple[JsonRows, Document]:
    first = rows[0] if rows else None
    width = len(first) if isinstance(first, list | dict) else 1
    if not isinstance(first, dict):
        return JsonRows("X", rows, width), fields if y is None else {**fields, "y": plain(y)}
    if y is not None:
        values = plain(y)
        _check_length(len(values), len(rows))
        name = _target_name(None, first, training=False)
        rows = [{**row, name: value} for row, value in zip(rows, values, strict=True)]
        fields = {**fields, "target": name}
    return JsonRows("records", rows, width), fields


def _target_name(y: Any, columns: Iterable[str], training: bool) -> str:
    """Name the target's column: as its series is named, or else as no other column is."""
    name = str(y.name) if _is_series(y) and y.name not in (None, "") else None
    if name and name in columns and training:
        raise InputError(
            f"The target {name!r} is also one of the inputs. Drop that column from the frame, "
            f"or pass {name!r} itself as `target`."
        )
    name = name or "y"
    while name.casefold() in {column.casefold() for column in columns}:
        name += "_"
    return name


def _check_length(values: int, rows: int) -> None:
    if values != rows:
        raise InputError(f"The target has {values} values, and the table has {rows} rows.")


def _refuse_columns(fields: Document) -> None:
    if "columns" in fields:
        raise InputError(
            "`columns` names the columns of an array, and this table has names of its own. "
            "To train on some of them, use `features`."
        )
