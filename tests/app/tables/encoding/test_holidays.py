"""The inputs that `holidays` adds to a table's time."""

import sys

import numpy as np
import pytest

from app.jobs.tasks import TASK, TrainTask
from app.tables import ColumnChoices, Encoding, TableError, fit_encoding, from_records
from core.options import FitLimits, FitOptions


def fitted(place, first="2021-01-01", count=3 * 365, step=1, suffix="", **choices):
    days = (np.datetime64(first) + step * np.arange(count)).astype(str)
    table = from_records([{"t": day + suffix, "y": i % 5} for i, day in enumerate(days)])
    return fit_encoding(table, ColumnChoices(target="y", holidays=place, **choices))


def distances(encoding, holiday, *dates):
    X = encoding.encode(from_records([{"t": date} for date in dates])).X
    return X[:, encoding.input_names.index(f"t (days from {holiday})")].tolist()


def names(encoded):
    return [holiday.name for holiday in encoded.encoding.holidays.named]


def test_each_holiday_is_an_input_of_the_signed_days_from_its_nearest_date(monkeypatch):
    encoded = fitted("US")
    kinds = [given.kind for given in encoded.rows.described]
    assert kinds == ["number"] * 5 + ["holiday"] * len(names(encoded))
    assert {given.column for given in encoded.rows.described} == {0}
    assert {"Christmas Day", "Christmas Day (observed)", "Easter Sunday"} <= set(names(encoded))

    monkeypatch.setitem(sys.modules, "holidays", None)  # a stored model needs no package
    stored = Encoding.model_validate_json(encoded.encoding.model_dump_json())
    dates = ["2030-11-01", "2030-11-27", "2030-11-28T23:00", "2030-12-01", "2031-01-01"]
    assert distances(stored, "Thanksgiving Day", *dates) == [-10, -1, 0, 3, 10]
    assert distances(stored, "Easter Sunday", "2038-04-25", "2053-04-05") == [0, -1]
    assert distances(stored, "Christmas Day", "2021-01-01") == [7]


def test_a_queued_job_keeps_what_its_inputs_are():
    encoded = fitted("US")
    task = TASK.validate_json(TrainTask.of(encoded, FitOptions(), FitLimits()).model_dump_json())
    assert task.described == encoded.rows.described
    assert task.described[0].is_date


def test_a_distance_reaches_three_steps_and_goes_by_the_local_date():
    weekly = fitted("US", count=150, step=7).encoding
    assert distances(weekly, "Christmas Day", "2024-12-05", "2024-11-01") == [-20, -21]
    eastern = fitted("US", suffix="T22:00:00-05:00").encoding
    assert distances(eastern, "Christmas Day", "2024-12-26T03:00:00Z") == [0]


def test_only_holidays_within_the_tables_span_are_inputs():
    assert names(fitted("de-by", "2024-12-01", 40)) == [
        *("Christmas Day", "Epiphany", "New Year's Day", "Second Day of Christmas")
    ]
    assert "has no effect" in fitted("US", "2024-08-01", 20).warnings[0]
    assert "has no effect" in fitted("US", "2200-01-01", 400).warnings[0]


def test_easter_is_added_only_where_no_holiday_marks_it():
    assert "Easter Sunday" not in names(fitted("DE"))
    assert "Easter Sunday" not in names(fitted("GR"))
    assert distances(fitted("RU").encoding, "Easter Sunday", "2024-05-05") == [0]


def test_an_estimated_date_belongs_to_its_holiday():
    named = {holiday.name: holiday for holiday in fitted("TR").encoding.holidays.named}
    assert not any("estimated" in name for name in named)
    assert max(named["Eid al-Fitr"].days) > (2052 - 1970) * 365.25


def test_a_date_beyond_the_stored_years_draws_a_warning():
    encoding = fitted("US").encoding
    assert encoding.encode(from_records([{"t": "2053-12-31"}])).warnings == []
    [warning] = encoding.encode(from_records([{"t": "2054-01-01"}])).warnings
    assert "the holidays of 2021 to 2053 only" in warning


@pytest.mark.parametrize(
    ("place", "hint"),
    [
        ("Germany", "Did you mean 'DE'?"),
        ("United States", "Did you mean 'US'?"),
        ("DE-Bayern", "Did you mean 'DE-BY'?"),
        ("DE-XX", "'BY'"),
        ("utils", "names no country"),
        ("", "names no country"),
    ],
)
def test_an_unknown_place_is_refused_with_suggestions(place, hint):
    with pytest.raises(TableError) as caught:
        fitted(place, count=20)
    assert (caught.value.code, hint in caught.value.detail) == ("unknown_holidays", True)


def test_holidays_need_dates_and_the_method_auto():
    table = from_records([{"t": i, "y": i % 3} for i in range(20)])
    for time, cause in ((None, "has no time"), ("t", "holds numbers")):
        with pytest.raises(TableError, match=cause):
            fit_encoding(table, ColumnChoices(target="y", time=time, holidays="US"))
    with pytest.raises(TableError, match="needs the method `auto`"):
        fit_encoding(table, ColumnChoices(target="y", holidays="US"), coded=False)
