"""Fitting an encoding to a training table."""

import math

import numpy as np

from app.tables.cells.column_types import (
    TypeFinder,
    Unusable,
)
from app.tables.cells.levels import Levels, read_levels
from app.tables.cells.numbers import Numbers
from app.tables.cleaning.leakage import (
    ROW_COUNTER,
    grouping_warnings,
    is_row_counter,
    target_leak_warnings,
)
from app.tables.cleaning.pipeline import clean
from app.tables.encoding.column_fitting import Scalars, decimal_mark, fit_columns, with_inputs
from app.tables.encoding.encoding import EncodedRows, Encoding, LeftOut, Weighting
from app.tables.encoding.selection import select_columns
from app.tables.encoding.targets import labelled_rows
from app.tables.encoding.timeline import Timeline, time_column
from app.tables.encoding.weights import read_complete, relative
from app.tables.errors import TableError
from app.tables.messages import listed, quoted
from app.tables.options import DEFAULT_LIMITS, DETECT, ColumnChoices, ReadOptions, TableLimits
from app.tables.table import SEPARATE_TARGET, Table
from core.data.rows import Rows

_MOST_NAMED = 50


def fit_encoding(
    table: Table,
    choices: ColumnChoices,
    options: ReadOptions = DETECT,
    limits: TableLimits = DEFAULT_LIMITS,
    *,
    coded: bool = True,
) -> EncodedRows:
    """Type the columns, fit their encodings, and encode the rows that have a target.

    Only `auto` has a use for the input that `coded` gives to each category of several levels.
    """
    table, marks = clean(table, options, {table.find(name) for name in choices.as_text})
    selection = select_columns(table, choices, models_groups=coded)
    weight, noise_sd, group = (
        selection.roles.get(role) for role in ("weight", "noise_sd", "group")
    )
    labelled = labelled_rows(table, selection.target, selection.target_cells, options, None, weight)
    if len(labelled.y) < 2:
        raise TableError(
            "too_few_rows", "The table has too few rows: one has a target. Send at least two."
        )
    groups = read_levels(labelled.table.columns[group]) if group else None
    finder = TypeFinder(labelled.table, options)
    left_out = dict.fromkeys(selection.indexes, "an unnamed index")
    typed: dict[str, Scalars | Levels] = {}
    for name in selection.features:
        is_group = groups is not None and name == group and bool(groups.keys)
        categorical = name in selection.categorical
        found = groups if groups and is_group else finder.read(name, categorical=categorical)
        if isinstance(found, Unusable):
            left_out[name] = found.reason
        else:
            typed[name] = found
    time = time_column(selection.roles.get("time"), typed, left_out, labelled.table)
    numbers = {n: t.values for n, t in typed.items() if isinstance(t, Numbers) and n != time}
    if choices.features is None:
        counters = [name for name, x in numbers.items() if is_row_counter(name, x, labelled.y)]
        for name in counters if len(counters) < len(typed) else ():
            del typed[name], numbers[name]
            left_out[name] = ROW_COUNTER
    if not typed:
        cause = f"left out are {_reasons(left_out)}" if left_out else "there is only the target"
        raise TableError(
            "no_usable_columns",
            f"No column can serve as an input: {cause}. Add a column that varies, or list one "
            "with text in `categorical`.",
        )

    weighting = weights = None
    if weight and labelled.weight is not None:
        weighting = Weighting(name=weight, mean=math.fsum(labelled.weight) / len(labelled.y))
        weights = relative(labelled.weight, weighting.mean)
    rows = Rows(
        np.zeros((len(labelled.y), 0)),
        labelled.y,
        weight=weights,
        noise_sd=read_complete(labelled.table, "noise_sd", noise_sd, options) if noise_sd else None,
        group=groups.codes.astype(np.float64) if groups else None,
        number=labelled.numbers,
    )
    columns = fit_columns(typed, finder.numbers.usual_decimal, coded, group if coded else None)
    timeline = None
    if time and not isinstance(times := typed[time], Levels):
        timeline = Timeline.fit(columns[time], times.values)
    rows = with_inputs(rows, columns, typed, timeline, limits)
    encoding = Encoding(
        target=selection.target,
        columns=tuple(columns.values()),
        left_out=tuple(LeftOut(name=name, reason=reason) for name, reason in left_out.items()),
        positions=selection.positions,
        target_position=selection.target_position,
        target_decimal=decimal_mark(labelled.written.decimal or finder.numbers.usual_decimal),
        target_unit=labelled.written.unit,
        delimiter=table.delimiter,
        weight=weighting,
        noise_sd=noise_sd,
        group=group,
        time=timeline,
        widens=True,
        missing_values=options.missing_values or (),
        gap_marks={
            name or selection.target: tuple(column_marks)
            for name, column_marks in marks.items()
            if name in (SEPARATE_TARGET, selection.target) or name in columns
        },
    )
    warnings = [*table.warnings, *selection.warnings, *labelled.warnings, *finder.warnings]
    if left_out:
        warnings.append(f"Columns left out: {_reasons(left_out)}.")
    if len(typed) > 1:  # a lone input may well be meant to give the target
        warnings += target_leak_warnings(numbers, selection.target, labelled.y)
    if not group and not time:
        warnings += grouping_warnings(numbers)
    if incomplete := [f"{quoted(name)} ({c.missing})" for name, c in columns.items() if c.missing]:
        warnings.append(
            f"Missing values were filled in and marked in {listed(incomplete, most=20)}."
        )
    return EncodedRows(encoding, rows, warnings)


def _reasons(left_out: dict[str, str]) -> str:
    reasons = [f"{quoted(name)} ({reason})" for name, reason in left_out.items()]
    return listed(reasons, most=_MOST_NAMED)
