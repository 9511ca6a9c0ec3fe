"""Times of day and durations as people and programs write them, read as seconds."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from app.tables.cells.dates import CLOCK, DAY, HOUR, clock_seconds, normalised_text
from app.tables.messages import quoted
from app.tables.options import HOURS_FIRST, MINUTES_FIRST
from app.tables.table import Cells
from core.numerics.arrays import Array, Mask

# The patterns are for lower-case text, and mean the same to polars and to `re`.
_AMOUNT = r"[0-9]+(?:[.,][0-9]+)?"
_UNITS = {
    "weeks": (7 * DAY, r"w(?:eeks?|ks?)?"),
    "days": (DAY, r"d(?:ays?)?"),
    "hours": (HOUR, r"h(?:ours?|rs?)?"),
    "minutes": (60.0, r"m(?:inutes?|ins?)?"),
    "seconds": (1.0, r"s(?:econds?|ecs?)?"),
    "milliseconds": (1e-3, r"ms"),
}
# Such as `5h 3m`, `2 days, 4 hours`, and ISO 8601's `P1DT5M` once its letters are gone.
_SPELLED = "^-?" + "".join(
    rf"(?:(?P<{name}>{_AMOUNT}) ?{unit},? ?(?:and )?)?" for name, (_, unit) in _UNITS.items()
)
_SPELLED += "$"
_ISO = r"^(-?)p((?:[0-9.,]+[wd])*)(?:t([0-9.,hms]+))?$"
# As pandas and Python write days; then .NET and Slurm; then a workbook, as a day in 1900.
_DAYS = (
    r"^(?:(?P<days>-?[0-9]+) ?d(?:ays?)?,? \+?|1900-01-(?P<sheet>[0-9]{2}) |(?P<short>[0-9]+)[-.])"
)
_LONG_CLOCK = r"[0-9]+:[0-9]{2}:[0-9]{2}"
_TIME = r"^[0-9]{1,5}(?::[0-9]{2}|(?: ?[ap]\.?m\.?$))"
_TWO_PARTS = r"^(?P<lead>[0-9]{1,5}):(?P<rest>[0-5][0-9])(?P<fraction>[.,][0-9]+)?$"
_TWO_UNITS = r"[0-9] ?[a-z]+,? ?(?:and )?[0-9]"

looks_like_time = re.compile(
    "|".join(
        re.sub(r"\?P<\w+>", "?:", pattern)
        for pattern in (
            rf"-?(?={_TIME[1:]}){CLOCK}$",
            _TWO_PARTS,
            rf"(?!1900-){_DAYS}{_LONG_CLOCK}",
            rf"(?=.*[0-9]){_ISO}",
            rf"(?=-?{_AMOUNT}{_TWO_UNITS[5:]}){_SPELLED}",
        )
    )
).match
_is_spelled = re.compile(rf"(?=[0-9]){_SPELLED}").match


@dataclass(frozen=True)
class Times:
    """A column read as seconds. `values` is NaN in its missing and unreadable cells."""

    values: Array
    unreadable: Mask
    format: str | None = None  # what 59:41 is, if not hours and minutes
    guess: str | None = None  # a sentence on what could be read otherwise


def are_times(sample: list[str]) -> bool:
    """Return whether a sample of folded cells holds times of day or durations.

    A cell with one unit, such as `5m`, could be a length. It counts only beside cells that must be
    times.
    """
    sure = sum(bool(looks_like_time(cell)) for cell in sample)
    spelled = [cell for cell in sample if _is_spelled(cell) and not looks_like_time(cell)]
    units = {re.sub(r"[^a-z]|(?<=..)s$", "", cell) for cell in spelled}
    is_sure = sure or (len(units) > 1 and units & {"min", "minute", "sec", "second"})
    in_a_sheet = sum(cell.startswith("1900-01-") for cell in sample)
    return bool(is_sure) and 2 * (sure + len(spelled) + in_a_sheet) >= len(sample)


def read_times(cells: Cells, clock_format: str | None = None) -> Times:
    """Read a column as seconds, inferring what 59:41 means unless `clock_format` says."""
    text = normalised_text(cells)
    cell = pl.col("cell")
    unsigned = cell.str.strip_prefix("-")
    has_days = cell.str.contains(_DAYS + _LONG_CLOCK)
    days = pl.when(has_days).then(cell.str.extract_groups(_DAYS))
    clock = pl.when(has_days).then(cell.str.replace(_DAYS, "")).otherwise(unsigned)
    parts = (
        text.to_frame()
        .select(
            clock=pl.when(clock.str.contains(_TIME)).then(clock).str.extract_groups(f"^{CLOCK}$"),
            two=unsigned.str.extract_groups(_TWO_PARTS),
            count=pl.coalesce(days.struct.field("days", "short", "sheet")).cast(pl.Float64),
            sign=pl.when(cell.str.starts_with("-") & ~has_days).then(-1.0).otherwise(1.0),
        )
        .unnest("clock", "two")
    )
    found = parts.select(
        as_hours=clock_seconds() + pl.col("count").fill_null(0) * DAY,
        lead=pl.col("lead").cast(pl.Float64),
        rest=_amount(pl.col("rest") + pl.col("fraction").fill_null("")),
    )
    as_hours, lead, rest = (column.to_numpy() for column in found)
    is_short, as_minutes = ~np.isnan(lead), 60 * lead + rest
    has_fraction = parts["fraction"].is_not_null().to_numpy()
    guess = None
    if clock_format is None and (ambiguous := is_short & ~has_fraction).any():
        others = np.where(has_fraction, as_minutes, as_hours)[~ambiguous]
        clock_format, is_sure = _short_clock(as_minutes[ambiguous], others[~np.isnan(others)])
        if not is_sure:
            guess = _guess(cells.shown(int(ambiguous.argmax())), clock_format)
    values = np.where(
        has_fraction | (is_short & (clock_format == MINUTES_FIRST)), as_minutes, as_hours
    )
    is_filled = text.is_not_null().to_numpy()
    if (left := np.isnan(values) & is_filled).any():
        values[left] = _spelled_seconds(text.filter(left))
    kept = MINUTES_FIRST if clock_format == MINUTES_FIRST else None
    return Times(values * parts["sign"].to_numpy(), np.isnan(values) & is_filled, kept, guess)


def _short_clock(as_minutes: Array, others: Array) -> tuple[str, bool]:
    """Return the format that puts cells such as 59:41 nearest the rest, and whether it is sure."""
    if not len(others):
        return HOURS_FIRST, bool(as_minutes.max() <= 24 * 60)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.median(others) / np.median(as_minutes)
    return (MINUTES_FIRST if ratio < np.sqrt(60) else HOURS_FIRST), False


def _guess(cell: str, clock_format: str) -> str:
    readings = {HOURS_FIRST: "hours and minutes", MINUTES_FIRST: "minutes and seconds"}
    [other] = set(readings) - {clock_format}
    return (
        f"{quoted(cell)} was read as {readings[clock_format]}. If it is {readings[other]}, set "
        f"`date_format` to `{other}`."
    )


def _spelled_seconds(text: pl.Series) -> Array:
    parts = text.str.replace(_ISO, "$1$2$3").str.extract_groups(_SPELLED).struct.unnest()
    total = pl.sum_horizontal(_amount(pl.col(name)) * size for name, (size, _) in _UNITS.items())
    has_any = pl.any_horizontal(pl.all().is_not_null())
    return parts.select(pl.when(has_any).then(total)).to_series().to_numpy()


def _amount(text: pl.Expr) -> pl.Expr:
    return text.str.replace(",", ".").cast(pl.Float64, strict=False)
