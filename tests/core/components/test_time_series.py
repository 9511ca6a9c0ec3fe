import numpy as np
from numpy.testing import assert_allclose

from core.components.time_series.component import TimeSeries
from core.likelihoods.gaussian import Gaussian
from tests.core import members, tables


def test_a_plain_series_takes_rows_in_two_parts_exactly_as_it_does_at_once():
    rows = tables.series(90)
    model, X = tables.trained(rows[:70])[0], rows.X[-10:] + 8
    once, in_parts = model.append(rows[70:]), model.append(rows[70:77]).append(rows[77:])
    assert_allclose(in_parts.mean(X), once.mean(X), rtol=1e-9)
    assert_allclose(in_parts.covariance(X), once.covariance(X), rtol=1e-7, atol=1e-9)
    assert (once.predict(X).variance < model.predict(X).variance).all()


def test_on_any_base_appending_in_two_parts_moves_the_mean_by_little_of_its_spread():
    for model, (_, later, X, _) in members.cases(TimeSeries, Gaussian):
        once, in_parts = model.append(later).predict(X), model.append(later[:7]).append(later[7:])
        assert (np.abs(in_parts.mean(X) - once.mean) < 0.15 * np.sqrt(once.variance)).all()
