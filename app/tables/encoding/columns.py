"""Fitted columns: what each keeps from training, and the inputs that it makes of its values.

These are stored in model files, so their fields and their inputs are fixed for good.
"""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.tables.cells.dates import DAY
from app.tables.encoding.clocks import Clock
from app.tables.encoding.groups import group_values
from app.tables.encoding.holiday_dates import Holidays
from app.tables.encoding.stored import Lookups, Stored
from app.tables.options import DateOrder
from app.tables.spelling import level_key, level_value
from core.data.rows import MISSING, UNSEEN, InputKind
from core.numerics.arrays import Array, Indices

Season = Literal["day", "week", "year"]
Count = Annotated[int, Field(ge=0, le=2**53)]
_Key = str | tuple[str | None, ...] | None

PERIODS: dict[Season, float] = {"day": DAY, "week": 7 * DAY, "year": 365.2425 * DAY}


class BaseColumn(Stored):
    name: str = Field(min_length=1)
    missing: Count = Field(description="Training rows that had no value.")

    @property
    @abstractmethod
    def named_inputs(self) -> list[tuple[str, InputKind]]: ...

    @property
    def sources(self) -> tuple[str, ...]:
        """The columns of a table that this one is read from."""
        return (self.name,)

    @property
    def input_names(self) -> list[str]:
        return [name for name, _ in self.named_inputs]

    @property
    def _missing_input(self) -> list[tuple[str, InputKind]]:
        return [(f"{self.name} is missing", "gap")] if self.missing else []


class ScalarColumn(BaseColumn):
    """A column of ordered values. A missing one is imputed by the median, and has an indicator."""

    low: float
    high: float
    typical: float = Field(description="The median, which stands in for a missing value.")

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if not self.low <= self.typical <= self.high or not self.input_names:
            raise ValueError("a column must vary, and its typical value lie within its range")
        return self

    @property
    def varies(self) -> bool:
        """Whether the value is an input. If it is constant, only its missing indicator is."""
        return self.low < self.high

    @property
    def named_inputs(self) -> list[tuple[str, InputKind]]:
        return [(self.name, "number"), *self._missing_input] if self.varies else self._missing_input

    def inputs(self, values: Array) -> list[Array]:
        is_missing = np.isnan(values)
        value = [np.where(is_missing, self.typical, values)] if self.varies else []
        return value + ([is_missing.astype(float)] if self.missing else [])


class NumberColumn(ScalarColumn):
    kind: Literal["number"] = "number"
    decimal: Literal[".", ","] = "."
    whole: bool = Field(default=False, description="Whether training had only integers.")
    unit: str | None = Field(
        default=None, description="The unit beside the numbers. `%` divides by 100."
    )


class BooleanColumn(ScalarColumn):
    """A yes-or-no column, encoded as 1 for true and 0 for false."""

    kind: Literal["boolean"] = "boolean"


class DateColumn(ScalarColumn):
    """A `date` in seconds since 1970, or a `time` in seconds since midnight.

    Each season adds a sine and a cosine as inputs, and each holiday the days from it.
    """

    kind: Literal["date", "time"] = "date"
    seasons: tuple[Season, ...] = Field(default=(), max_length=len(PERIODS))
    order: DateOrder | None = Field(
        default=None, description="The order of day, month and year in a date such as 03/04/2025."
    )
    format: str | None = Field(
        default=None, description="The `date_format` that training was given."
    )
    earliest_year: int | None = Field(
        default=None,
        ge=1000,
        le=9000,
        description="The earliest year that two digits can mean; 1969 if null.",
    )
    clock: Clock | None = Field(default=None, description="The dates' local clock; UTC if null.")
    holidays: Holidays | None = None

    @property
    def named_inputs(self) -> list[tuple[str, InputKind]]:
        waves = [f"{self.name} ({s} {wave})" for s in self.seasons for wave in ("sin", "cos")]
        named = super().named_inputs + [(wave, "number") for wave in waves]
        for holiday in self.holidays.named if self.holidays else ():
            named.append((f"{self.name} (days from {holiday.name})", "holiday"))
        return named

    def inputs(self, values: Array) -> list[Array]:
        angles = [2 * np.pi * (values % PERIODS[s] / PERIODS[s]) for s in self.seasons]
        # Rounded, or standardising would blow sin(pi) = 1e-16 up into a signal.
        waves = [
            np.where(np.isnan(a), 0.0, wave(a)).round(12)
            for a in angles
            for wave in (np.sin, np.cos)
        ]
        inputs = super().inputs(values) + waves
        return inputs + self.holidays.inputs(inputs[0]) if self.holidays else inputs


