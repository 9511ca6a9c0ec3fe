from dataclasses import replace

import numpy as np
import pytest

from tests.core import tables
from tests.core.cases import score
from tests.core.tables import trained

ROWS = tables.plain(100)


@pytest.mark.parametrize(("size", "are_counts"), [(4, True), (20_000, False)])
def test_small_integers_are_counts_and_prices_that_happen_to_be_whole_are_not(size, are_counts):
    model, report = trained(replace(ROWS, y=np.rint(size * np.exp(0.4 * ROWS.y))))
    draws = model.samples(ROWS.X[:5], 20, seed=0)
    assert report.shape.whole == (draws == np.rint(draws)).all() == are_counts


def test_a_fraction_on_a_model_of_integers_has_a_density_like_that_of_the_integers_beside_it():
    y = np.rint(8 * np.exp(0.4 * ROWS.y))
    prediction = trained(replace(ROWS, y=y))[0].predict(ROWS.X)
    below, between, above = (prediction.log_density(y + step) for step in (0.0, 0.5, 1.0))
    assert prediction.is_integer
    assert np.isfinite(between).all()
    assert (between > np.minimum(below, above) - 0.1).all()
    assert score(prediction, y + 0.5).nlpd == pytest.approx(-between.mean())
