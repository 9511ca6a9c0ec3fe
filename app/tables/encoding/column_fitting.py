"""Fits an encoding to each typed column, and builds the inputs of the training rows."""

from dataclasses import replace
from typing import Literal, TypedDict

import numpy as np

from app.tables.cells.column_types import (
    FEW_LEVELS,
    Booleans,
    is_constant,
)
from app.tables.cells.dates import DAY, HOUR, Dates
from app.tables.cells.durations import Times
from app.tables.cells.levels import MOST_GROUPS, MOST_LEVELS, Levels
from app.tables.cells.numbers import Numbers
from app.tables.encoding.columns import (
    PERIODS,
    BooleanColumn,
    CategoryColumn,
    Column,
    DateColumn,
    NumberColumn,
    Season,
)
from app.tables.encoding.encoding import described_inputs
from app.tables.encoding.timeline import Timeline
from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import TableLimits
from core.data.rows import MISSING, UNSEEN, Rows
from core.data.target_encoding import fit_target_encodings
from core.numerics.arrays import Array

# Each input costs the model a length scale, so a table's indicators share this allowance.
MOST_INDICATORS = 48
LARGEST_INPUT = 1e150
# A level with this share of the rows has enough of them for an indicator beside its encoding.
_COMMON_SHARE = 0.1
# Fewer distinct dates cannot tell a cycle from noise.
_ROWS_FOR_SEASONS = 12

Scalars = Numbers | Booleans | Dates | Times


class _Span(TypedDict):
    name: str
    missing: int
    low: float
    high: float
    typical: float


def fit_columns(
    typed: dict[str, Scalars | Levels],
    decimal: str,
    coded: bool,
    group: str | None,
    parts: tuple[str, ...],
) -> dict[str, Column]:
    """Fit each column. The one named `group` is made of the table's columns `parts`."""
    categories = {name: t for name, t in typed.items() if isinstance(t, Levels) and name != group}
    target_encoded = _target_encoded(categories)

    def column(name: str, found: Scalars | Levels) -> Column:
        if not isinstance(found, Levels):
            return _scalar(name, found, decimal)
        return (
            _group(name, found, parts)
            if name == group
            else _category(name, found, name in target_encoded, coded)
        )

    return {name: column(name, found) for name, found in typed.items()}


def with_inputs(
    rows: Rows,
    columns: dict[str, Column],
    typed: dict[str, Scalars | Levels],
    timeline: Timeline | None,
    limits: TableLimits,
) -> Rows:
    """In the order of time, if there is one. Also gives the columns their levels' effects."""
    y, described = rows.y, described_inputs(columns.values(), timeline)
    is_code = np.array([given.kind == "level" for given in described])
    if (inputs := int((~is_code).sum())) > limits.max_inputs:
        raise TableError(
            "too_many_inputs",
            f"The columns make {inputs} encoded inputs, and the limit is {limits.max_inputs}. "
            "Choose fewer with `features` or `ignore`.",
        )

    X = np.empty((len(y), len(described)))
    made = (x for name, column in columns.items() for x in _inputs(column, typed[name]))
    for j, values in enumerate(made):
        X[:, j] = values

    rows = replace(rows, X=X, described=described)
    if rows.time_input is not None:
        # Rows of one time are in an order of their values, so that the file's never matters.
        mixed = np.sum(np.arctan(X) * np.sqrt(np.arange(2, X.shape[1] + 2)), axis=1)
        order = np.lexsort([mixed, y, rows.part("group"), X[:, rows.time_input]])
        rows = replace(
            rows, number=np.arange(1.0, len(y) + 1) if rows.number is None else rows.number
        )[order]
    for encoded in fit_target_encodings(rows):
        name = list(columns)[described[encoded.input].column]
        fields = columns[name].model_dump() | {"effects": encoded.effects.tolist()}
        columns[name] = CategoryColumn.model_validate(fields)
        rows.X[:, encoded.input] = encoded.cross_fitted
    return rows


def _inputs(column: Column, found: Scalars | Levels) -> list[Array]:
    if isinstance(column, CategoryColumn):
        assert isinstance(found, Levels)
        return column.inputs(np.where(found.codes < len(column.levels), found.codes, UNSEEN))
    assert not isinstance(found, Levels)
    return column.inputs(found.values)


