import pytest

from tests.app.tables.shortcuts import column_file, predict, records, refused, train, warns


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1e3", "-2.5E-2", "+.5", "7.", "1.0D+02"], [1000, -0.025, 0.5, 7, 100]),
        (["1.234", "5.678"], [1.234, 5.678]),
        (["1,234", "999"], [1234, 999]),
        (["1,234,567.5", "12,34,567"], [1234567.5, 1234567]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1 234,5", "2\u00a0000", "3\u202f000,25"], [1234.5, 2000, 3000.25]),
        (["1'234.50", "2’000"], [1234.5, 2000]),
        (["$1,200.50", "-$3", "$-4", "($5.25)", "$ (6)", "7"], [1200.5, -3, -4, -5.25, -6, 7]),
        (["12,5 €", "1.200 €"], [12.5, 1200]),
        (["EUR 5", "EUR 6.5"], [5, 6.5]),
        (["12.5%", "7 %", "0"], [0.125, 0.07, 0]),
        (["−1.5", "(2)", "3-", "４２"], [-1.5, -2, -3, 42]),
        (["1.5 kg", "20 kg"], [1.5, 20]),
        (["01", "02", "01", "12"], [1, 2, 1, 12]),
        (["001", "002", "003"], [1, 2, 3]),
        (["1700000000000000000", "1800000000000000000"], [1.7e18, 1.8e18]),
    ],
    ids=lambda cells: str(cells[0]),
)
def test_spellings(cells, values):
    trained = train(column_file(cells))
    assert trained.X[:, 0].tolist() == values
    for cell, value in zip(cells, values, strict=True):
        assert predict(trained, [{"x": cell}]).X.tolist() == [[value]]


def test_the_target_is_read_like_any_number():
    assert train('x,y\n1,"$1,200"\n2,$950\n').y.tolist() == [1200, 950]


def test_an_ambiguous_mark_asks_for_decimal():
    text = column_file(["1.234", "950"], ";")
    with refused("ambiguous_decimal", "'x'", "'1.234' in row 1", "`decimal`"):
        train(text)
    assert train(text, decimal=",").X[:, 0].tolist() == [1234, 950]
    assert train(text, decimal=".").X[:, 0].tolist() == [1.234, 950]
    with refused("ambiguous_decimal"):
        train(column_file(["1,234", "5,678"], "\t"))


def test_other_columns_settle_the_mark():
    assert train("x;y\n1.234;0,5\n950;1,5\n").X[:, 0].tolist() == [1234, 950]
    assert train("x;y\n1.234;0.5\n950;1.5\n").X[:, 0].tolist() == [1.234, 950]
    assert train('x,y\n1.234,"0,5"\n950,"1,5"\n').X[:, 0].tolist() == [1234, 950]


def test_one_row_keeps_the_training_mark():
    german = train("x;z;y\n1.200;1;0,5\n950,5;2;1\n2.000;4;2\n")
    assert predict(german, "x;z\n1.234;1\n").X.tolist() == [[1234, 1]]
    assert predict(german, [{"x": "1,234", "z": 1}]).X.tolist() == [[1.234, 1]]
    assert predict(german, [{"x": 1.234, "z": 1}]).X.tolist() == [[1.234, 1]]
    assert predict(german, "x,z\n1.234,0.5\n").X.tolist() == [[1.234, 0.5]]


def test_the_training_range_settles_a_file_of_another_dialect():
    trained = train("x,z,y\n1000.5,1,1\n2000,2,2\n")
    assert predict(trained, "x;z\n1.234;1\n").X.tolist() == [[1234, 1]]


@pytest.mark.parametrize(
    "marker", ["", " ", "NA", "n/a", "NaN", "null", "NULL", "None", "-", "?", ".", "#N/A", "\\N"]
)
def test_a_missing_value_takes_the_median_and_an_indicator(marker):
    trained = train(column_file(["1", marker, "2", "9"]))
    assert trained.X.tolist() == [[1, 0], [2, 1], [2, 0], [9, 0]]
    assert trained.encoding.input_names == ("x", "x is missing")
    assert warns(trained, "'x' (1)")


@pytest.mark.parametrize("bad", ["abc", "1O", "<5", "inf", "-Infinity", "1e999", "5k", "5%", "1,5"])
def test_a_few_unreadable_cells_are_an_error(bad):
    cells = [f"{i}.5" for i in range(20)]
    cells[6] = cells[11] = bad
    with refused("unreadable_cells", "'x'", "rows 7 and 12 (lines 8 and 13)", "`categorical`"):
        train(column_file(cells))
    assert train(column_file(cells), categorical=["x"]).encoding.columns[0].kind == "category"


@pytest.mark.parametrize(
    "cells",
    [["$5", "€6", "$7", "€8"], ["1.5 kg", "300 g", "2 kg", "20 g"], ["0.5", "<LOD", "1.5", "<LOD"]],
)
def test_amounts_never_become_categories_unasked(cells):
    with refused("unreadable_cells"):
        train(column_file(cells * 2 if "<LOD" in cells else cells))


def test_numbers_among_many_words_are_categories_with_a_warning():
    trained = train(column_file(["2", "3", "more", "many"] * 3))
    assert trained.encoding.columns[0].kind == "category"
    assert warns(trained, "mixes numbers", "'more'")


@pytest.mark.parametrize(
    "levels", [["2WD", "4WD"], ["1 room", "2 rooms", "3 rooms"], ["1st", "2nd"]]
)
def test_words_that_start_with_digits_are_categories(levels):
    assert train(column_file(levels * 4)).encoding.columns[0].kind == "category"


def test_later_rows_must_be_numbers_in_the_same_unit():
    trained = train(records(x=["1.5 kg", "2 kg", "4 kg"]))
    assert predict(trained, [{"x": 3}, {"x": "3 KG"}]).X.tolist() == [[3], [3]]
    for bad in ("3 g", "heavy", [3], True):
        with refused("unreadable_cells", "'x'"):
            predict(trained, [{"x": bad}])


def test_a_new_percent_sign_is_pointed_out():
    assert warns(predict(train(records(x=[10, 20])), [{"x": "12%"}]), "0.12")


def test_an_input_that_would_overflow_is_refused():
    with refused("input_too_large", "'x'"):
        train(records(x=[1.0, -1e308, 1e308]))


@pytest.mark.parametrize("levels", [["4", "f", "r"], ["12", "14", "1A", "2B", "M10", "C7"]])
def test_levels_that_happen_to_be_digits_are_no_mixture(levels):
    assert train(column_file(levels * 5)).warnings == []
