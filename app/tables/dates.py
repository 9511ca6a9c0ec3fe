"""Dates and times as people write them, read as seconds since 1970 in UTC or since midnight."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import polars as pl

from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import DateOrder, ReadOptions
from app.tables.spelling import measurements
from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Mask

HOUR = 3600.0
DAY = 24 * HOUR

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), start=1)
    for spelling in (name, name[:3], name[:4])
}
# CST and BST also name zones outside America and Britain; IST has no commonest meaning.
_ZONE_HOURS = (
    {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2}
    | {"eest": 3, "msk": 3, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}
    | {"nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
    | {"pst": -8, "pdt": -7}
)
# The patterns are for lower-case text, and mean the same to polars and to `re`.
_MONTH = f"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
_CLOCK = (
    r"(?P<hour>[0-9]{1,3})(?::(?P<minute>[0-5][0-9])"
    r"(?::(?P<second>[0-6][0-9](?:[.,][0-9]+)?))?)? ?(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<east>[+-][0-9]{1,2}):?(?P<east_minutes>[0-9]{2})?)?"
    r"(?: ?\[.*\]| \(.*\)| [a-z]{3,4})?"
)
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?P<first>[0-9]{{1,4}}|{_MONTH})(?:st|nd|rd|th)?(?P<mark>[-/. ]) ?"
    rf"(?P<middle>[0-9]{{1,2}}|{_MONTH})(?:st|nd|rd|th)?[-/., ] ?"
    rf"(?P<last>[0-9]{{1,4}})(?:(?:t|_|,? |,? at ){_CLOCK}{_ZONE})?$"
)
# Rarer spellings, and how each is put into the common one.
_REWRITES = {
    r"^([0-9]{4})([01][0-9])([0-3][0-9])$": "$1-$2-$3",
    r"^([0-9]{4})([0-9]{2})([0-9]{2})t([0-9]{2})([0-9]{2})([0-9]{2})": "$1-$2-$3 $4:$5:$6",
    r"^([0-9]{4})[-/m]([01][0-9])$": "$1-$2-01",
    r"^([01]?[0-9])/([0-9]{4})$": "$2-$1-01",
    rf"^({_MONTH})[-. ]+([0-9]{{4}})$": "$2-$1-01",
    rf"^([0-9]{{1,2}})({_MONTH})([0-9]{{2,4}}):?": "$1-$2-$3 ",
    rf"^[a-z]{{3}} ({_MONTH}) ([0-9]{{1,2}}) ([0-9:]{{8}}.*) ([0-9]{{4}})$": "$1 $2 $4 $3",
    r"^([0-9]{4})[年년] ?([0-9]{1,2})[月월] ?([0-9]{1,2})[日일]": "$1-$2-$3",
    **{rf"^([0-9]{{4}})[- ]?q{q + 1}$": f"$1-{3 * q + 1}-01" for q in range(4)},
}
_TIME = r"^[0-9]{1,3}(?::[0-9]{2}|(?: ?[ap]\.?m\.?$))"
_TELLING_DATES: dict[DateOrder, str] = {
    "dmy": r"^(?:1[3-9]|2[0-9]|3[01])[-/][01]?[0-9][-/][0-9]{4}\b",
    "mdy": r"^[01]?[0-9][-/](?:1[3-9]|2[0-9]|3[01])[-/][0-9]{4}\b",
}
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969

_is_iso = re.compile(
    r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:\d\d)?)?"
).fullmatch
looks_like_date = re.compile("|".join([_DATE, *_REWRITES])).match
looks_like_time = re.compile(rf"(?={_TIME})^{_CLOCK}$").match


@dataclass(frozen=True)
class Moments:
    """A column read as dates or times. `values` is NaN in its gaps and its unreadable cells."""

    values: Array
    unreadable: Mask
    order: DateOrder | None = None
    format: str | None = None


def read_times(cells: Cells) -> Moments:
    """Times of day and durations, such as `13:45`, `1:45 pm` and `36:00:10`."""
    text = _tidy(cells)
    timed = pl.when(pl.first().str.contains(_TIME)).then(pl.first())
    parts = text.to_frame().select(timed.str.extract_groups(f"^{_CLOCK}$")).unnest(text.name)
    values = parts.select(_clock_seconds()).to_series().to_numpy()
    return Moments(values, np.isnan(values) & text.is_not_null().to_numpy())


class DateReader:
    """Reads the columns of one table, which share their order of day and month."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._options = options

    def read(
        self,
        name: str,
        cells: Cells,
        order: DateOrder | None = None,
        date_format: str | None = None,
    ) -> Moments:
        """`order` and `date_format` are those of training, and yield to the request's."""
        if asked := self._options.date_format:
            order, date_format = self._options.date_order, asked if "%" in asked else None
        if not date_format and (iso := _few_in_iso(cells)) is not None:
            return Moments(iso, np.zeros(len(iso), dtype=bool), order)
        text = _tidy(cells)
        formatted = read_formatted(cells, date_format)
        by_format = ~np.isnan(formatted)

        parts = _take_apart(text)
        open_order = parts["open_order"].to_numpy() & ~by_format
        if order is None and open_order.any():
            order = self._settle_order(name, cells, parts, open_order)
        values = np.where(by_format, formatted, _seconds(parts, order or "dmy"))
        unreadable = text.is_not_null().to_numpy() & np.isnan(values)
        return Moments(values, unreadable, order, date_format if by_format.any() else None)

    def _settle_order(
        self, name: str, cells: Cells, parts: pl.DataFrame, open_order: Mask
    ) -> DateOrder | None:
        """Whether 03/04/2025 has its day or its month first."""
        day_first, month_first = _seconds(parts, "dmy"), _seconds(parts, "mdy")
        lead = int(np.isnan(month_first[open_order]).sum() - np.isnan(day_first[open_order]).sum())
        if lead:
            return "dmy" if lead > 0 else "mdy"
        if parts["dotted"].filter(open_order).all():
            return "dmy"
        twofold = open_order & (np.abs(day_first - month_first) > 0)
        if self._table_order or not twofold.any():
            return self._table_order
        raise TableError(
            "ambiguous_date",
            f"Column {quoted(name)} has {self._table.cite(cells, twofold)}, where the day or the "
            "month could come first. Set `date_format` to `%d/%m/%Y` or `%m/%d/%Y`.",
        )

    @cached_property
    def _table_order(self) -> DateOrder | None:
        """The order of the columns that show one, if they agree."""
        texts = [cells.text for cells in self._table.columns.values() if cells.text is not None]
        shown = [
            order
            for order, pattern in _TELLING_DATES.items()
            if any(text.str.contains(pattern).any() for text in texts)
        ]
        return shown[0] if len(shown) == 1 else None


