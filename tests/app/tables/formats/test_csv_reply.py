import csv
import io

import numpy as np
import pytest

from app.tables import write_csv


def read(content):
    return list(csv.reader(io.StringIO(content.decode())))


def test_numbers_keep_their_sign_and_digits():
    values = np.array([-1 / 3, 1e-300, 2.0])
    header, *rows = read(write_csv({"mean": values, "note": ["a,b", 'say "é"', "x\ny"]}))
    assert header == ["mean", "note"]
    assert [float(row[0]) for row in rows] == values.tolist()
    assert [row[1] for row in rows] == ["a,b", 'say "é"', "x\ny"]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "\tx"])
def test_text_is_never_a_formula(text):
    assert read(write_csv({text: [text]})) == [["'" + text], ["'" + text]]


def test_a_kept_negative_number_is_no_formula_and_stays_as_it_is():
    assert read(write_csv({"depth": ["-1", "-2.5e3"]})) == [["depth"], ["-1"], ["-2.5e3"]]


def test_nor_where_a_spreadsheet_splits_at_semicolons():
    assert read(write_csv({"a;=1+1": np.zeros(1)}))[0] == ["a;'=1+1"]
