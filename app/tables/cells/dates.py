"""Dates as people write them, read as seconds since 1970 in UTC."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import DateOrder, ReadOptions
from app.tables.spelling import measurements
from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Indices, Mask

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
    | {"pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "sast": 2, "awst": 8}
    | {"acst": 9.5, "acdt": 10.5, "mez": 1, "mesz": 2, "brt": -3, "wib": 7}
)
# The patterns are for lower-case text, and mean the same to polars and to `re`.
_MONTH = f"(?:{'|'.join(sorted(_MONTHS, key=len, reverse=True))})"
CLOCK = (
    r"(?P<hour>[0-9]{1,5})(?::(?P<minute>[0-5][0-9])"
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
    rf"(?P<last>[0-9]{{1,4}})(?:(?:t|_|,? |,? at ){CLOCK}{_ZONE})?$"
)
# Rarer spellings, and how each is put into the common one.
_REWRITES = {
    r"^([0-9]{4})([01][0-9])([0-3][0-9])$": "$1-$2-$3",
    r"^([0-9]{4})([0-9]{2})([0-9]{2})t([0-9]{2})([0-9]{2})([0-9]{2})": "$1-$2-$3 $4:$5:$6",
    r"^([12][0-9]{3})([01][0-9])([0-3][0-9])[:_ t-]([0-2][0-9]):?([0-5][0-9])z?$": "$1-$2-$3 $4:$5",
    r"^([0-9]{4})([01][0-9])([0-3][0-9])[:_ -]([0-9]{2}):?([0-9]{2}):?([0-9]{2})": (
        "$1-$2-$3 $4:$5:$6"
    ),
    r"^([0-9]{4})[-/m]([01][0-9])$": "$1-$2-01",
    r"^([12][0-9]{3})(?:[- ]?m|/)([01]?[0-9])$": "$1-$2-01",
    rf"^([0-9]{{4}})[-/. ]?({_MONTH})$": "$1-$2-01",
    rf"^({_MONTH})(?:[-/.]| ?'| )([0-9]{{2}})$": "01-$1-$2",
    rf"^({_MONTH})[/,]? ?([0-9]{{4}})$": "$2-$1-01",
    r"^([01][0-9])-([12][0-9]{3})$": "$2-$1-01",
    r"^([01]?[0-9])/([0-9]{4})$": "$2-$1-01",
    rf"^({_MONTH})[-. ]+([0-9]{{4}})$": "$2-$1-01",
    rf"^([0-9]{{1,2}})({_MONTH})([0-9]{{2,4}}):?": "$1-$2-$3 ",
    rf"^[a-z]{{3}} ({_MONTH}) ([0-9]{{1,2}}) ([0-9:]{{8}}.*) ([0-9]{{4}})$": "$1 $2 $4 $3",
    r"^([0-9]{4})[年년] ?([0-9]{1,2})[月월] ?([0-9]{1,2})[日일]": "$1-$2-$3",
    r"^([0-9]{4})[年년] ?([0-9]{1,2})[月월]$": "$1-$2-01",
}
for _period, _month in {
    **{f"(?:q{n + 1}|{n + 1}q|quarter {n + 1})": 3 * n + 1 for n in range(4)},
    **{f"(?:[hs]{n + 1}|{n + 1}h)": 6 * n + 1 for n in range(2)},
}.items():
    _REWRITES[rf"^([12][0-9]{{3}})[-/:. ]?{_period}$"] = f"$1-{_month}-01"
    _REWRITES[rf"^{_period}[-/, ]{{0,2}}((?:19|20)[0-9]{{2}})$"] = f"$1-{_month}-01"
_REWRITES |= {
    rf"^(?:q{n + 1}(?:[- ]| ?')|{n + 1}q)([0-9]{{2}})$": f"01-{_MONTH_NAMES.split()[3 * n]}-$1"
    for n in range(4)
}
_WEEK = r"^([12][0-9]{3})[- ]?w([0-5]?[0-9])(?:-?([1-7]))?$"
_NAMED_ZONE = r"^(.*[0-9mM]) +\[?([A-Za-z]+/[A-Za-z_/+0-9-]+)\]?\s*$"
_ZONE_NAME = r"[ \[]([A-Za-z]+/[A-Za-z_/+0-9-]+)\]?\s*$"
_MONTH_OR_DAY = rf"^{_MONTH}[-/. ](?:[012][0-9]|3[01])$"
# Months that a spreadsheet takes for numbers, and how many decimals those have.
_DOTTED_MONTHS = {"%m.%Y": 4, "%Y.%m": 2}
_UNAMBIGUOUS_DATES: dict[DateOrder, str] = {
    "dmy": r"^(?:1[3-9]|2[0-9]|3[01])[-/][01]?[0-9][-/][0-9]{4}\b",
    "mdy": r"^[01]?[0-9][-/](?:1[3-9]|2[0-9]|3[01])[-/][0-9]{4}\b",
}
USUAL_EARLIEST_YEAR = 1969  # as in POSIX: 68 is 2068, and 69 is 1969
_YEARS_AHEAD = 10
_EPOCH, _UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)

_is_dotted_month = re.compile(
    r"[01]?\d\.(?:19\d{0,2}|2|2[01]\d{0,2})|(?:19|20)\d\d\.[01]\d?"
).fullmatch
_is_iso = re.compile(
    r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::[\d.]+)?(?:Z|[+-]\d\d:\d\d)?)?"
).fullmatch
looks_like_date = re.compile(
    "|".join([_DATE.removesuffix("$") + r"(?: \[?[a-z]+/\S+)?$", _WEEK, *_REWRITES])
).match


@dataclass(frozen=True)
class Dates:
    """A column read as dates. `values` is NaN in its missing and unreadable cells.

    `offsets` holds the seconds ahead of UTC that each cell states, or NaN; it is None if none does.
    If the cells name a `zone`, it only tells which of them do.
    """

    values: Array
    unreadable: Mask
    order: DateOrder | None = None
    format: str | None = None
    earliest_year: int | None = None
    guess: str | None = None  # a sentence on what could be read otherwise
    offsets: Array | None = None
    zone: str | None = None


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
        earliest_year: int | None = None,
    ) -> Dates:
        """Read a column as dates.

        `order`, `date_format` and `earliest_year` come from training. The request's options
        override them.
        """
        if (asked := self._options.date_format) and not self._options.clock_format:
            order, date_format = self._options.date_order, asked if "%" in asked else None
        dates = None if date_format else _few_in_iso(cells, order)
        if dates is None:
            dates = self._read_distinct(name, cells, order, date_format, earliest_year)
        if cells.zone:
            return replace(dates, offsets=np.zeros(len(cells)), zone=cells.zone)
        return dates

    def _read_distinct(
        self,
        name: str,
        column: Cells,
        order: DateOrder | None,
        date_format: str | None,
        earliest_year: int | None,
    ) -> Dates:
        """Read a column by the full grammar, and each date that many rows repeat only once."""
        cells, places = _without_repeats(column)
        formatted = read_formatted(cells, date_format)
        by_format = ~np.isnan(formatted)
        local, zones = _without_zones(cells)
        text = normalised_text(local)

        parts = _take_apart(text)
        open_order = parts["open_order"].to_numpy() & ~by_format
        if order is None and open_order.any():
            order = self._settle_order(name, column, places, parts, open_order)
        values, is_short = _seconds(parts, order or "dmy")
        values = np.where(by_format, formatted, values)
        is_short = np.where(by_format, "%y" in (date_format or ""), is_short) & ~np.isnan(values)

        guess = None
        earliest_year = self._options.earliest_year or earliest_year
        if is_short.any():
            if earliest_year is None:
                earliest_year, guess = _century(values[is_short])
            values[is_short] = _from_year(values[is_short], earliest_year or USUAL_EARLIEST_YEAR)
        if not guess and not date_format and text.drop_nulls().str.contains(_MONTH_OR_DAY).all():
            guess = f"{quoted(cells.shown(int(is_short.argmax())))} was read as a month and its "
            guess += "year. If the number is a day, add the year."
        offsets = np.where(by_format, _formatted_offsets(cells, date_format), parts["offset"])
        if zones is not None:
            local_values, values = values, _from_zones(values.copy(), zones)
            offsets = np.where(zones.is_null(), offsets, local_values - values)
        unreadable = text.is_not_null().to_numpy() & np.isnan(values)
        kept_format = date_format if by_format.any() else None
        dates = Dates(values[places], unreadable[places], order, kept_format, earliest_year, guess)
        if np.isnan(offsets).all():
            return dates
        return replace(dates, offsets=offsets[places], zone=_only_zone(cells))

    def _settle_order(
        self, name: str, cells: Cells, places: Indices, parts: pl.DataFrame, open_order: Mask
    ) -> DateOrder | None:
        """Decide whether a date such as 03/04/2025 has its day or its month first."""
        day_first, month_first = _seconds(parts, "dmy")[0], _seconds(parts, "mdy")[0]
        rows = places[open_order[places]]
        lead = int(np.isnan(month_first)[rows].sum() - np.isnan(day_first)[rows].sum())
        if lead:
            return "dmy" if lead > 0 else "mdy"
        if parts["dotted"].filter(open_order).all():
            return "dmy"
        ambiguous = (open_order & (np.abs(day_first - month_first) > 0))[places]
        if self._table_order or not ambiguous.any():
            return self._table_order
        raise TableError(
            "ambiguous_date",
            f"Column {quoted(name)} has {self._table.cite(cells, ambiguous)}, where the day or the "
            "month could come first. Set `date_format` to `%d/%m/%Y` or `%m/%d/%Y`.",
        )

    @cached_property
    def _table_order(self) -> DateOrder | None:
        """The order of day and month that the table's unambiguous dates show, if they agree."""
        texts = [cells.text for cells in self._table.columns.values() if cells.text is not None]
        shown = [
            order
            for order, pattern in _UNAMBIGUOUS_DATES.items()
            if any(text.str.contains(pattern).any() for text in texts)
        ]
        return shown[0] if len(shown) == 1 else None