def _target_encoded(categories: dict[str, Levels]) -> dict[str, Levels]:
    """Return the categories that get a target encoding in place of one-hot indicators."""
    wide, spent = {}, 0
    for name, levels in sorted(categories.items(), key=lambda item: (len(item[1].keys), item[0])):
        size = len(levels.keys)
        if size > 2:
            spent += size
            if size > FEW_LEVELS or spent > MOST_INDICATORS:
                wide[name] = levels
    return wide


def _category(name: str, levels: Levels, summarised: bool, coded: bool) -> CategoryColumn:
    """The column, with its effects still at zero."""
    counts, missing = levels.counts[:MOST_LEVELS], int((levels.codes == MISSING).sum())
    if summarised:
        common = (counts >= _COMMON_SHARE * len(levels.codes)).sum()
        indicators = min(int(common), 3) if len(counts) > FEW_LEVELS else 0
    else:
        indicators = len(counts) - (len(counts) + bool(missing) == 2)
    return CategoryColumn(
        name=name,
        missing=missing,
        levels=tuple(levels.spellings[:MOST_LEVELS]),
        counts=tuple(counts.tolist()),
        indicators=indicators,
        effects=(0.0,) * len(counts) if summarised else None,
        coded=summarised or (coded and len(counts) > 2),  # each split encodes the codes anew
    )


def _group(name: str, levels: Levels, parts: tuple[str, ...]) -> CategoryColumn:
    return CategoryColumn(
        name=name,
        missing=0,
        levels=tuple(levels.spellings[:MOST_GROUPS]),
        counts=tuple(levels.counts[:MOST_GROUPS].tolist()),
        indicators=0,
        coded=True,
        is_group=True,
        parts=parts if len(parts) > 1 else (),
    )


def _scalar(name: str, found: Scalars, decimal: str) -> Column:
    present = found.values[~np.isnan(found.values)]
    low, high = float(present.min()), float(present.max())
    if max(-low, high) > LARGEST_INPUT:
        raise TableError(
            "input_too_large",
            f"Column {quoted(name)} reaches {max(low, high, key=abs):g}, too large to compute "
            f"with. Use units that keep it below {LARGEST_INPUT:g}, and leave missing cells empty.",
        )
    typical = float(np.median(present))
    if is_constant(present):
        low = high = typical
    span = _Span(
        name=name, missing=len(found.values) - len(present), low=low, high=high, typical=typical
    )
    match found:
        case Numbers():
            return NumberColumn(
                **span,
                decimal=decimal_mark(found.decimal or decimal),
                unit=found.unit,
                whole=bool((present == np.rint(present)).all()),
            )
        case Booleans():
            return BooleanColumn(**span)
        case Times():
            # Only times that span most of a day bring 23:00 near to 01:00.
            round_the_clock = high <= DAY and high - low >= 18 * HOUR
            return DateColumn(
                **span,
                kind="time",
                format=found.format,
                seasons=("day",) if round_the_clock else (),
            )
        case Dates():
            return DateColumn(
                **span,
                seasons=_seasons(present),
                order=found.order,
                format=found.format,
                earliest_year=found.earliest_year,
            )


def _seasons(seconds: Array) -> tuple[Season, ...]:
    """Return the cycles that the dates both cover and sample finely enough to show."""
    instants = np.unique(seconds)
    if len(instants) < _ROWS_FOR_SEASONS:
        return ()
    span, days = instants[-1] - instants[0], np.unique(instants // DAY)
    step = np.median(np.diff(days)) if len(days) > 1 else np.inf
    supported: dict[Season, bool] = {
        # More than the hour by which summer time moves local midnight.
        "day": span >= 2 * DAY and float(np.ptp(instants % DAY)) > HOUR,
        # A cycle shows only in steps shorter than itself; a year needs about two dates in each.
        "week": span >= 2 * PERIODS["week"] and step < 7,
        "year": span >= 360 * DAY and step < 190,
    }
    return tuple(season for season, holds in supported.items() if holds)


def decimal_mark(decimal: str) -> Literal[".", ","]:
    return "," if decimal == "," else "."