class CategoryColumn(BaseColumn):
    """A column of levels, the commonest first. The first `indicators` are one-hot encoded.

    `effects` holds each level's target encoding, which is an input, as its log count may be. If
    `coded`, the last input is the level's code, which the random effects of `auto` use.
    """

    kind: Literal["category"] = "category"
    levels: tuple[str, ...] = Field(min_length=1)
    counts: tuple[Annotated[Count, Field(ge=1)], ...]
    indicators: Count
    effects: tuple[float, ...] | None = None
    coded: bool = False
    is_group: bool = Field(
        default=False, description="Whether this is the `group`, whose code is its only input."
    )
    parts: tuple[str, ...] = Field(
        default=(),
        description="The columns of a group that has several, whose levels join their values.",
    )

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        size = len(self.levels)
        if self.is_group and len(self.named_inputs) > self.coded:
            raise ValueError("a group has no input but its code")
        if self.parts and not (self.is_group and len(self.parts) > 1):
            raise ValueError("only a group can be made of several columns")
        if self.parts and {len(group_values(level)) for level in self.levels} != {len(self.parts)}:
            raise ValueError("each level of a group needs a value for each of its columns")
        if len(self.counts) != size or (self.effects is not None and len(self.effects) != size):
            raise ValueError("a category needs one count and one effect for each level")
        if self.indicators > size or not self.input_names:
            raise ValueError("a category needs an input, and at most one indicator for each level")
        return self

    @property
    def sources(self) -> tuple[str, ...]:
        return self.parts or (self.name,)

    @property
    def named_inputs(self) -> list[tuple[str, InputKind]]:
        statistics = ["effect", *["count"] * self._counted] if self.effects else []
        named: list[tuple[str, InputKind]] = [(f"{self.name} ({s})", "summary") for s in statistics]
        named += [
            (f"{self.name} = {level}", "indicator") for level in self.levels[: self.indicators]
        ]
        named += self._missing_input
        return [*named, (f"{self.name} (level)", "level")] if self.coded else named

    def code(self, cell: str) -> int:
        """Return the index of a cell's level, or MISSING or UNSEEN."""
        key = self._key(cell)
        if key in self._codes_by_key:
            return self._codes_by_key[key]
        return self._codes_by_value.get(_value(key), UNSEEN)

    def inputs(self, codes: Indices) -> list[Array]:
        """Encode levels. An unseen one gets each indicator's mean, and a target encoding of 0."""
        if self.is_group:
            return [np.where(codes == MISSING, UNSEEN, codes).astype(float)]
        unknown = (codes == UNSEEN) if self.missing else (codes < 0)
        inputs = [lookup[codes] for lookup in self._lookups.arrays]
        inputs += [np.where(unknown, share, codes == i) for i, share in enumerate(self._shares)]
        inputs += [(codes == MISSING).astype(float)] if self.missing else []
        return inputs + ([codes.astype(float)] if self.coded else [])

    def _key(self, cell: str) -> _Key:
        return tuple(map(level_key, group_values(cell))) if self.parts and cell else level_key(cell)

    @cached_property
    def _codes_by_key(self) -> dict[_Key, int]:
        return {self._key(level): code for code, level in enumerate(self.levels)} | {None: MISSING}

    @cached_property
    def _codes_by_value(self) -> dict[Hashable, int]:
        commonest_last = reversed(self._codes_by_key.items())
        return {_value(key): code for key, code in commonest_last} | {None: UNSEEN}

    @property
    def _counted(self) -> bool:
        # Counts that are nearly equal tell nothing about their levels.
        return self.counts[0] >= 3 * self.counts[-1]

    @cached_property
    def _shares(self) -> list[float]:
        rows = sum(self.counts) + self.missing
        return [count / rows for count in self.counts[: self.indicators]]

    @cached_property
    def _lookups(self) -> Lookups:
        """Tables of inputs by code. Their last two entries serve the codes UNSEEN and MISSING."""
        if not self.effects:
            return Lookups([])
        effects = np.array([*self.effects, 0.0, 0.0])
        log_counts = np.log([*self.counts, self.counts[-1], self.counts[-1]])
        return Lookups([effects, log_counts] if self._counted else [effects])


def _value(key: _Key) -> Hashable:
    """Return a level's key with its numbers as numbers, or None if it is one word."""
    if isinstance(key, tuple):
        return tuple(part if (number := level_value(part)) is None else number for part in key)
    return level_value(key)


Column = Annotated[
    NumberColumn | BooleanColumn | DateColumn | CategoryColumn, Field(discriminator="kind")
]
