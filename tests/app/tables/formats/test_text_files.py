import gzip

import numpy as np
import pytest

from app.tables import ReadOptions, read_file
from app.tables.formats import charsets
from tests.app.tables.shortcuts import LIMITS, predict, refused, train, warns

CLEAN = "size,city,y\n1250.5,Orléans,10\n80.25,Lyon,20\n-3,Orléans,30\n47,Lyon,40\n12,Lyon,50\n"
X = [[1250.5, 0], [80.25, 1], [-3, 0], [47, 1], [12, 1]]
Y = [10, 20, 30, 40, 50]
HEADER, *BODY = CLEAN.splitlines()
SEMICOLONS = CLEAN.replace(",", ";")


def lines(*parts):
    return "\n".join(parts) + "\n"


def in_quotes(line):
    return '"' + line.replace(",", '","') + '"'


FORMS = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "gzipped utf-16 tabs": gzip.compress(CLEAN.replace(",", "\t").encode("utf-16")),
    **{
        charset: CLEAN.encode(charset)
        for charset in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "mac roman": CLEAN.encode("mac_roman"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "aligned": lines(*("".join(f"{c:>10}" for c in line.split(",")) for line in [HEADER, *BODY])),
    "aligned decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1250", "1.250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "all quoted": lines(*map(in_quotes, [HEADER, *BODY])),
    "spaces after delimiters": CLEAN.replace(",", ", "),
    "spaces round quotes": lines(*(in_quotes(x).replace(",", " , ") for x in [HEADER, *BODY])),
    "case and spaces": CLEAN.replace("size,city,y", " Size ,CITY,Y").replace("Lyon", " LYON ", 1),
    "decomposed accents": CLEAN.replace("é", "e\u0301", 1),
    "title": "Flats sold in 2024\n" + CLEAN,
    "title with commas": "Flats, all of them\n\n" + CLEAN,
    "padded title": "Flats,,\n,,\n" + CLEAN,
    "export details": "Exported,2024-01-31,\nRows,5,\n,,\n" + CLEAN,
    "comments": "# source: a, b, c\n# made in 2024\n" + CLEAN,
    "group names": "flat,flat,sale\n" + CLEAN,
    "units that are signs": lines(HEADER, "-,,$", *BODY),
    "units and signs": lines(HEADER, "%,,EUR", *BODY),
    "units": lines(HEADER, "m²,,EUR", *BODY),
    "numpy header": "# " + CLEAN,
    "numpy header with spaces": "# " + CLEAN.replace(",", " "),
    "blank lines": lines("", HEADER, "", BODY[0], "   ", *BODY[1:], "", ""),
    "bare delimiters below": CLEAN + ",,\n,,\n",
    "trailing empty columns": CLEAN.replace("\n", ",,\n"),
    "trailing delimiter on data": lines(HEADER, *(line + "," for line in BODY)),
    "trailing delimiter on header": lines(HEADER + ",", *BODY),
    "leading empty column": lines(*("," + line for line in [HEADER, *BODY])),
    "pandas index": lines("," + HEADER, *(f"{i},{x}" for i, x in enumerate(BODY))),
    "saved pandas index": lines("Unnamed: 0," + HEADER, *(f"{i},{x}" for i, x in enumerate(BODY))),
    "r row names": lines(in_quotes(HEADER), *(f'"{3 * i}",{x}' for i, x in enumerate(BODY))),
    "printed frame": lines(HEADER, *(f"{i},{x}" for i, x in enumerate(BODY))).replace(",", "  "),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_trains_and_predicts_as_the_clean_file(form):
    trained = train(form)
    assert trained.X.tolist() == X
    assert trained.y.tolist() == Y
    assert predict(train(CLEAN), form).X.tolist() == X


def test_a_clean_file_has_no_warnings():
    assert train(CLEAN).warnings == []


def test_what_is_skipped_or_guessed_is_said():
    assert warns(train(FORMS["title"]), "Skipped 1 line")
    assert warns(train(FORMS["units"]), "units", "m²")
    assert warns(train(FORMS["cp1252"]), "cp1252", "`encoding`")
    assert warns(train(FORMS["pandas index"]), "unnamed index")


@pytest.mark.parametrize(
    ("charset", "cities"),
    [
        ("cp1252", ["Köln", "São Paulo", "Besançon"]),
        ("cp1250", ["Łódź", "Białystok", "Gdańsk"]),
        ("cp1251", ["Москва", "Казань", "Новосибирск"]),
        ("cp932", ["東京都", "さいたま市", "大阪府"]),
    ],
)
def test_code_pages_are_detected(charset, cities):
    text = "city,y\n" + "".join(f"{city},{i}\n" for i, city in enumerate(cities * 2))
    assert set(train(text.encode(charset)).encoding.columns[0].levels) == set(cities)


def test_encoding_overrides_the_guess_and_a_model_knows_its_own_words():
    trained = train("city,y\nAş,1\nAş,2\nBar,3\n".encode("cp1254"), encoding="cp1254")
    assert trained.encoding.columns[0].levels == ("Aş", "Bar")
    assert predict(trained, "city\nAş\n".encode("cp1254")).X.tolist() == [[1]]


def test_quoted_fields_hold_delimiters_quotes_and_line_ends():
    trained = train('kind,y\n"a, ""b""",1\n"c\nd",2\n"a, ""b""",3\n')
    assert trained.encoding.columns[0].levels == ('a, "b"', "c\nd")


def test_a_quote_inside_a_bare_field_is_a_character():
    trained = train('pipe,y\n5" steel,1\n6" steel,2\n5" steel,3\n')
    assert trained.encoding.columns[0].levels == ('5" steel', '6" steel')
    assert trained.y.tolist() == [1, 2, 3]


def test_aligned_columns_may_hold_spaces():
    trained = train("home town   y\nNew York    1\nLyon        2\nNew York    3\n")
    assert trained.encoding.input_names == ("home town = New York",)


def test_a_file_without_a_header_loses_no_row():
    trained = train(lines(*BODY), target=None)
    assert (trained.X.tolist(), trained.y.tolist()) == (X, Y)
    assert warns(trained, "no header", "column_3")
    assert predict(trained, lines(*BODY)).X.tolist() == X
    assert predict(train(CLEAN), "47,Lyon\n").X.tolist() == [[47, 1]]


def test_a_sparse_first_row_of_data_is_no_title():
    assert train(",,,1\n1,2,3,2\n4,5,7,3\n", target="column_4").y.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "target", "header"),
    [
        ("850,852,y\n1.5,2.5,1\n3.5,4.5,2\n", "y", None),
        ("0,1,2\n1.5,2.5,1\n3.5,4.5,2\n", "2", None),
        ("2020,2021,2022\n1.5,2.5,1\n3.5,4.5,2\n", "2022", None),
        ("7,8,9\n1.5,2.5,1\n3.5,4.5,2\n", "9", True),
    ],
)
def test_names_may_be_numbers(text, target, header):
    assert train(text, target, header=header).X.tolist() == [[1.5, 2.5], [3.5, 4.5]]