def read_formatted(cells: Cells, date_format: str | None) -> Array:
    """The cells that follow a strftime format, and NaN for the others."""
    if not date_format or "%" not in date_format:
        return np.full(len(cells), np.nan)
    text, pattern = cells.as_text().str.strip_chars(), date_format.replace(".%f", "%.f")
    if "%H" in pattern and "%M" not in pattern:  # polars takes no hour without its minute
        text, pattern = text + " 00", pattern + " %M"
    try:
        moments = text.str.to_datetime(pattern, time_unit="us", strict=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise TableError(
            "invalid_field",
            f"`date_format` is {quoted(date_format)}, which is no date format. "
            "Give one such as `%d/%m/%Y %H:%M`.",
        ) from None
    # %Y also takes the 25 of 03/04/25, as the year 25.
    plausible = moments.dt.year().is_between(1000, 9999).fill_null(False).to_numpy()
    return np.where(plausible, moments.dt.epoch("us").to_numpy() / 1e6, np.nan)


def _few_in_iso(cells: Cells) -> Array | None:
    """A short cut past the full grammar, which costs milliseconds even for one row."""
    if not cells.are_few or not all(map(_is_iso, texts := cells.as_list())):
        return None
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    return np.array([moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments])


def _tidy(cells: Cells) -> pl.Series:
    return measurements(cells.as_text()).str.replace_all(r"\s+", " ").alias("cell")


def _take_apart(text: pl.Series) -> pl.DataFrame:
    """Each cell's three date fields as numbers, what their spelling says, and its time in UTC."""
    cell = pl.col("cell")
    if text.str.contains("|".join(_REWRITES)).any():
        for pattern, common in _REWRITES.items():
            cell = cell.str.replace(pattern, common)
        cell = cell.str.replace_all(" +", " ").str.strip_chars()
    parts = text.to_frame().lazy().select(cell.str.extract_groups(_DATE)).unnest("cell")

    first, middle, last = pl.col("first"), pl.col("middle"), pl.col("last")
    east = pl.col("east")
    direction = pl.when(east.str.starts_with("-")).then(-1).otherwise(1)
    offset = (
        pl.col("zone").fill_null("z").replace_strict(_ZONE_HOURS, default=None) * HOUR
        + _number(east).fill_null(0) * HOUR
        + _number(pl.col("east_minutes")).fill_null(0) * 60 * direction
    )
    clock = pl.when(pl.col("hour").is_null()).then(0.0).otherwise(_clock_seconds())
    fixed_order = (
        pl.when(first.str.contains("^[0-9]{4}"))
        .then(pl.lit("ymd"))
        .when(first.str.contains("^[a-z]"))
        .then(pl.lit("mdy"))
        .when(middle.str.contains("^[a-z]"))
        .then(pl.lit("dmy"))
    )
    # Version numbers such as 1.2.10 are no dates.
    short = pl.concat_str(first, middle, last).str.contains("^[0-9]{0,5}$")
    plausible = ~(short & pl.col("mark").is_in([".", " "]))
    return parts.select(
        *(
            _number(field.replace({name: str(number) for name, number in _MONTHS.items()}))
            for field in (first, middle, last)
        ),
        first_digits=first.str.len_bytes(),
        last_digits=last.str.len_bytes(),
        fixed_order=fixed_order,
        open_order=(fixed_order.is_null() & plausible).fill_null(False),
        dotted=pl.col("mark").eq("."),
        time=pl.when(plausible & (clock <= DAY)).then(clock - offset),
    ).collect()


def _number(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.Float64, strict=False)


def _clock_seconds() -> pl.Expr:
    hour, half = _number(pl.col("hour")), pl.col("half")
    hours = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + half.eq("p") * 12)
    minutes = _number(pl.col("minute")).fill_null(0)
    return (
        hours * HOUR + minutes * 60 + _number(pl.col("second").str.replace(",", ".")).fill_null(0)
    )


def _seconds(parts: pl.DataFrame, open_order: DateOrder) -> Array:
    order = parts["fixed_order"].fill_null(open_order)
    year_first, month_first = order.eq("ymd").to_numpy(), order.eq("mdy").to_numpy()
    first, middle, last, first_digits, last_digits = (
        parts[field].fill_null(0).to_numpy().astype(np.int64)
        for field in ("first", "middle", "last", "first_digits", "last_digits")
    )
    year = np.where(year_first, first, last)
    digits = np.where(year_first, first_digits, last_digits)
    year = year + (digits == 2) * np.where(year < _CENTURY_PIVOT, 2000, 1900)
    month = np.where(month_first, first, middle)
    day = np.select([year_first, month_first], [last, middle], first)

    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (year >= 1000) & (month >= 1) & (month <= 12) & (date.astype(start.dtype) == start)
    return np.where(exists, date.astype(np.int64) * DAY + parts["time"].to_numpy(), np.nan)
