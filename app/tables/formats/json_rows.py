"""Rows in JSON: the arrays and records of a request, and JSON and JSON Lines files."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import orjson
import polars as pl

from app.tables.errors import ONE_TARGET, NotJsonError, TableError, no_rows
from app.tables.messages import counted, quoted
from app.tables.options import DEFAULT_LIMITS, TableLimits
from app.tables.spelling import name_key
from app.tables.table import (
    LARGEST_EXACT_INTEGER,
    NESTED,
    Cells,
    Table,
    name_columns,
    positional_name,
)
from core.numerics.arrays import Array

_NUMBERS = {int, float}
_NUMBERS_OR_GAPS = {int, float, type(None)}
_KEY_END = re.compile(rb'"\s*:')
_BARE_NAN = re.compile(r'("(?:[^"\\]|\\.)*+"?)|\bNaN\b', re.DOTALL)


def parse_json(body: bytes) -> object:
    if not body or body.isspace():
        raise NotJsonError("empty_body", "The body is empty. Send a JSON object.")
    try:
        return _load(body)
    except orjson.JSONDecodeError as error:
        raise _broken(error, error.lineno, NotJsonError) from None


def _load(text: bytes) -> Any:
    """Parse JSON, and refuse an object that repeats a key.

    orjson silently keeps the last of two equal keys. Counting colons is a quick way to rule that
    out.
    """
    document = orjson.loads(text)
    colons, keys = text.count(b":"), _count_keys(document)
    if colons != keys and len(_KEY_END.findall(text)) != keys:
        with suppress(RecursionError, ValueError):
            json.loads(text, object_pairs_hook=_refuse_repeats)
    return document


def _count_keys(document: Any) -> int:
    """Count the keys of a document and its lists of objects. Deeper keys need the slow check."""
    is_object = type(document) is dict
    count = len(document) if is_object else 0
    for rows in document.values() if is_object else [document]:
        if type(rows) is list and rows and type(rows[0]) is dict:
            count += sum(len(row) for row in rows if type(row) is dict)
    return count


def _refuse_repeats(pairs: list[tuple[str, Any]]) -> None:
    [(key, count)] = Counter(key for key, _ in pairs).most_common(1) or [("", 0)]
    if count > 1:
        mend = ONE_TARGET if key in ("target", "y") else "Keep one."
        raise TableError(
            "duplicate_key", f"The key {quoted(key)} is given twice in one JSON object. {mend}"
        )


def from_arrays(X: object, y: object, columns: object, limits: TableLimits) -> Table:
    """Build a Table from rows that are lists. A flat `X` is a single column."""
    if not isinstance(X, list):
        raise _misshapen("`X` must be a list of rows, such as [[1.0, 2.0], [3.0, 4.0]]")
    if not X:
        raise no_rows()
    kinds = set(map(type, X))
    rows = X if list in kinds else [[cell] for cell in X]
    if list in kinds and len(kinds) > 1:
        row = next(i for i, row in enumerate(X, start=1) if not isinstance(row, list))
        raise _misshapen(f"Row {row} of `X` is not a list, and each row must be one")
    width = len(rows[0])
    if len(set(map(len, rows))) > 1:
        row = next(i for i, row in enumerate(rows) if len(row) != width)
        raise TableError(
            "ragged_rows",
            f"Row {row + 1} of `X` has {counted(len(rows[row]), 'value')}, and row 1 has {width}. "
            "Give every row the same columns, with null for a missing value.",
        )
    if not width:
        raise _misshapen("The rows of `X` are empty, and each needs at least one value")
    limits.check_columns(width)

    target = None if y is None else _target(y, len(rows))
    if columns is None:
        return Table(_positional_names(width), _content(rows), named=False, y=target)
    if not isinstance(columns, list | tuple) or set(map(type, columns)) - {str}:
        raise _misshapen("`columns` must be a list of names")
    if len(columns) != width:
        raise _misshapen(
            f"`columns` has {counted(len(columns), 'name')} and the rows of `X` have "
            f"{counted(width, 'value')}, but the two must agree"
        )
    names, indexes = name_columns(columns)
    return Table(names, _content(rows), y=target, indexes=indexes)


def from_records(records: object, limits: TableLimits = DEFAULT_LIMITS) -> Table:
    """Build a Table from rows that are objects. A key that a record lacks is a missing value."""
    if not isinstance(records, list):
        raise _misshapen('`records` must be a list of objects, such as [{"size": 80}]')
    if not records:
        raise no_rows()
    if set(map(type, records)) != {dict}:
        row = next(i for i, record in enumerate(records, start=1) if not isinstance(record, dict))
        raise _misshapen(f"Row {row} of `records` is not an object, and each row must be one")
    keys = list(dict.fromkeys(chain.from_iterable(records)))
    if not keys:
        raise _misshapen("The objects in `records` are empty, and need a key for each column")
    limits.check_grid(len(records), len(keys))
    if min(map(len, records)) < len(keys):
        records, keys = _respelled(records, keys)
    names, indexes = name_columns(keys)
    rows = [list(map(record.get, keys)) for record in records]
    return Table(names, _content(rows), indexes=indexes)


def read_json(text: str, limits: TableLimits) -> Table:
    """Read JSON Lines, or JSON in the shapes that this service and pandas write."""
    if "NaN" in text:  # Python's own json module writes a missing number this way
        text = _BARE_NAN.sub(lambda match: match[1] or "null", text)
    match _documents(text):
        case [{"records": list(rows)}] | [{"data": [dict(), *_] as rows}]:
            return from_records(rows, limits)
        case [{"X": [list(), *_] as rows} as body]:
            return from_arrays(rows, body.get("y"), body.get("columns"), limits)
        case [{"data": list(rows), "columns": list(columns)}]:
            return from_arrays(rows, None, [str(name) for name in columns], limits)
        case [dict(body)] if body and set(map(type, body.values())) in ({list}, {dict}):
            return _from_columns(body, limits)
        case [[list() | dict(), *_] as rows] | [[] as rows] | rows:
            if rows and isinstance(rows[0], list):
                return from_arrays(rows, None, None, limits)
            return from_records(rows, limits)


def _documents(text: str) -> list[Any]:
    try:
        return [_load(text.encode())]
    except orjson.JSONDecodeError as error:
        document_error = _broken(error, error.lineno)
    documents = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            if line.strip():
                documents.append(_load(line.encode()))
        except orjson.JSONDecodeError as error:
            raise _broken(error, number) if documents else document_error from None
    return documents


def _from_columns(body: dict[str, Any], limits: TableLimits) -> Table:
    """Build a Table from columns, each a list or an object from row label to value."""
    columns = list(body.values())
    if isinstance(columns[0], dict):
        labels = dict.fromkeys(chain.from_iterable(columns))
        if all(label.isdigit() for label in body):  # the outer keys label the rows
            return from_records(columns, limits)
        limits.check_grid(len(labels), len(columns))
        columns = [list(map(column.get, labels)) for column in columns]
    if len(set(map(len, columns))) > 1:
        raise TableError("ragged_rows", "The columns differ in length. Give each a value a row.")
    return from_arrays(list(map(list, zip(*columns, strict=True))), None, list(body), limits)


def _respelled(
    records: list[dict[str, Any]], keys: list[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    """Make one column of `Size` in some records and `size` in the others."""
    first: dict[str, str] = {}
    usual = {key: first.setdefault(name_key(key), key) for key in keys}
    if len(first) == len(keys):
        return records, keys
    merged = [{usual[key]: value for key, value in record.items()} for record in records]
    if sum(map(len, merged)) < sum(map(len, records)):  # some record has both, so they differ
        return records, keys
    return merged, list(first.values())


def _content(rows: list[list[Any]]) -> Sequence[Cells] | Array:
    kinds = set(map(type, chain.from_iterable(rows)))
    if kinds <= _NUMBERS:
        matrix = np.fromiter(chain.from_iterable(rows), np.float64).reshape(len(rows), -1)
        if int not in kinds or np.abs(matrix).max() < LARGEST_EXACT_INTEGER:
            return matrix
    return [_cells(column) for column in zip(*rows, strict=True)]


def _cells(values: Sequence[Any]) -> Cells:
    kinds = set(map(type, values))
    if kinds <= _NUMBERS_OR_GAPS:
        numbers = np.array(values, dtype=np.float64)
        if int not in kinds or not (np.abs(numbers) >= LARGEST_EXACT_INTEGER).any():
            return Cells(numbers)
    if kinds <= {str, type(None)}:
        return Cells.of_text(pl.Series(values, dtype=pl.String))
    numbers = np.array([v if _is_number(v) else None for v in values], dtype=np.float64)
    text = [None if v is None or _is_number(v) else _as_text(v) for v in values]
    return Cells(numbers, pl.Series(text, dtype=pl.String), nested=bool(kinds & {list, dict}))


def _is_number(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < LARGEST_EXACT_INTEGER)


def _as_text(value: object) -> str:
    if isinstance(value, list | dict):
        return NESTED[isinstance(value, dict)]
    return str(value).lower() if isinstance(value, bool) else str(value)


def _target(y: object, rows: int) -> Cells:
    if isinstance(y, dict) and len(y) > 1:
        raise TableError("invalid_rows", f"`y` has several columns. {ONE_TARGET}")
    if not isinstance(y, list):
        raise _misshapen("`y` must be a list with one number for each row of `X`")
    if y and all(isinstance(row, list | dict) and len(row) > 1 for row in y):
        raise TableError("invalid_rows", f"`y` has several columns. {ONE_TARGET}")
    if len(y) != rows:
        raise _misshapen(
            f"`y` has {counted(len(y), 'value')} and `X` has {counted(rows, 'row')}, "
            "but the two must agree"
        )
    return _cells([v[0] if isinstance(v, list) and len(v) == 1 else v for v in y])


@lru_cache(maxsize=64)
def _positional_names(width: int) -> tuple[str, ...]:
    return tuple(map(positional_name, range(width)))


def _misshapen(cause: str) -> TableError:
    return TableError("invalid_rows", f"{cause}.")


def _broken(
    error: orjson.JSONDecodeError, line: int, kind: type[TableError] = TableError
) -> TableError:
    place = f"line {line}, column {error.colno}"
    if "infinity" in error.msg or re.match(r"-?(NaN|Inf)", error.doc[error.pos :][:4], re.I):
        return TableError(
            "not_finite",
            f"The JSON has NaN, infinity or a number too large at {place}. "
            "Send finite numbers, and null for a missing value.",
        )
    return kind("invalid_json", f"The JSON is broken at {place}: {error.msg}.")
