"""Whatever arrives, the outcome is a finite matrix or a refusal."""

import contextlib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from app.tables import Encoding, ReadOptions, TableError, preview
from tests.app.tables.shortcuts import LIMITS, as_table, predict, records, train

CELLS = st.sampled_from(
    [
        *("", " ", "x", "y", "NA", "1", "-2.5", "1,5", "1.234", "007", "5%", "$3", "2 kg", "1e999"),
        *("true", "2025-01-31", "03/04/2025", "9999-99-99", "12:30", '"', '"a,b"', "#", "é", "\0"),
    ]
)
VALUES = CELLS | st.text(max_size=3) | st.sampled_from([None, True, 0, 1.5, 1e308, 2**63, [], {}])
SETTINGS = settings(max_examples=40, deadline=None, derandomize=True, database=None)
MODEL = train(records(x=[1, 2, 3]))


def check(rows):
    with contextlib.suppress(TableError):
        preview(as_table(rows, ReadOptions(), LIMITS), ReadOptions()).model_dump_json()
    with contextlib.suppress(TableError):
        assert np.isfinite(predict(MODEL, rows).X).all()
    with contextlib.suppress(TableError):
        trained = train(rows)
        assert np.isfinite(trained.X).all()
        assert Encoding.model_validate_json(trained.encoding.model_dump_json()) == trained.encoding
        assert np.isfinite(predict(trained, rows).X).all()


@SETTINGS
@given(
    st.sampled_from([[], [["x", "y"]], [["", "x", "y"]]]),
    st.lists(st.lists(CELLS, max_size=3), max_size=5),
    st.sampled_from(",;\t "),
)
def test_any_text(header, rows, delimiter):
    check("\n".join(map(delimiter.join, header + rows)))


@SETTINGS
@given(st.lists(VALUES, min_size=1, max_size=6))
def test_any_records(values):
    check(records(x=values))
