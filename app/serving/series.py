"""Finds the series that a request names, and names series in a reply."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from pydantic import TypeAdapter, ValidationError

from app.errors import ServiceError
from app.tables import Encoding
from app.tables.encoding.groups import group_name, group_values
from app.tables.messages import listed_names, quoted
from app.tables.spelling import name_key, nearest, number_text
from core.numerics.arrays import Indices

Value = str | bool | int | float | None
# A series is its name, or its value in each of the group's columns, by place or by column.
Series = Value | list[Value] | dict[str, Value]

_MOST_COMPARED = 2000


def series_codes(encoding: Encoding, series: Sequence[Series] | None) -> Indices:
    """Return the distinct codes of these series in the order given, or else of every series."""
    column = encoding.group_column
    if series is None:
        return np.arange(len(encoding.groups))
    if column is None:
        raise ServiceError(
            "no_series",
            "`series` needs a model of several series, which is trained with `group` by the "
            "method `auto`. Leave it out.",
        )
    names = [_name(column.sources, given) for given in series]
    codes = list(map(column.code, names))
    if unknown := [name for name, code in zip(names, codes, strict=True) if code < 0]:
        close = nearest(unknown[0], column.levels[:_MOST_COMPARED])
        hint = f" The nearest spelling is {quoted(close)}." if close else ""
        raise ServiceError(
            "unknown_series",
            f"`series` names {listed_names(unknown, 5)}, which the model has no rows of. It has "
            f"{listed_names(column.levels, 5)}.{hint}",
        )
    return np.array(list(dict.fromkeys(codes)), np.intp)


def series_in_query(encoding: Encoding, text: str) -> Series:
    """Read a query's `series`: a name, or else an object or a list in JSON."""
    column = encoding.group_column
    if column and text.lstrip().startswith(("{", "[")) and column.code(text) < 0:
        with suppress(ValidationError):
            return TypeAdapter[Series](Series).validate_json(text)
    return text


def series_values(encoding: Encoding, codes: Indices) -> dict[str, list[str]]:
    """Return the value of each of these series in each of the group's columns."""
    names, columns = [encoding.groups[code] for code in codes.tolist()], encoding.group_names
    if len(columns) == 1:
        return {columns[0]: names}
    rows = list(map(group_values, names))
    return {column: [row[place] for row in rows] for place, column in enumerate(columns)}


def _name(columns: Sequence[str], given: Series) -> str:
    if isinstance(given, Mapping):
        values = _in_order(columns, given)
    elif isinstance(given, list):
        values = given
    else:
        values = [*group_values(_text(given))] if len(columns) > 1 else [given]
    texts = list(map(_text, values))
    if len(texts) != len(columns):
        raise ServiceError(
            "invalid_field",
            f"`series`: {quoted(group_name(texts))} does not give one value for each of "
            f"{listed_names(columns)}. Give each series as an object from column to value, as a "
            "list in that order, or as text with slashes between the values.",
        )
    return group_name(texts) if len(texts) > 1 else texts[0]


def _in_order(columns: Sequence[str], given: Mapping[str, Value]) -> list[Value]:
    if given.keys() == set(columns):
        return [given[column] for column in columns]
    by_key = {name_key(column): value for column, value in given.items()}
    if len(given) != len(columns) or by_key.keys() != set(map(name_key, columns)):
        raise ServiceError(
            "invalid_field",
            f"`series` has an object with {listed_names(list(given)) or 'no columns'}, but a "
            f"series is named by {listed_names(columns)}. Give a value for each of those alone.",
        )
    return [by_key[name_key(column)] for column in columns]


def _text(value: Value) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return number_text(value) if isinstance(value, float) else "" if value is None else str(value)