def read_formatted(cells: Cells, date_format: str | None) -> Array:
    """Return seconds for the cells that follow a strftime format, and NaN for the others."""
    if not date_format or "%" not in date_format:
        return np.full(len(cells), np.nan)
    text, pattern = cells.as_text().str.strip_chars(), date_format.replace(".%f", "%.f")
    if decimals := _DOTTED_MONTHS.get(pattern):
        text = _with_decimals(text, decimals)
    if re.search("%[mbB]", pattern) and not re.search("%-?[dej]", pattern):
        text, pattern = text + " 01", pattern + " %d"
    if "%H" in pattern and "%M" not in pattern:  # polars takes no hour without its minute
        text, pattern = text + " 00", pattern + " %M"
    try:
        dates = text.str.to_datetime(pattern, time_unit="us", strict=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        raise TableError(
            "invalid_field",
            f"`date_format` is {quoted(date_format)}, which is no date format. "
            "Give one such as `%d/%m/%Y %H:%M`.",
        ) from None
    # %Y also takes the 25 of 03/04/25, as the year 25.
    plausible = dates.dt.year().is_between(1000, 9999).fill_null(False).to_numpy()
    return np.where(plausible, dates.dt.epoch("us").to_numpy() / 1e6, np.nan)


def _without_repeats(cells: Cells) -> tuple[Cells, Indices]:
    """Return cells that hold every date of a column, and each row's place among them."""
    if cells.are_few or 2 * (text := cells.as_text()).n_unique() > len(cells):
        return cells, np.arange(len(cells))
    distinct = (text := text.fill_null("")).unique(maintain_order=True)
    places = text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(np.intp)
    return Cells.of_text(distinct), places


def _formatted_offsets(cells: Cells, date_format: str | None) -> Array:
    """Return the offsets of cells that follow a format with one, such as `%d/%m/%Y %H:%M%z`."""
    if not re.search(r"%[:#]*z|%\+", date_format or ""):
        return np.full(len(cells), np.nan)
    found = cells.as_text().str.extract_groups(r"([+-])([0-9]{2}):?([0-9]{2})?\s*$").struct.unnest()
    sign, hours, minutes = (pl.nth(place) for place in range(3))
    seconds = _number(hours) * HOUR + _number(minutes).fill_null(0) * 60
    signed = pl.when(sign == "-").then(-seconds).otherwise(seconds).fill_null(0)
    return found.select(signed).to_series().to_numpy()


def _only_zone(cells: Cells) -> str | None:
    """Return the zone that cells name, such as Europe/Berlin, unless they name several."""
    zones = cells.as_text().str.extract(_ZONE_NAME).drop_nulls().unique()
    return str(zones[0]) if len(zones) == 1 else None


def dotted_month_format(cells: Cells) -> str | None:
    """Return the date format of a column of numbers such as 03.2019, or None.

    Every cell must be a month, and there must be too many different ones for that to be chance.
    """
    first = [cells.shown(row) for row in range(min(len(cells), 8))]
    if not any(first) or not all(map(_is_dotted_month, filter(None, first))):
        return None
    for date_format, fewest_months in (("%m.%Y", 3), ("%Y.%m", 8)):
        values = read_formatted(cells, date_format)
        if np.isnan(values[cells.filled()]).any():
            continue
        months = np.unique(_months(values[~np.isnan(values)]).astype(np.int64))
        years = 1970 + months // 12
        is_recent = years.min() >= 1900 and years.max() <= 2100 and (years % 10).any()
        if is_recent and len(months) > 5 and len(set(months % 12)) >= fewest_months:
            return date_format
    return None


def _with_decimals(text: pl.Series, decimals: int) -> pl.Series:
    """Restore the trailing zeros that a month such as 10.2020 lost when it became a number."""
    cell = pl.first()
    padded = (cell + "0" * decimals).str.extract(rf"^([0-9]+\.[0-9]{{{decimals}}})0*$")
    return text.to_frame().select(pl.coalesce(padded, cell)).to_series()


def _months(seconds: Array) -> NDArray[np.datetime64]:
    return (seconds // DAY).astype("datetime64[D]").astype("datetime64[M]")


def _century(seconds: Array) -> tuple[int | None, str | None]:
    """Return the earliest year that two digits can mean, and a warning about that guess.

    Both are None if the usual reading puts no date far in the future. Otherwise the years are kept
    in one run that starts in the past.
    """
    years = np.unique(_months(seconds).astype(np.int64) // 12 + 1970)
    latest = datetime.now(UTC).year + _YEARS_AHEAD
    if years[-1] <= latest:
        return None, None
    year_steps = np.diff(years, prepend=years[-1] - 100)
    start = int(years[year_steps.argmax()])
    start -= 100 * (start > latest)
    guess = (
        f"Years of two digits were read as {start} to {start + 100 - year_steps.max()}. If that is "
        "wrong, set `earliest_year`."
    )
    return start - min(int(year_steps.max()) // 2, _YEARS_AHEAD), guess


def _from_year(seconds: Array, earliest: int) -> Array:
    """Move each date by whole centuries into the hundred years that start at `earliest`."""
    months = _months(seconds)
    years = months.astype(np.int64) // 12 + 1970
    moved = months + 12 * ((years - earliest) % 100 + earliest - years)
    days = moved.astype("datetime64[D]") - months.astype("datetime64[D]")
    return np.asarray(seconds + days.astype(np.int64) * DAY)


def _without_zones(cells: Cells) -> tuple[Cells, pl.Series | None]:
    """Split cells into their local times and their zone names, such as Europe/Berlin."""
    if cells.text is None or not cells.text.str.contains(_NAMED_ZONE).any():
        return cells, None
    has_offset = cells.text.str.contains(r":[0-9.]+ ?(?:[+-][0-9]|Z)")
    zones = cells.text.str.extract(_NAMED_ZONE, 2).set(has_offset.fill_null(False), None)
    return replace(cells, text=cells.text.str.replace(_NAMED_ZONE, "$1")), zones


def _from_zones(seconds: Array, zones: pl.Series) -> Array:
    """Convert local times to UTC.

    An hour that occurs twice is read as the first, and one that summer time skips is unreadable.
    """
    frame = pl.DataFrame({"zone": zones, "local": pl.Series(seconds * 1e6, nan_to_null=True)})
    frame = frame.with_row_index().drop_nulls()
    for (zone,), rows in frame.group_by("zone"):
        local = rows["local"].cast(pl.Int64).cast(pl.Datetime("us"))
        try:
            utc = local.dt.replace_time_zone(str(zone), ambiguous="earliest", non_existent="null")
            seconds[rows["index"].to_numpy()] = utc.dt.epoch("us").to_numpy() / 1e6
        except pl.exceptions.PolarsError:
            seconds[rows["index"].to_numpy()] = np.nan
    return seconds


def _few_in_iso(cells: Cells, order: DateOrder | None) -> Dates | None:
    """Read a few ISO 8601 dates without the full grammar, which costs milliseconds a call."""
    if not cells.are_few or not all(map(_is_iso, texts := cells.as_list())):
        return None
    try:
        dates = [datetime.fromisoformat(text) for text in texts]
    except ValueError:
        return None
    values = np.array([(d - (_UTC_EPOCH if d.tzinfo else _EPOCH)).total_seconds() for d in dates])
    stated, offsets = list(map(datetime.utcoffset, dates)), None
    if stated.count(None) < len(stated):
        offsets = np.array([np.nan if east is None else east.total_seconds() for east in stated])
    return Dates(values, np.zeros(len(values), dtype=bool), order, offsets=offsets)


def normalised_text(cells: Cells) -> pl.Series:
    return measurements(cells.as_text()).str.replace_all(r"\s+", " ").alias("cell")


def _take_apart(text: pl.Series) -> pl.DataFrame:
    """Parse each cell into three date fields, what they show of their order, and a UTC time."""
    cell = pl.col("cell")
    if text.str.contains(_WEEK).any():
        week = cell.str.extract_groups(_WEEK).struct
        spelled = pl.concat_str(week[0], week[1], week[2].fill_null("1"), separator=" ")
        day = spelled.str.to_date("%G %V %u", strict=False)
        cell = pl.coalesce(day.cast(pl.String), cell).alias("cell")
    if (rare := text.filter(text.str.contains("|".join(_REWRITES)))).len():
        for pattern, common in _REWRITES.items():
            if rare.str.contains(pattern).any():
                cell = cell.str.replace(pattern, common)
        cell = cell.str.replace_all(" +", " ").str.strip_chars()
    parts = text.to_frame().lazy().select(cell.str.extract_groups(_DATE)).unnest("cell")

    first, middle, last = pl.col("first"), pl.col("middle"), pl.col("last")
    east = pl.col("east")
    direction = pl.when(east.str.starts_with("-")).then(-1).otherwise(1)
    offset = (
        pl.col("zone")
        .fill_null("z")
        .replace_strict(list(_ZONE_HOURS), list(map(float, _ZONE_HOURS.values())), default=None)
        * HOUR
        + _number(east).fill_null(0) * HOUR
        + _number(pl.col("east_minutes")).fill_null(0) * 60 * direction
    )
    clock = pl.when(pl.col("hour").is_null()).then(0.0).otherwise(clock_seconds())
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
        offset=pl.when(pl.col("zone").is_not_null() | east.is_not_null()).then(offset),
    ).collect()


def _number(text: pl.Expr) -> pl.Expr:
    return text.cast(pl.Float64, strict=False)


def clock_seconds() -> pl.Expr:
    hour, half = _number(pl.col("hour")), pl.col("half")
    hours = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + half.eq("p") * 12)
    minutes = _number(pl.col("minute")).fill_null(0)
    return (
        hours * HOUR + minutes * 60 + _number(pl.col("second").str.replace(",", ".")).fill_null(0)
    )


def _seconds(parts: pl.DataFrame, open_order: DateOrder) -> tuple[Array, Mask]:
    """Return each date in seconds since 1970, and a mask of those with a two-digit year."""
    order = parts["fixed_order"].fill_null(open_order)
    year_first, month_first = order.eq("ymd").to_numpy(), order.eq("mdy").to_numpy()
    first, middle, last, first_digits, last_digits = (
        parts[field].fill_null(0).to_numpy().astype(np.int64)
        for field in ("first", "middle", "last", "first_digits", "last_digits")
    )
    year = np.where(year_first, first, last)
    digits = np.where(year_first, first_digits, last_digits)
    year = year + (digits == 2) * np.where(year < USUAL_EARLIEST_YEAR % 100, 2000, 1900)
    month = np.where(month_first, first, middle)
    day = np.select([year_first, month_first], [last, middle], first)

    start = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (year >= 1000) & (month >= 1) & (month <= 12) & (date.astype(start.dtype) == start)
    seconds = date.astype(np.int64) * DAY + parts["time"].to_numpy()
    return np.where(exists, seconds, np.nan), digits == 2