def test_a_target_that_equals_a_first_value_does_not_make_a_header():
    with refused("unknown_column", "no header"):
        train("1.5,2.5,3\n3.5,4.5,7\n5.5,6.5,8\n", target="3")


def test_delimiter_overrides_the_guess():
    assert train("x:y\n1:2\n3:4\n", delimiter=":").X.tolist() == [[1], [3]]
    assert train("x\ty\n1\t2\n3\t4\n", delimiter="tab").X.tolist() == [[1], [3]]


def test_a_single_column_is_not_split():
    trained = train("living area,y\n1.5,1\n2.5,2\n")
    assert predict(trained, "living area\n1.5\n").X.tolist() == [[1.5]]
    assert predict(trained, "living area\n1,5\n", decimal=",").X.tolist() == [[1.5]]
    assert predict(train("x;y\n1,5;1\n2,5;2\n"), "x\n1,5\n2\n").X.tolist() == [[1.5], [2]]
    with refused("ragged_rows", "line 2", "`decimal`"):
        predict(trained, "living area\n1,5\n")


def test_a_row_of_gaps_keeps_its_place():
    assert predict(train(CLEAN), "size,city\n1,Lyon\n,\n2,Lyon\n").X[:, 0].tolist() == [1, 47, 2]
    lone = train("x,y\n1,1\n2,2\n3,3\n")
    assert predict(lone, 'x\n5\n\n6\n""\n\n').X[:, 0].tolist() == [5, 2, 6, 2]


