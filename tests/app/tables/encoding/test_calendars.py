"""The times that follow a table's own: its opening hours, its days of the month and its clock."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from app.serving.horizon import next_steps
from app.tables import ColumnChoices, Encoding, fit_encoding, from_records, read_file
from spgp_client._frames import as_columns
from spgp_client._parquet import write_parquet

DAY = 86400


def fitted(times, **choices):
    table = from_records([{"t": time, "y": float(i % 7)} for i, time in enumerate(times)])
    return fit_encoding(table, ColumnChoices(target="y", **choices))


def following(encoding, count):
    stored = Encoding.model_validate_json(encoding.model_dump_json())
    return next_steps(stored, count, None).labels["time"]


def iso(index):
    return [moment.isoformat() for moment in index]


def assert_goes_on(index, known, dropped=()):
    """The first `known` times, less some, must be followed by all the others."""
    encoding = fitted(iso(index[:known].delete(list(dropped)))).encoding
    ahead = pd.to_datetime(following(encoding, len(index) - known), utc=True)
    assert list(ahead) == list(pd.to_datetime(index[known:], utc=True))


def hours(weeks, is_open, freq="h", tz=None):
    index = pd.date_range(
        "2024-01-01", pd.Timestamp("2024-01-01") + pd.Timedelta(weeks=weeks), freq=freq, tz=tz
    )
    return index[is_open(index)]


def shop(index):
    return (index.hour >= 9) & (index.hour <= 17) & (index.day_of_week < 6)


CALENDARS = {
    "opening hours": (hours(8, shop), 4 * 54),
    "two weeks of opening hours": (hours(4, shop), 2 * 54),
    "ending at noon": (hours(8, shop), 4 * 54 + 4),
    "short Saturdays": (hours(8, lambda t: shop(t) & ((t.day_of_week < 5) | (t.hour < 13))), 200),
    "a lunch break": (hours(6, lambda t: shop(t) & (t.hour != 12), "15min"), 700),
    "every day's daytime": (hours(2, lambda t: (t.hour > 6) & (t.hour < 20)), 52),
    "Monday to Saturday": (hours(9, lambda t: t.day_of_week < 6, "D"), 30),
    "Sunday to Thursday": (hours(9, lambda t: ~t.day_of_week.isin([4, 5]), "D"), 30),
    "three days a week": (hours(12, lambda t: t.day_of_week.isin([0, 2, 4]), "D"), 20),
    "opening hours in a zone": (hours(16, shop, tz="Europe/Berlin"), 14 * 54),
    **{
        freq: (pd.date_range("2019-01-01", periods=60, freq=freq), 30)
        for freq in ("BMS", "BME", "BQS", "BQE", "WOM-2TUE", "WOM-3FRI", "LWOM-FRI", "SMS", "SME")
    },
    **{freq: (pd.date_range("2019-01-01", periods=60, freq=freq), 30) for freq in ("2W", "4W")},
    "the third working day": (
        pd.date_range("2019", periods=60, freq="BMS") + pd.offsets.BDay(2),
        30,
    ),
    "the 30th": (
        pd.DatetimeIndex([pd.Timestamp("2019-01-30") + pd.DateOffset(months=n) for n in range(50)]),
        26,
    ),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_horizon_keeps_to_the_tables_calendar(name):
    assert_goes_on(*CALENDARS[name])


@pytest.mark.parametrize("seed", range(5))
def test_missing_rows_neither_hide_a_calendar_nor_make_one_up(seed):
    rng = np.random.default_rng(seed)
    for index, known in (
        (hours(8, shop), 300),
        (pd.date_range("2024", periods=600, freq="h"), 400),
        (pd.date_range("2024", periods=90), 60),
        (pd.date_range("2019", periods=60, freq="BMS"), 40),
    ):
        assert_goes_on(index, known, np.flatnonzero(rng.random(known - 1) < 0.2))


@pytest.mark.parametrize("seed", range(5))
def test_a_table_that_lacks_most_of_its_times_steps_by_the_finest(seed):
    index = pd.date_range("2024", periods=700, freq="30min")
    assert_goes_on(index, 600, np.flatnonzero(np.random.default_rng(seed).random(599) < 0.7))


def test_an_outage_is_no_closure_and_one_open_sunday_is_no_habit():
    assert_goes_on(pd.date_range("2024", periods=500, freq="h"), 240, range(72, 120))
    index = hours(20, lambda t: t.day_of_week < 6, "D")
    assert following(fitted([*iso(index[:96]), "2024-02-04"]).encoding, 7) == [
        f"{day:%F}" for day in index[96:103]
    ]


def test_a_first_working_day_that_new_year_moved_is_still_in_step():
    firsts = pd.date_range("2016-01-01", "2020-01-01", freq="BMS")
    moved = [day + pd.offsets.BDay() if day.day_of_year == 1 else day for day in firsts]
    assert following(fitted(iso(moved)).encoding, 2) == ["2020-02-03", "2020-03-02"]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", "Australia/Sydney"])
@pytest.mark.parametrize(
    ("freq", "known"), [("D", 200), ("B", 150), ("MS", 14), ("ME", 14), ("W", 30)]
)
def test_local_midnights_do_not_slip_when_the_clock_changes(zone, freq, known):
    index = pd.date_range("2023-01-01", periods=3 * known, freq=freq, tz=zone)
    assert following(fitted(iso(index[:known])).encoding, 2 * known) == iso(index[known:])


@pytest.mark.parametrize("freq", ["h", "24h"])
def test_steps_of_elapsed_time_go_on_through_a_change_of_the_clock(freq):
    index = pd.date_range("2023-03-20", "2024-04-03", freq=freq, tz="Europe/Berlin")
    known = len(index) // 10
    assert following(fitted(iso(index[:known])).encoding, len(index) - known) == iso(index[known:])


def as_parquet(frame, writer):
    if writer == "client":
        return write_parquet(as_columns(frame)[0], len(frame)).getvalue()
    dates = pl.Series("t", frame["t"].dt.to_pydatetime().tolist())
    pl.DataFrame([dates, pl.Series("y", frame["y"].tolist())]).write_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "form", ["client", "polars", "%F %T Europe/Berlin", "%FT%T%z[Europe/Berlin]"]
)
def test_a_named_zone_tells_of_changes_that_the_table_has_not_seen(form):
    index = pd.date_range("2024-01-01", "2024-04-10", tz="Europe/Berlin")
    frame = pd.DataFrame({"t": index[:60], "y": np.arange(60) % 7})
    content = (
        frame.to_csv(index=False, date_format=form).encode()
        if "%" in form
        else as_parquet(frame, form)
    )
    encoded = fit_encoding(read_file(content), ColumnChoices(target="y"))
    assert following(encoded.encoding, len(index) - 60) == iso(index[60:])
    assert_array_equal(encoded.encoding.encode(read_file(content)).X, encoded.rows.X)


def test_the_inputs_follow_the_local_clock_however_an_instant_is_written():
    index = pd.date_range("2023-01-01", periods=400, tz="America/New_York")
    encoded, plain = fitted(iso(index)), fitted(iso(index.tz_localize(None)))
    assert_array_equal(encoded.rows.X, plain.rows.X)
    assert encoded.rows.described == plain.rows.described
    assert encoded.rows.described[0].is_date
    spellings = ["2024-07-01T00:00:00-04:00", "2024-07-01T04:00:00Z", "2024-07-01", "1 Jul 2024"]
    expected = plain.encoding.encode(from_records([{"t": "2024-07-01"}])).X[0]
    for cells in [[text] for text in spellings] + [spellings, spellings * 300]:
        X = encoded.encoding.encode(from_records([{"t": text} for text in cells])).X
        assert (expected == X).all()


def test_one_offset_holds_for_good_and_a_later_change_draws_a_warning():
    encoding = fitted(iso(pd.date_range("2024-01-01", periods=60, tz="Europe/Berlin"))).encoding
    assert following(encoding, 123)[-1] == "2024-07-01T00:00:00+01:00"
    assert encoding.encode(from_records([{"t": "2024-07-01T00:00:00Z"}])).warnings == []
    [warning] = encoding.encode(from_records([{"t": "2024-07-01T00:00:00+02:00"}])).warnings
    assert "If the clock has changed, train again" in warning


def test_dates_from_several_places_stay_in_utc():
    index = pd.date_range("2024-01-01", periods=60, tz="UTC")
    zones = ["Asia/Tokyo", "America/Chicago"] * 30
    encoding = fitted(
        [t.tz_convert(z).isoformat() for t, z in zip(index, zones, strict=True)]
    ).encoding
    assert following(encoding, 1) == ["2024-03-01"]


def test_a_blank_date_leaves_its_row_out_wherever_rows_have_a_target():
    days = iso(pd.date_range("2024-01-01", periods=30))
    for choices in ({}, {"time": "t"}):
        encoded = fitted([*days[:4], "", *days[5:]], **choices)
        assert encoded.warnings == ["Left out 1 row with no time 't': row 5."]
        assert (len(encoded.rows), following(encoded.encoding, 1)) == (29, ["2024-01-31"])
    later = from_records([{"t": "NA", "y": 1}, {"t": "2024-02-01", "y": 2}])
    labelled = encoded.encoding.encode_labelled(later)
    assert (labelled.rows.y.tolist(), labelled.rows.number.tolist()) == ([2], [2])
    assert labelled.warnings == ["Left out 1 row with no time 't': row 1."]


def test_a_date_that_is_often_blank_stays_an_ordinary_input():
    days = [day if i % 3 else None for i, day in enumerate(iso(pd.date_range("2024", periods=30)))]
    encoded = fitted(days)
    assert (len(encoded.rows), encoded.encoding.time) == (30, None)
    assert "Forecasting is off: the date 't' is missing in 10 of 30 rows" in encoded.warnings[0]
    assert len(fitted(days, time="t").rows) == 20
