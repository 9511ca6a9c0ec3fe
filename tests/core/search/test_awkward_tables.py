import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from core.data.rows import Rows
from core.errors import InvalidProblemError
from core.options import FitOptions
from core.search.training import train
from tests.core.cases import score, wavy_rows

pytestmark = pytest.mark.trials

seeds = st.integers(0, 2**16)
# One seed is no simpler than another, so there is nothing to shrink.
seeded = settings(max_examples=2, deadline=None, derandomize=True, phases=[Phase.generate])
exact_and_sparse = pytest.mark.parametrize("keep_rows", [True, False], ids=["exact", "sparse"])


def fit(X, y, **fields):
    return train(Rows(X, y), FitOptions(**{"effort": "fast", "max_iterations": 15} | fields))


def with_outliers(X, y):
    X[:2, 0], y[2:4] = [1e9, -1e7], [1e6, -1e8]
    return X, y


AWKWARD = {
    "noise-free": lambda X, y: (X, 2 * X[:, 0]),
    "repeated rows": lambda X, y: (np.tile(X[:10], (8, 1)), np.tile(y[:10], 8)),
    "identical columns": lambda X, y: (X[:, [0, 0, 0, 2]], y),
    "two distinct rows": lambda X, y: (np.sign(X[:, :1]), y),
    "more columns than rows": lambda X, y: (X.reshape(6, -1), y[:6]),
    "a handful of rows": lambda X, y: (X[:3], y[:3]),
    "one unusual target": lambda X, y: (X, np.eye(len(y))[0]),
    "outliers": with_outliers,
    "extreme units": lambda X, y: (X * [1e300, 1e-300, 1], y * 1e90),
}


@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"keep_rows": False},
        {"objective": "vfe"},
        {"method": "spgp-dr-hs", "pseudo_inputs": 30, "dimensions": 1, "regularize": False},
        {"method": "spgp-pca"},
        {"method": "exact"},
    ],
    ids=["auto", "auto-sparse", "auto-neighbours", "dr-hs", "pca", "exact"],
)
@seeded
@given(seed=seeds)
def test_awkward_tables_give_finite_means_and_positive_variances(kind, fields, seed):
    X, y = AWKWARD[kind](*wavy_rows(80, seed=seed))
    model, report = fit(X, y, max_iterations=7, **fields)
    prediction = model.predict(np.vstack([X, 3 * X]))
    assert np.isfinite([prediction.mean, prediction.variance]).all()
    assert (prediction.variance > 0).all()
    assert sum(report.relevance) == pytest.approx(1)


@exact_and_sparse
def test_a_noise_free_target_is_interpolated(keep_rows):
    model, _ = fit(*wavy_rows(150, inputs=1, noise=0), keep_rows=keep_rows, max_iterations=None)
    X, y = wavy_rows(50, inputs=1, seed=1, noise=0)
    assert np.median(np.abs(model.mean(X) - y)) < 1e-3


def test_fewer_distinct_rows_than_pseudo_inputs_is_said():
    _, report = fit(*AWKWARD["repeated rows"](*wavy_rows()), pseudo_inputs=50)
    assert "lowered from 50 to 10" in " ".join(report.warnings)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda X, y: (X, 0 * y + 4), "constant_target"),
        (lambda X, y: (0 * X, y), "constant_inputs"),
        (lambda X, y: (X[:2], y[:2]), "too_few_rows"),
        (lambda X, y: (X, y * 1e200), "target_too_large"),
    ],
)
def test_a_table_with_nothing_to_learn_is_refused(change, code):
    with pytest.raises(InvalidProblemError) as refusal:
        fit(*change(*wavy_rows()))
    assert refusal.value.code == code


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}, {"method": "spgp-dr"}])
def test_a_constant_column_has_no_effect_later(fields):
    X, y = wavy_rows()
    X[:, 1] = 7.0
    model, _ = fit(X, y, **fields)
    changed = X.copy()
    changed[:, 1] = np.linspace(-1e300, 1e300, len(y))
    assert_array_equal(model.covariance(changed), model.covariance(X))
    assert_array_equal(model.mean(changed), model.mean(X))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"keep_rows": False},
        {"objective": "vfe"},
        {"method": "spgp-dr-hs"},
        {"method": "spgp-pca"},
    ],
    ids=["auto", "auto-sparse", "auto-neighbours", "dr-hs", "pca"],
)
@seeded
@given(seed=seeds)
def test_units_and_offsets_change_only_the_units_of_the_answer(fields, seed):
    X, y = wavy_rows(80, seed=seed)
    X[:, 1], y = np.exp(X[:, 1]), np.exp(y)  # skewed, so that the warps take part
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-8, 8, size=4)
    offset = unit * rng.uniform(-1000, 1000, size=4)
    X_other, y_other = X * unit[:3] + offset[:3], y * unit[3] + offset[3]

    def predicted(X, y, zero):
        """A bound at 0 is found only where 0 is, so it is given."""
        bound = {} if "method" in fields else {"target_min": zero, "target_max": 1e100}
        return fit(X, y, **fields, **bound, max_iterations=7)[0].predict(X)

    first, second = predicted(X, y, 0.0), predicted(X_other, y_other, offset[3])
    assert_allclose((second.mean - offset[3]) / unit[3], first.mean, atol=1e-6)
    assert_allclose(second.variance / unit[3] ** 2, first.variance, rtol=1e-5)


