"""Each kind of fault in real files: its right reading, and its lookalike that must stay."""

import io
from datetime import UTC, datetime

import numpy as np
import pytest
import xlsxwriter

from app.tables import ReadOptions, from_arrays, parse_json, preview, read_file
from tests.app.tables.dressing import NAMES, PROSE, Document, clean_rows, summary
from tests.app.tables.shortcuts import (
    LIMITS,
    column_file,
    predict,
    records,
    refused,
    train,
    warns,
    workbook,
)

ROWS = clean_rows()
CLEAN = Document(ROWS).text()
Y = [row[3] for row in ROWS]
VARIED = [round(10 + 1.37 * i, 2) for i in range(20)]


def seconds(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


def test_every_skipped_line_is_named():
    body = [*ROWS[:5], "", *ROWS[5:9], NAMES, "# a pause", *ROWS[9:]]
    header = [NAMES, ["", "m", "kN", "t"]]
    file = Document(body, ["# one", "# two", "# three"], header, ["", *PROSE[:2]]).text()
    trained = train(file, "yield")
    assert trained.y.tolist() == Y
    assert warns(trained, "3 lines above", "lines 1 to 3", "'# one'")
    assert warns(trained, "units", "line 5", "'kN'")
    assert warns(trained, "2 lines of notes or names", "lines 16 and 17")
    assert warns(trained, "2 lines below", "lines 46 and 47")
    assert warns(predict(trained, file), "1 blank line", "line 11")


def test_comments_may_fill_many_blocks():
    file = "# the same long remark, over and over again, as some loggers write it\n" * 70_000
    assert train(file + CLEAN, "yield").y.tolist() == Y


def test_comments_above_aligned_numbers_are_no_header():
    numbers = Document([row[1:] for row in ROWS], header=[]).text(" ")
    assert train("# made by hand\n# on the second rig, in May\n" + numbers, None).y.tolist() == Y
    assert train("# made by hand\n" + numbers, "column_3").y.tolist() == Y


@pytest.mark.parametrize("first", ["#depth", "# depth"])
def test_a_commented_header_matches_with_or_without_its_mark(first):
    trained = train(Document([r[1:] for r in ROWS], header=[[first, "load", "y"]]).text())
    assert trained.encoding.names == ("depth", "load")
    assert predict(trained, [{first: 7, "load": 200}]).X.tolist() == [[7, 200]]


@pytest.mark.parametrize("tags", [["#1", "#2"], ["#ff0000", "#0000ff"], ["#red", "#blue"]])
def test_cells_that_start_with_a_hash_are_no_comments(tags):
    file = "tag,x,y\n" + "".join(f"{tags[i % 2]},{i}.5,{i * i}\n" for i in range(30))
    assert len(train(file).y) == 30


def test_a_tab_may_be_one_more_space():
    file = "".join(f'{y}   {depth}   {load}\t"{site} port"\n' for site, depth, load, y in ROWS)
    trained = train(file, "column_1")
    assert (trained.y.tolist(), trained.encoding.columns[2].kind) == (Y, "category")


def test_row_names_that_skip_are_left_out():
    file = Document([[3 * i + i % 2, *row] for i, row in enumerate(ROWS)]).text("\t")
    assert train(file, "yield").encoding.names == ("site", "depth", "load")


def test_the_levels_of_a_pandas_header_name_the_index_and_part_repeats():
    rows = "".join(f"2024-01-{i + 1:02},{i},{i * i},{i % 3}\n" for i in range(9))
    trained = train(",a,a,y\n,min,max,mean\nday,,,\n" + rows)
    assert trained.encoding.names == ("day", "a min", "a max")


@pytest.mark.parametrize("names", [["2019", "2020", "2021"], ["400.5", "401.0", "401.5"]])
def test_a_preview_finds_names_that_are_numbers(names):
    file = Document([[r[0], r[1], r[3], r[1]] for r in ROWS], header=[["site", *names]]).text()
    shown = preview(read_file(file.encode()), ReadOptions())
    assert ([column.name for column in shown.columns], shown.row_count) == (["site", *names], 36)
    assert warns(shown, "`header`")


def test_cells_that_spill_past_the_last_name_are_refused():
    with refused("ragged_rows", "line 2", "beyond the last named column, 'y'"):
        train("x,y,,\n1,5,2,25\n3,5,4,75\n6,5,7,15\n")
    with refused("ragged_rows", "line 3"):
        train("x,y,\n1.5,2.5,\n3,5,4.5\n6.5,7.5,\n")
    assert warns(train("x,y,\n1.5,2.5,3.5\n3.5,4.5,1.5\n"), "no name for 'column_3'")


def test_merged_cells_are_filled():
    with xlsxwriter.Workbook(output := io.BytesIO(), {"in_memory": True}) as book:
        book.add_worksheet("notes").merge_range("A1:A9", "About")
        sheet = book.add_worksheet("data")
        sheet.merge_range("C1:C2", "site")
        sheet.merge_range("D1:E1", "Readings")
        sheet.write_row("D2", ["x", "y"])
        for i in range(6):
            sheet.write(i + 2, 4, i)
        for first, last, site, x in ((3, 5, "Caen", 1.5), (6, 8, "Metz", 2.5)):
            sheet.merge_range(f"C{first}:C{last}", site)
            sheet.merge_range(f"D{first}:D{last}", x)
    trained = train(output.getvalue())
    assert trained.encoding.input_names == ("site = Caen", "x")
    assert trained.X.tolist() == [[1, 1.5]] * 3 + [[0, 2.5]] * 3


def test_arff():
    head = (
        "% about\n@RELATION r\n@attribute 'the site' {'Le Mans',Metz}\n@attribute grade {1,2,3}\n"
    )
    head += "@attribute y REAL\n\n@DATA\n% rows\n"
    trained = train(head + "'Le Mans', 1, 1.5\nMetz,2,2.5\n'Le Mans',?,3\nMetz,3,?\nMetz,2,4\n")
    site, grade = trained.encoding.columns
    assert (site.name, site.levels) == ("the site", ("Le Mans", "Metz"))
    assert (grade.kind, grade.missing, trained.y.tolist()) == ("category", 1, [1.5, 2.5, 3, 4])
    assert warns(trained, "line 12")
    with refused("unsupported_format", "sparse ARFF", status=415):
        train(head + "{0 Metz, 2 1.5}\n")


def test_summaries_are_named_and_a_real_total_stays():
    rows = [*ROWS[:7], ["Total Energies", 12.5, 300.25, 31.5], *ROWS[7:]]
    body = [*rows, summary("Total", rows), summary("Average", rows, np.mean)]
    trained = train(Document(body).text(), "yield")
    assert trained.y.tolist() == [row[3] for row in rows]
    assert warns(trained, "'Total' and 'Average' in rows 38 and 39")
    assert len(predict(trained, Document(body).text()).X) == len(body)


def test_a_total_under_a_column_of_years_and_one_that_is_stale():
    years = [[2000 + i, *row[1:]] for i, row in enumerate(ROWS)]
    assert train(Document([*years, summary("Total", ROWS)]).text(), "yield").y.tolist() == Y
    stale = train(Document([*ROWS, summary("Total", ROWS[3:])]).text(), "yield")
    assert len(stale.y) == 37
    assert warns(stale, "Kept row 37")


def test_chance_makes_no_summaries_of_small_counts():
    random = np.random.default_rng(0)
    health = random.choice(["poor", "average", "SD", None], 2000).tolist()
    counts = {name: random.poisson(1.5, 2000).tolist() for name in "aby"}
    assert len(train(records(health=health, **counts)).y) == 2000


@pytest.mark.parametrize(
    "code", [-999, -99.9, -9, 999.9, 9999, -32768, 1e20, "..", ":", "x", "n.d."]
)
def test_a_coded_missing_value_is_missing_in_training_and_later(code):
    trained = train(column_file([code, *VARIED, code]))
    [column] = trained.encoding.columns
    assert (column.missing, column.low, column.high) == (2, VARIED[0], VARIED[-1])
    assert warns(trained, "Read as missing values", "rows 1 and 22", "`missing_values`")
    assert predict(trained, [{"x": code}]).X.tolist() == [[column.typical, 1]]


@pytest.mark.parametrize(
    "values",
    [
        [*range(20, 100, 4), 99, 99],
        [*range(-1500, 900, 100), -999, -999],
        [-999, -999, *range(-950, 900, 100)],
        [199, 249, 299, 329, 349, 399, 999, 999],
        [0, 0, 0, *(1000 + x for x in VARIED)],
    ],
)
def test_a_true_value_among_like_ones_stays(values):
    assert train(records(x=values)).X[:, 0].tolist() == values


def test_missing_values_adds_marks_or_stops_the_guessing():
    rows = records(x=[-200, *VARIED, -200, -200], kind=["a", "b", "zz"] * 7 + ["a", "b"])
    assert warns(train(rows), "Kept as values", "'-200'", "`missing_values`")
    trained = train(rows, missing_values=("-200.0", "ZZ"))
    assert [column.missing for column in trained.encoding.columns] == [3, 7]
    later = predict(trained, [{"x": "-200", "kind": "zz"}])
    assert later.X.tolist() == predict(trained, [{"x": None, "kind": None}]).X.tolist()
    assert train(records(x=[-999, *VARIED, -999]), missing_values=()).X[0].tolist() == [-999]


def test_a_code_in_a_target_that_comes_apart():
    table = from_arrays([[x] for x in [*VARIED, 1, 2]], [*VARIED, -999, -999], None, LIMITS)
    assert train(table, None).y.tolist() == VARIED


@pytest.mark.parametrize("word", ["<0.5", "<LOD", "BDL"])
def test_measurements_mostly_below_a_limit_are_no_categories(word):
    with refused("unreadable_cells", f"'{word}'", "`missing_values`"):
        train(column_file([*VARIED[:5], *[word] * 25]))


@pytest.mark.parametrize(
    ("cell", "moment"),
    [
        *((cell, (2019, 4, 1)) for cell in ("Apr-19", "Apr '19", "2019 Apr", "2019M4", "04-2019")),
        *((cell, (2019, 4, 1)) for cell in ("Q2 2019", "2Q19", "Q2-19", "2019 Q2", "2019-W14")),
        ("2019-H2", (2019, 7, 1)),
        ("2020W013", (2020, 1, 1)),
        *((cell, (2024, 3, 25, 7)) for cell in ("20240325:0700", "20240325_070000")),
        ("2024-03-25 08:00:00 Europe/Berlin", (2024, 3, 25, 7)),
        ("2024-07-01 08:00 America/New_York", (2024, 7, 1, 12)),
        ("2024-07-01T08:00:00+02:00[Europe/Paris]", (2024, 7, 1, 6)),
    ],
)
def test_periods_and_zones(cell, moment):
    trained = train(column_file([cell, cell, "2001-01-01"]))
    assert trained.encoding.time.last == seconds(*moment)
    assert trained.X[0, 0] == predict(trained, [{"x": cell}]).X[0, 0]


@pytest.mark.parametrize("spelling", ["%m.%Y", "%Y.%m"])
def test_months_that_look_like_numbers(spelling):
    months = [datetime(2019 + i // 12, i % 12 + 1, 1, tzinfo=UTC) for i in range(24)]
    file = column_file([f"{month:{spelling}}" for month in months]).replace('"', "")
    for trained in (train(file), train(file, date_format=spelling)):
        assert trained.X[:, 0].tolist() == [month.timestamp() for month in months]
        assert predict(trained, f"x\n{months[21]:{spelling}}\n").X[0, 0] == months[21].timestamp()
    assert train(file, date_format="ymd").encoding.columns[0].kind == "number"


def test_years_of_two_digits_stay_together():
    file = column_file(["01/15/57", "03/20/68", "05/25/78"])
    for trained in (train(file), train(file, date_format="%m/%d/%y")):
        assert trained.X[:, 0].tolist() == [
            seconds(1957, 1, 15),
            seconds(1968, 3, 20),
            seconds(1978, 5, 25),
        ]
        assert warns(trained, "1957 to 1978", "`earliest_year`")
        assert predict(trained, [{"x": "01/15/60"}]).X[0, 0] == seconds(1960, 1, 15)
    assert train(file, earliest_year=2000).X[0, 0] == seconds(2057, 1, 15)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1 days 02:03:04", "-1 days +23:00:00", "2 days, 0:00:01"], [93784, -3600, 172801]),
        (["1-02:03:04", "1.02:03:05", "100:00:00"], [93784, 93785, 360000]),
        (["1:23.456", "0:59.5", "-0:01.5"], [83.456, 59.5, -1.5]),
        (["PT5M3S", "P1DT2H", "PT0.5S"], [303, 93600, 0.5]),
        (["5h 3m", "45m", "2 days, 4 hours"], [18180, 2700, 187200]),
        (["30 sec", "2 min", "1 hour"], [30, 120, 3600]),
        (["59:41", "1:00:01", "48:30"], [3581, 3601, 2910]),
        (["13:45", "09:10:30", "17:00"], [49500, 33030, 61200]),
    ],
)
def test_durations_as_input_and_as_target(cells, values):
    trained = train(column_file(cells))
    assert trained.X[:, 0].tolist() == pytest.approx(values)
    assert predict(trained, [{"x": cells[0]}]).X[0, 0] == pytest.approx(values[0])
    trained = train(records(x=[1, 2, 4], y=cells))
    assert trained.y.tolist() == pytest.approx(values)
    assert predict(trained, records(x=[1], y=cells[:1]), True).y[0] == pytest.approx(values[0])


def test_a_short_clock_says_how_it_was_read():
    file = column_file(["59:41", "48:30"])
    assert warns(train(file), "hours and minutes", "`%M:%S`")
    assert train(file, date_format="%M:%S").X[:, 0].tolist() == [3581, 2910]


def test_a_sheet_has_durations_past_a_day():
    with xlsxwriter.Workbook(output := io.BytesIO(), {"in_memory": True}) as book:
        sheet, style = book.add_worksheet(), book.add_format({"num_format": "[h]:mm:ss"})
        sheet.write_row(0, 0, ["x", "y"])
        sheet.write_column(1, 0, [0.5, 1.25, 3.0], style)
        sheet.write_column(1, 1, [1, 2, 4])
    assert train(output.getvalue()).X[:, 0].tolist() == [43200, 108000, 259200]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ([" $-   ", "$ (1,200.50)", "$3"], [0, -1200.5, 3]),
        (["- €", "(1.200,50) €", "3,5 €"], [0, -1200.5, 3.5]),
        (["(5.5)%", "(2%)", "1%"], [-0.055, -0.02, 0.01]),
        (["120.50 CR", "80.25 DR", "7.00"], [-120.5, 80.25, 7]),
    ],
)
def test_accounting_numbers(cells, values):
    trained = train(column_file(cells))
    assert trained.X[:, 0].tolist() == values
    assert predict(trained, [{"x": cells[0]}]).X[0, 0] == values[0]


