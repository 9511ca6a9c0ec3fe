"""Fitting an encoding to a training table."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.tables.cells.column_types import TypeFinder, Unusable, is_constant
from app.tables.cells.dates import Dates
from app.tables.cells.levels import MOST_GROUPS, Levels, read_levels
from app.tables.cells.numbers import Numbers
from app.tables.cleaning.leakage import (
    ROW_COUNTER,
    grouping_warnings,
    is_row_counter,
    target_leak_warnings,
)
from app.tables.cleaning.pipeline import clean
from app.tables.encoding.clocks import Clock, fit_clock
from app.tables.encoding.column_fitting import Scalars, decimal_mark, fit_columns, with_inputs
from app.tables.encoding.columns import Column, DateColumn
from app.tables.encoding.encoding import EncodedRows, Encoding, LeftOut, Weighting
from app.tables.encoding.groups import group_cells, group_name
from app.tables.encoding.holiday_dates import find_place, fit_holidays
from app.tables.encoding.selection import Selection, group_columns, select_columns
from app.tables.encoding.targets import labelled_rows
from app.tables.encoding.time_selection import choose_time, without_undated
from app.tables.encoding.timeline import Timeline
from app.tables.encoding.timeline_fitting import fit_timeline, with_ends
from app.tables.encoding.weights import read_complete, relative
from app.tables.errors import TableError
from app.tables.messages import listed, quoted
from app.tables.options import DEFAULT_LIMITS, DETECT, ColumnChoices, ReadOptions, TableLimits
from app.tables.table import SEPARATE_TARGET, Table
from core.data.rows import Rows

_MOST_NAMED = 50


class _Typed(NamedTuple):
    """A table's columns, each read by its type. The group's columns count as one, `group`."""

    columns: dict[str, Scalars | Levels]
    left_out: dict[str, str]
    finder: TypeFinder
    group: str | None
    groups: Levels | None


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
    check_holidays(choices, coded=coded)
    as_text = (*(choices.categorical or ()), *group_columns(table, choices.group))
    table, marks = clean(table, options, set(map(table.find, as_text)))
    selection = select_columns(table, choices, models_groups=coded)
    weight, noise_sd = (selection.roles.get(role) for role in ("weight", "noise_sd"))
    labelled = labelled_rows(table, selection.target, selection.target_cells, options, None, weight)
    if len(labelled.y) < 2:
        raise TableError(
            "too_few_rows", "The table has too few rows: one has a target. Send at least two."
        )
    found = _typed(labelled.table, selection, options, coded)
    time, undated, time_warning = choose_time(
        selection.roles.get("time"), found.columns, found.left_out, labelled.table
    )
    if time and undated is not None:
        labelled = without_undated(labelled, time, undated)
        found = _typed(labelled.table, selection, options, coded)
        time = choose_time(time, found.columns, found.left_out, labelled.table).name
    typed, left_out, finder, group, groups = found
    if choices.holidays and not isinstance(typed.get(time or ""), Dates):
        cause = f"the time {quoted(time)} holds numbers" if time else "this table has no time"
        raise TableError(
            "holidays_need_dates",
            f"`holidays` needs a column of dates as the time, and {cause}. Name such a column in "
            "`time`, or leave `holidays` out.",
        )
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
    timeline, clock = _fit_time(time, found, coded) if time else (None, None)
    columns = fit_columns(
        typed, finder.numbers.usual_decimal, coded, group if coded else None, selection.groups
    )
    if timeline:
        columns[timeline.name] = _as_time(columns[timeline.name], timeline, clock, choices.holidays)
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
        group=selection.groups if len(selection.groups) > 1 else group,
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
    warnings += filter(None, [time_warning, *_time_warnings(encoding, groups)])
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


def check_holidays(choices: ColumnChoices, *, coded: bool) -> None:
    """Refuse `holidays` that no table could make usable."""
    if choices.holidays is None:
        return
    find_place(choices.holidays)
    if not coded:
        raise TableError(
            "contradictory_fields",
            "`holidays` needs the method `auto`, since a named method has no time-series "
            "component to learn their effects. Keep only one.",
        )


def _typed(table: Table, selection: Selection, options: ReadOptions, coded: bool) -> _Typed:
    parts, group, groups = selection.groups, None, None
    if parts:
        groups = read_levels(group_cells([table.columns[name] for name in parts]))
        group = parts[0] if len(parts) == 1 else group_name(parts)
        while len(parts) > 1 and group in table.names:
            group += "_"
    finder = TypeFinder(table, options)
    left_out = dict.fromkeys(selection.indexes, "an unnamed index")
    columns: dict[str, Scalars | Levels] = {}
    for name in selection.features:
        if group and groups and groups.keys and name in parts and (coded or name == group):
            columns[group] = groups
            continue
        found = finder.read(name, categorical=name in selection.categorical or name in parts)
        if isinstance(found, Unusable):
            left_out[name] = found.reason
        else:
            columns[name] = found
    return _Typed(columns, left_out, finder, group, groups)


def _fit_time(name: str, typed: _Typed, coded: bool) -> tuple[Timeline, Clock | None]:
    """Fit the timeline. If the dates have a local clock, their typed column is put on it."""
    found, clock = typed.columns[name], None
    assert isinstance(found, Numbers | Dates)
    times, codes = found.values, typed.groups.codes if typed.groups else None
    if isinstance(found, Dates) and (clock := fit_clock(found)):
        assert found.offsets is not None
        if is_constant(local := clock.read(found)):  # only the hour that the clock repeats
            clock = None
        else:
            times = np.where(np.isnan(found.offsets), clock.instants(local), times)
            typed.columns[name] = replace(found, values=local)
    timeline = fit_timeline(name, times, codes, is_date=isinstance(found, Dates), clock=clock)
    if coded and codes is not None and typed.group in typed.columns:
        timeline = with_ends(timeline, times, codes)
    return timeline, clock


def _as_time(column: Column, timeline: Timeline, clock: Clock | None, place: str | None) -> Column:
    if not isinstance(column, DateColumn):
        return column
    holidays = place and fit_holidays(place, column.low, column.high, timeline.step_seconds)
    return column.model_copy(update={"clock": clock, "holidays": holidays or None})


def _time_warnings(encoding: Encoding, groups: Levels | None) -> list[str]:
    warnings = []
    if (holidays := encoding.holidays) and not holidays.named:
        warnings.append(
            f"No known holiday of {quoted(holidays.place)} falls within the table's dates, so "
            "`holidays` has no effect."
        )
    if encoding.groups and groups and len(groups.keys) > MOST_GROUPS:
        warnings.append(
            f"The model knows only the {MOST_GROUPS:,} largest of the {len(groups.keys):,} groups, "
            "and takes the others for new ones."
        )
    return warnings


def _reasons(left_out: dict[str, str]) -> str:
    reasons = [f"{quoted(name)} ({reason})" for name, reason in left_out.items()]
    return listed(reasons, most=_MOST_NAMED)
