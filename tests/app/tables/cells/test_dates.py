from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from tests.app.tables.shortcuts import column_file, predict, records, refused, train

MOMENTS = [datetime(2025, 4, 3, 15, 30, tzinfo=UTC), datetime(2024, 12, 25, 0, 5, tzinfo=UTC)]


def seconds(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
        *("%m/%d/%y", "%d.%m.%y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%A, %d %B %Y", "%d%b%Y"),
        *("%Y年%m月%d日", "%Y-%m", "%b %Y", "%m/%Y", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%d/%m/%Y, %H:%M:%S", "%Y%m%dT%H%M%S", "%a %b %d %H:%M:%S %Y"),
        "%a, %d %b %Y %H:%M:%S GMT",
    ],
)
def test_spellings(spelling):
    cells = [moment.strftime(spelling) for moment in MOMENTS]
    expected = [datetime.strptime(c, spelling).replace(tzinfo=UTC).timestamp() for c in cells]
    trained = train(column_file(cells))
    assert trained.X[:, 0].tolist() == expected
    assert predict(trained, [{"x": cells[0]}]).X.tolist() == [expected[:1]]


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-04-03T15:30:00Z", "2025-04-03T17:30:00+02:00", "2025-04-03 17:30:00.000+02"),
        *("2025-04-03 12:00:00 -0330", "2025-04-03 15:30 UTC", "April 3rd, 2025 at 11:30 am EDT"),
        *("2025-04-03T17:30+02:00[Europe/Paris]", "Thu Apr 03 2025 17:30:00 GMT+0200 (CEST)"),
        *("2025-04-03 17:30:00 +0200 CEST", "2025-04-03 15:00:00-00:30"),
    ],
)
def test_zones_name_the_same_instant(cell):
    trained = train(records(x=["2025-01-01", "2025-02-01"]))
    assert predict(trained, [{"x": cell}]).X.tolist() == [[MOMENTS[0].timestamp()]]


def test_an_ambiguous_order_asks_for_date_format():
    text = column_file(["03/04/2025", "05/06/2025"])
    with refused("ambiguous_date", "'x'", "'03/04/2025'", "`date_format`"):
        train(text)
    for day_first in ("%d/%m/%Y", "dmy", "DD/MM/YYYY"):
        assert train(text, date_format=day_first).X[0, 0] == seconds(2025, 4, 3)
    assert train(text, date_format="%m/%d/%Y").X[0, 0] == seconds(2025, 3, 4)


def test_one_row_keeps_the_training_order():
    row = [{"x": "03/04/2025"}]
    day_first, month_first = (train(records(x=[x, "01/02/2025"])) for x in ("25/3/25", "3/25/25"))
    assert predict(day_first, row).X[0, 0] == seconds(2025, 4, 3)
    assert predict(month_first, row).X[0, 0] == seconds(2025, 3, 4)
    assert predict(day_first, row, date_format="mdy").X[0, 0] == seconds(2025, 3, 4)
    with refused("unreadable_cells", "dmy"):
        predict(day_first, [{"x": "03/25/2025"}])
    with refused("ambiguous_date"):
        predict(train(records(x=["2025-01-01", "2025-02-01"])), row)


def test_another_date_column_settles_the_order():
    trained = train(records(a=["03/04/2025", "05/06/2025"], b=["04/13/2025", "05/20/2025"]))
    assert trained.X[0].tolist() == [seconds(2025, 3, 4), seconds(2025, 4, 13)]


def test_date_format_reads_what_is_not_detected_and_is_kept():
    trained = train("x,z,y\n20250403,1,1\n20250501,20,2\n", date_format="%Y%m%d")
    assert trained.X[0].tolist() == [seconds(2025, 4, 3), 1]
    trained = train(records(x=["2025|093", "2025|100"]), date_format="%Y|%j")
    assert predict(trained, [{"x": "2025|093"}]).X[0, 0] == seconds(2025, 4, 3)


@pytest.mark.parametrize("bad", ["2025-02-30", "2025-13-01", "soon", "2025-01-01 10:00 XYZ", 45000])
def test_a_cell_that_is_no_date_is_an_error(bad):
    good = [f"2025-01-{day:02}" for day in range(1, 9)]
    with refused("unreadable_cells", "row 9", "`date_format`"):
        train(records(x=[*good, bad]))
    with refused("unreadable_cells", "row 1"):
        predict(train(records(x=good)), [{"x": bad}])


def test_version_numbers_are_no_dates():
    assert train(records(x=["1.2.10", "1.3.11"] * 2)).encoding.columns[0].kind == "category"


def test_times_of_day():
    trained = train(records(x=["00:30", "1:45:30 PM", "12 am", "23:00"]))
    assert trained.X[:, 0].tolist() == [1800, 49530, 0, 82800]
    assert trained.encoding.columns[0].seasons == ("day",)


@pytest.mark.parametrize(
    ("step", "count", "seasons"),
    [
        (timedelta(hours=1), 20, ()),
        (timedelta(hours=1), 100, ("day",)),
        (timedelta(hours=5), 100, ("day", "week")),
        (timedelta(days=1), 100, ("week",)),
        (timedelta(days=1), 730, ("week", "year")),
        (timedelta(days=7), 100, ("year",)),
        (timedelta(days=365), 30, ()),
    ],
)
def test_seasons_are_those_that_the_span_supports(step, count, seasons):
    trained = train(records(x=[str(datetime(2001, 1, 1) + i * step) for i in range(count)]))
    assert trained.encoding.columns[0].seasons == seasons
    assert trained.X.shape[1] == 1 + 2 * len(seasons)


def test_a_season_repeats_and_a_gap_is_marked():
    days = [str(date(2025, 1, 1) + timedelta(days=i)) for i in range(30)]
    X = train(records(x=[*days, *[None] * 3])).X
    np.testing.assert_allclose(X[:23, 2:], X[7:30, 2:], atol=1e-11)
    assert len(np.unique(X[:7, 2:], axis=0)) == 7
    assert X[-1].tolist() == [np.median(X[:30, 0]), 1, 0, 0]
