"""Cleans a labelled table of coded missing values and of rows that total other rows."""

from collections import Counter
from collections.abc import Container, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from app.tables.cells.numbers import NumberReader, match_number
from app.tables.cells.samples import sample_of
from app.tables.cleaning.missing_values import (
    Marks,
    find_marks,
    is_far,
    sentinel_values,
    without_marks,
)
from app.tables.cleaning.totals import total_rows
from app.tables.errors import TableError
from app.tables.messages import listed
from app.tables.options import ReadOptions
from app.tables.spelling import number_text
from app.tables.table import Table
from core.numerics.arrays import Array

_MOST_NAMED = 10


def clean(
    table: Table, options: ReadOptions, categorical: Container[str | None]
) -> tuple[Table, Marks]:
    """Clean a table for training or preview.

    Also return each column's missing-value marks, which the model applies to later tables.
    """
    columns = table.all_columns
    names = [n for n in columns if n not in categorical and n not in table.categories]
    names = [name for name in names if not columns[name].nested]
    table, places = without_marks(table, dict.fromkeys(columns, options.missing_values or ()))
    table = with_missing_warning(table, places)
    if options.missing_values == ():
        return without_totals(table, options), {}

    words = {name: find_marks(table.all_columns[name]) for name in names}
    table, places = without_marks(table, words)
    amounts = _amounts(table, options)
    count = table.n_rows
    table = without_totals(table, options, amounts)
    if table.n_rows < count:
        amounts = _amounts(table, options)
    codes, code_warnings = _codes({name: amounts[name] for name in names if name in amounts}, table)
    table, code_places = without_marks(table, codes)
    if code_places:  # a total that leaves the codes out can only now be recognised
        table = without_totals(table, options, warn=False)
    table = with_missing_warning(
        table, places + code_places, " If they are values, set `missing_values` to []."
    )

    # What one column shows may turn up in any other, later.
    anywhere = sorted({word for found in words.values() for word in found})
    marks = {
        name: [*(anywhere if name in amounts else words[name]), *codes.get(name, ())]
        for name in names
    }
    marks = {name: found for name, found in marks.items() if found}
    return replace(table, warnings=(*table.warnings, *code_warnings)), marks


def with_missing_warning(table: Table, places: list[str], mend: str = "") -> Table:
    if not places:
        return table
    unnamed = len(places) - _MOST_NAMED
    rest = f"; and others in {unnamed} more columns" * (unnamed > 0)
    warning = f"Read as missing values: {'; '.join(places[:_MOST_NAMED])}{rest}.{mend}"
    return replace(table, warnings=(*table.warnings, warning))


def without_totals(
    table: Table,
    options: ReadOptions,
    amounts: Mapping[str, Array] | None = None,
    *,
    warn: bool = True,
) -> Table:
    found, doubtful = total_rows(table, _amounts(table, options) if amounts is None else amounts)
    warnings = list(table.warnings)
    if found.any():
        words = [
            c for c in table.columns.values() if c.text is not None and c.filled()[found].any()
        ]
        place = table.cite(words[0], found) if words else table.locate(found)
        verb = "sum" if found.sum() > 1 else "sums"
        warnings.append(f"Left out {place}, which {verb} up other rows.")
    if warn and doubtful.any():
        warnings.append(
            f"Kept {table.locate(doubtful)}: the label is that of a total, but the numbers do "
            "not sum up the other rows. Remove what is not data."
        )
    if len(warnings) == len(table.warnings):
        return table
    return replace(table.take(~found) if found.any() else table, warnings=tuple(warnings))


def _amounts(table: Table, options: ReadOptions) -> dict[str, Array]:
    """Read the columns that are mostly numbers. Their errors are reported later, when typed."""
    reader, amounts = NumberReader(table, options), {}
    for name, cells in table.all_columns.items():
        if cells.text is not None:
            sample = sample_of(cells)
            if 2 * sum(bool(match_number(cell)) for cell in sample) <= len(sample):
                continue
        with suppress(TableError):
            if not np.isnan(values := reader.read(name, cells).values).all():
                amounts[name] = values
    return amounts


def _codes(amounts: Mapping[str, Array], table: Table) -> tuple[Marks, list[str]]:
    """Return each column's repeated sentinels, and warnings about the outliers that are kept."""
    far = {name: sentinel_values(values) for name, values in amounts.items()}
    counts: Counter[float] = Counter()
    for name, (codes, _) in far.items():
        counts.update({code: int(np.count_nonzero(amounts[name] == code)) for code in codes})
    sure = [code for code, count in counts.most_common(_MOST_NAMED) if count > 1]

    marks, code_warnings = {}, []
    for name, values in amounts.items():
        codes, others = far[name]
        column_codes = [code for code in codes if counts[code] > 1]
        if sure and len(rest := values[~np.isin(values, column_codes) & ~np.isnan(values)]):
            column_codes += [
                c for c in sure if c not in column_codes and is_far(c, rest.min(), rest.max(), 2)
            ]
        marks[name] = list(map(number_text, column_codes))
        if unsure := [*others, *(c for c in codes if counts[c] == 1 and 900 < abs(c) < 1e10)]:
            place = table.cite(table.all_columns[name], np.isin(values, unsure))
            code_warnings.append(f"{place} of {table.label(name)}")
    if not code_warnings:
        return marks, []
    return marks, [
        f"Kept as values, though far from the rest: {listed(code_warnings, most=_MOST_NAMED)}. "
        "If they stand for missing values, name them in `missing_values`."
    ]
