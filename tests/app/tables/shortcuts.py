"""Training and predicting as far as the matrix, in one call each."""

import io
from contextlib import contextmanager
from dataclasses import fields
from types import SimpleNamespace

import pytest
import xlsxwriter

from app.api.replies.statuses import status_of
from app.tables import (
    ColumnChoices,
    ReadOptions,
    Table,
    TableError,
    TableLimits,
    fit_encoding,
    from_arrays,
    from_records,
    read_file,
)

LIMITS = TableLimits()


def as_table(rows, options, limits, **known):
    """A table from a file's text or bytes, from records, or from bare arrays."""
    if isinstance(rows, Table):
        return rows
    if isinstance(rows, str | bytes):
        return read_file(rows.encode() if isinstance(rows, str) else rows, options, limits, **known)
    if isinstance(rows[0], dict):
        return from_records(rows, limits)
    return from_arrays(rows, None, None, limits)


def train(rows, target="y", limits=LIMITS, coded=False, **given):
    chosen = {f.name: given.pop(f.name) for f in fields(ColumnChoices) if f.name in given}
    options = ReadOptions(**given)
    table = as_table(
        rows, options, limits, target=target, categorical=chosen.get("categorical", ())
    )
    return flat(fit_encoding(table, ColumnChoices(target, **chosen), options, limits, coded=coded))


def predict(trained, rows, with_target=False, target=None, **given):
    options = ReadOptions(**given)
    table = as_table(rows, options, LIMITS, encoding_hint=trained.encoding)
    if with_target:
        return flat(trained.encoding.encode_labelled(table, options, target))
    return trained.encoding.encode(table, options)


def flat(encoded):
    """In the table's own order."""
    rows = encoded.rows[encoded.rows.part("number").argsort(kind="stable")]
    return SimpleNamespace(**vars(encoded), X=rows.X, y=rows.y)


def records(**columns):
    """Records of these columns, with a target `y` that counts the rows unless it is given."""
    columns.setdefault("y", range(len(next(iter(columns.values())))))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def column_file(cells, delimiter=","):
    """A file with these cells in quotes as column `x`."""
    return f"x{delimiter}y\n" + "".join(f'"{c}"{delimiter}{i}\n' for i, c in enumerate(cells))


def workbook(**sheets):
    output = io.BytesIO()
    settings = {"in_memory": True, "default_date_format": "yyyy-mm-dd"}
    with xlsxwriter.Workbook(output, settings) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return output.getvalue()


def parquet(frame, **settings):
    output = io.BytesIO()
    frame.write_parquet(output, **settings)
    return output.getvalue()


@contextmanager
def refused(code, *words, status=422):
    with pytest.raises(TableError) as caught:
        yield
    assert (status_of(caught.value), caught.value.code) == (status, code), caught.value.detail
    for word in words:
        assert word in caught.value.detail


def warns(encoded, *words):
    return any(all(word in warning for word in words) for warning in encoded.warnings)
