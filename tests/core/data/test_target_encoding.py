from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal

from core.data.rows import UNSEEN, Input, Rows
from core.data.target_encoding import encoded_from

FIT, HELD_OUT = np.arange(300), np.arange(300, 400)


def categorised():
    """A number and a category, whose encoding is the target itself. The last level is held out."""
    rng = np.random.default_rng(0)
    x, codes = rng.normal(size=400), np.append(np.arange(395) % 30, np.full(5, 30))
    y = x + 2 * np.sin(codes) + 0.3 * rng.normal(size=400)
    described = (Input(0), Input(1, "summary"), Input(1, "level"))
    return Rows(np.column_stack([x, y, codes]), y, described)


def test_a_folds_encoding_follows_its_own_targets_and_never_the_held_out_ones():
    rows = categorised()
    y = np.append(rows.y[FIT], -50 * rows.y[HELD_OUT])
    changed = replace(rows, X=np.column_stack([rows.X[:, 0], y, rows.X[:, 2]]), y=y)
    encoded, _ = encoded_from(rows, FIT)
    assert_array_equal(encoded_from(changed, FIT)[0].X, encoded.X)
    known = HELD_OUT[:-5]
    assert np.corrcoef(encoded.X[known, 1], np.sin(rows.X[known, 2]))[0, 1] > 0.9


def test_a_level_that_only_held_out_rows_have_is_unseen():
    encoded, unseen = encoded_from(categorised(), FIT)
    assert encoded.X[-5:, 1:].tolist() == [[0.0, UNSEEN]] * 5
    assert unseen[-5:, 1:].all()
    assert unseen.sum() == 10
