"""The dates of a country's holidays, and each row's distance from them.

A model stores the dates, so only training reads the `holidays` package.
"""

import difflib
import re
import warnings
from collections import defaultdict
from datetime import date
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from app.tables.cells.dates import DAY
from app.tables.encoding.stored import Lookups, Stored
from app.tables.errors import TableError
from app.tables.messages import listed_names, quoted
from core.numerics.arrays import Array, Mask

if TYPE_CHECKING:
    from holidays import HolidayBase

Year = Annotated[int, Field(ge=1, le=9999)]

_YEARS_AHEAD = 30
_REACH_DAYS, _REACH_STEPS = 10, 3
_EASTER_WEEKEND = range(-3, 2)  # in days from Easter Sunday
_EPOCH = date(1970, 1, 1)
# A lunar date is "estimated" until it is announced, and a bridging day names the day it replaces.
_PASSING_NOTES = re.compile(r" \(estimated\)|, estimated| from [0-9/.-]+(?=\))")


class Holiday(Stored):
    name: str
    days: tuple[Annotated[int, Field(ge=-(10**7), le=10**7)], ...] = Field(
        min_length=1, description="Its dates, in days since 1970."
    )

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if (np.diff(self.days) <= 0).any():
            raise ValueError("a holiday's dates must be in order")
        return self


class Holidays(Stored):
    """The holidays that fell within a table's span. Each is one input."""

    place: str = Field(description="The country, or the country and region, such as `DE-BY`.")
    first_year: Year
    last_year: Year
    reach: float = Field(gt=0, description="The days at which a distance is clipped.")
    named: tuple[Holiday, ...]

    def inputs(self, seconds: Array) -> list[Array]:
        """Return the days since each holiday's nearest date, which are negative before it."""
        days, arrays = seconds // DAY, self._lookups.arrays
        return [
            (days - dates[midpoints.searchsorted(days)]).clip(-self.reach, self.reach)
            for dates, midpoints in zip(arrays[::2], arrays[1::2], strict=True)
        ]

    def are_unknown(self, seconds: Array) -> Mask:
        """Mark the dates that lie outside the years whose holidays are stored."""
        start = (date(self.first_year, 1, 1) - _EPOCH).days * DAY
        end = ((date(self.last_year, 12, 31) - _EPOCH).days + 1) * DAY
        return (seconds < start) | (seconds >= end)

    @cached_property
    def _lookups(self) -> Lookups:
        """Each holiday's dates, followed by the midpoints between them."""
        dates = [np.array(holiday.days, np.float64) for holiday in self.named]
        return Lookups([part for days in dates for part in (days, (days[:-1] + days[1:]) / 2)])


def fit_holidays(place: str, first: float, last: float, step_seconds: float) -> Holidays:
    """Look up the holidays of a table whose local dates run from `first` to `last`."""
    import holidays

    country, region = find_place(place)
    known = holidays.country_holidays(country)
    first_year, last_year = (_year(seconds) for seconds in (first, last))
    last_year = min(last_year + _YEARS_AHEAD, max(known.end_year, last_year), 9999)
    # The last days of the year before are the nearest to the first days of the table's.
    years = range(max(first_year - 1, known.start_year), min(last_year, known.end_year) + 1)
    dates = _dates_by_name(known, country, region, years)
    named = []
    for name, found in sorted((dates | _easter(dates, years)).items()):
        days = sorted((day - _EPOCH).days for day in found)
        if any(first // DAY <= day <= last // DAY for day in days):
            named.append(Holiday(name=name, days=tuple(days)))
    return Holidays(
        place=f"{country}-{region}" if region else country,
        first_year=min(max(first_year, known.start_year), last_year),
        last_year=min(last_year, max(known.end_year, first_year)),
        reach=max(_REACH_DAYS, _REACH_STEPS * step_seconds / DAY),
        named=tuple(named),
    )


def find_place(place: str) -> tuple[str, str | None]:
    """Return the codes of a country and its region, or refuse a place that is not known."""
    import holidays
    from holidays.registry import COUNTRIES

    asked, _, region = (part.strip() for part in place.replace("_", "-").partition("-"))
    codes = {code: entry[1] for entry in COUNTRIES.values() for code in entry[1:]}
    if (country := codes.get(asked.upper())) is None:
        names = {name.replace("_", " "): entry[1] for name, entry in COUNTRIES.items()}
        hint = _nearest(asked, names | codes) or "Give a code such as 'US' or 'DE-BY'."
        raise _unknown(place, f"which names no country by its ISO 3166 code. {hint}")
    if not region:
        return country, None
    known = holidays.country_holidays(country)
    regions = {code.upper(): code for code in known.subdivisions}
    if region.upper() in regions:
        return country, regions[region.upper()]
    spellings = {**known.subdivisions_aliases, **regions}
    hint = _nearest(region, {name: f"{country}-{code}" for name, code in spellings.items()})
    choices = listed_names(known.subdivisions, 60) if regions else "none"
    raise _unknown(place, f"but {country} has no such region. It has {choices}. {hint}".strip())


def _nearest(asked: str, codes: dict[str, str]) -> str:
    by_key = {name.casefold(): code for name, code in codes.items()}
    close = difflib.get_close_matches(asked.casefold()[:60], by_key, 3, 0.6)
    close = [asked.casefold()] if asked.casefold() in by_key else close
    suggested = dict.fromkeys(quoted(by_key[name]) for name in close)
    return f"Did you mean {' or '.join(suggested)}?" if close else ""


def _unknown(place: str, cause: str) -> TableError:
    return TableError("unknown_holidays", f"`holidays` is {quoted(place)}, {cause}")


def _year(seconds: float) -> int:
    return min(
        int(np.datetime64(int(seconds), "s").astype("datetime64[Y]").astype(int)) + 1970, 9999
    )


def _dates_by_name(
    known: "HolidayBase", country: str, region: str | None, years: range
) -> dict[str, set[date]]:
    import holidays

    # Without a language, the names would follow the server's locale.
    language = "en_US" if "en_US" in known.supported_languages else known.default_language
    with warnings.catch_warnings(action="ignore"):  # of years that a lunar calendar lacks
        found = holidays.country_holidays(country, region, years, expand=False, language=language)
    dates = defaultdict(set)
    for day in found:
        for name in found.get_list(day):
            dates[_PASSING_NOTES.sub("", name)].add(day)
    return dict(dates)


def _easter(dates: dict[str, set[date]], years: range) -> dict[str, set[date]]:
    """Return Easter Sunday, unless a holiday already marks that weekend.

    It is the Orthodox one where Christmas is kept in January alone.
    """
    from dateutil.easter import EASTER_ORTHODOX, EASTER_WESTERN, easter

    western = {year: easter(year, EASTER_WESTERN) for year in years}
    orthodox = {year: easter(year, EASTER_ORTHODOX) for year in years}
    for found in dates.values():
        for sundays in (western, orthodox) if 2 * len(found) > len(years) else ():
            distances = {(day - sundays[day.year]).days for day in found if day.year in years}
            if distances <= set(_EASTER_WEEKEND):
                return {}
    christmases = {d.month for name, found in dates.items() if "Christmas" in name for d in found}
    sundays = orthodox if christmases == {1} else western
    return {"Easter Sunday": set(sundays.values())} if years else {}