@pytest.mark.parametrize(
    "text", ['{"a":1,"a":2}', '{"records":[{"t":"1:2","x":1,"x" :2}]}', '{"a":{"b":1,"\\u0062":2}}']
)
def test_a_repeated_key_is_refused(text):
    with refused("duplicate_key", "twice"):
        parse_json(text.encode())
    with refused("duplicate_key"):
        train('{"x":1,"y":2}\n' + text)


@pytest.mark.parametrize("target", ["load,yield", "load; yield", '["load", "yield"]', "load yield"])
def test_several_targets(target):
    with refused("unknown_column", "one target for each model"):
        train(CLEAN, target)


def test_one_row_is_too_few():
    with refused("too_few_rows", "too few rows"):
        train("x,y\n1,2\n")


def test_only_delimited_text_is_told_of_delimiter():
    with refused("unknown_column", "`delimiter`"):
        train("x:y\n1:2\n3:4\n")
    with pytest.raises(Exception, match=r"The table has 'x:y'\.$"):
        train(workbook(data=[["x:y"], [1], [2]]), "weight")


def test_a_table_that_is_mostly_words_starts_at_its_top():
    cards = [f"{rank},{suit}\n" for rank in [*range(2, 11), *"JQKA"] for suit in ("club", "spade")]
    shown = preview(read_file("".join(["rank,suit\n", *cards]).encode()), ReadOptions())
    assert (shown.row_count, shown.columns[0].name) == (26, "rank")