@exact_and_sparse
@pytest.mark.parametrize("shape", [(40, 20), (300, 5)])
@seeded
@given(seed=seeds)
def test_pure_noise_gives_the_mean_and_honest_intervals(shape, keep_rows, seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=shape[0])
    model, report = fit(rng.normal(size=shape), y, keep_rows=keep_rows)
    prediction = model.predict(rng.normal(size=(2000, shape[1])))
    assert np.sqrt(np.mean((prediction.mean - y.mean()) ** 2)) < 0.15
    assert 0.85 < score(prediction, rng.normal(y.mean(), y.std(), 2000)).coverage < 0.95
    assert "no better than predicting the mean" in " ".join(report.warnings)


def test_one_outlying_input_does_not_hide_the_other_rows():
    X, y = wavy_rows(150, inputs=1)
    X[0] = 1e12
    assert not any("lowered" in warning for warning in fit(X, y, pseudo_inputs=20)[1].warnings)


def test_a_projection_wider_than_the_inputs_rank_stays_moderate():
    X, y = AWKWARD["identical columns"](*wavy_rows())
    model, _ = fit(X, y, method="spgp-dr", dimensions=4, regularize=False, max_iterations=1)
    assert np.abs(model.members[0].process.predictor.hyper.input_map.weights).max() < 10


@exact_and_sparse
def test_a_target_that_varies_only_in_the_held_out_rows_still_trains(keep_rows):
    X = np.arange(10.0)[:, None]
    model, _ = fit(X, np.array([0.0] * 8 + [-1, 1]), holdout="last", keep_rows=keep_rows)
    assert 0.05 < model.predict(X).variance.mean() < 2


@pytest.mark.parametrize("keep_rows", [True, False])
def test_a_surprise_among_the_held_out_rows_widens_the_variance_only_once(keep_rows):
    X, y = wavy_rows(400, inputs=1, noise=0.001)
    y[-1] += 1.0
    model, _ = fit(X, y, holdout="last", objective="vfe", noise_function=False, keep_rows=keep_rows)
    assert np.median(model.predict(X).variance) < 20 / len(y)


def test_a_clear_signal_in_a_few_rows_is_not_given_up_for_the_mean():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(20, 3))
        y = 1.5 * X[:, 0] + rng.normal(size=20)
        model, _ = fit(X, y, max_iterations=None)
        assert np.mean((model.mean(X) - 1.5 * X[:, 0]) ** 2) < 0.5 * np.var(1.5 * X[:, 0])


def test_an_exact_line_can_be_appended_to_and_sampled_near_the_data_and_far_from_it():
    X = np.random.default_rng(0).normal(size=(50, 2))
    model, _ = fit(X, 2 * X[:, 0], max_iterations=None)
    draws = model.append(Rows(X, 2 * X[:, 0])).samples(np.vstack([X, [[1e300, 0]] * 5]), 3, seed=0)
    assert_allclose(draws[:, :50], np.tile(2 * X[:, 0], (3, 1)), atol=1e-3)