def test_a_bad_first_row_is_not_taken_for_a_header_or_units():
    with refused("unreadable_cells", "'abc' in row 1 (line 2)"):
        predict(train(CLEAN), "size,city\nabc,Lyon\n1,Lyon\n2,Lyon\n")


@pytest.mark.parametrize(("row", "fields"), [("1,Lyon", 2), ("1,Lyon,2,3", 4), ("1,Lyon,2,,x", 5)])
@pytest.mark.parametrize("place", [0, 2, 5])
def test_a_ragged_row_is_named(row, fields, place):
    with refused("ragged_rows", f"line {place + 2} has {fields} fields", "3 columns"):
        train(lines(HEADER, *BODY[:place], row, *BODY[place:]))


def test_rows_that_are_all_too_long_are_ragged():
    with refused("ragged_rows", "line 2"):
        train("x,y\n1,5,7\n2,5,9\n3,25,4\n")


def test_an_open_quote_swallows_no_rows():
    with refused("broken_quotes", "Line 3"):
        train(CLEAN.replace("Lyon", '"Lyon', 1))


def test_duplicate_names_are_refused_but_case_may_tell_columns_apart():
    with refused("duplicate_columns", "'x'"):
        train("x,x ,y\n1,2,3\n4,5,6\n")
    trained = train("t,T,y\n1,2,3\n4,5,6\n")
    assert predict(trained, "T,t\n7,8\n").X.tolist() == [[8, 7]]
    with refused("missing_column", "'T'"):
        predict(trained, "t,z\n7,8\n")


@pytest.mark.parametrize("text", ["", "\ufeff", " \n\n", "x,y\n", "x,y\n,\n"])
def test_a_file_without_rows_is_refused(text):
    with refused("empty_table"):
        train(text)


@pytest.mark.parametrize(
    "content",
    [np.random.default_rng(0).bytes(2000), b"\0" * 100, b"%PDF-1.7 x", b"<html><table></table>"],
    ids=["noise", "zeros", "pdf", "html"],
)
def test_other_files_are_refused(content):
    with refused("unsupported_format", status=415):
        train(content)


def test_a_stray_byte_in_utf8_is_located():
    with refused("undecodable_text", "Line 7", "`encoding`"):
        train(CLEAN.encode() + b"1,N\xeemes,2\n")


@pytest.mark.parametrize(
    "field",
    [{"delimiter": ";;"}, {"decimal": "x"}, {"encoding": "zlib"}, {"date_format": "soon"}],
    ids=str,
)
def test_a_senseless_override_is_named(field):
    with refused("invalid_field", f"`{next(iter(field))}`"):
        ReadOptions(**field)


def test_blocks_join_into_the_same_table(monkeypatch, tmp_path):
    rows = [f'{i}.5,"a\nb",{100 + i % 2},{i}' for i in range(60)] + ['"1,234.5",c,007,60']
    path = tmp_path / "table.csv"
    path.write_text(lines("x,note,code,y", *rows), newline="\r\n")
    monkeypatch.setattr(charsets, "BLOCK_BYTES", 101)
    table = read_file(path, ReadOptions(), LIMITS)
    trained = train(table)
    assert trained.X[:, 0].tolist() == [i + 0.5 for i in range(60)] + [1234.5]
    assert trained.encoding.columns[2].levels == ("100", "101", "007")
    assert table.lines[-1] == 122
