import gc
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from spgp_client import Client, InputError, SPGPRegressor, _in_process
from tests.support.live import environment
from tests.support.stand_in import dead_url

_REPEATS = "A weight scales a row's noise, and a copy of a row is not taken for new evidence."
CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": _REPEATS,
    "check_sample_weight_equivalence_on_sparse_data": _REPEATS,
}


@pytest.fixture(scope="module")
def table(houses):
    X = houses.drop(columns="price").assign(sold=pd.date_range("2024-01-01", periods=80)[::-1])
    X.iloc[3, 0] = np.nan
    return X, houses["price"]


@pytest.fixture(scope="module")
def fitted(service, table):
    return SPGPRegressor(service.url, method="exact", holdout="random").fit(*table)


@pytest.mark.trials
@parametrize_with_checks([SPGPRegressor()], expected_failed_checks=lambda _: CANNOT_APPLY)
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_a_frame_with_text_dates_and_gaps_gets_what_the_service_answers(client, fitted, table):
    X, y = table
    assert fitted.score(X, y) > 0.9
    rows = X[:5]
    direct = client.predict(fitted.model_, rows, interval=0.8)
    mean, sd = fitted.predict(rows, return_std=True)
    _, covariance = fitted.predict(rows, return_cov=True)
    np.testing.assert_allclose([mean, sd**2], [direct.mean, direct.variance])
    np.testing.assert_allclose(np.diag(covariance), direct.variance)
    ends = np.column_stack([direct.lower, direct.upper])
    np.testing.assert_allclose(fitted.predict_interval(rows, 0.8), ends)
    np.testing.assert_allclose(fitted.predict_quantiles(rows, [0.1, 0.9]), ends)


def test_it_predicts_once_its_server_has_gone_and_its_pickle_does_not_grow(fitted, table):
    with dead_url() as nowhere:
        moved = pickle.loads(pickle.dumps(fitted)).set_params(url=nowhere)
        size = len(pickle.dumps(moved))
        np.testing.assert_array_equal(moved.predict(table[0]), fitted.predict(table[0]))
        assert len(pickle.dumps(moved)) == size
        with pytest.raises(InputError, match="interval"):
            moved.predict_interval(table[0], 1.5)


@pytest.mark.parametrize("obstacle", ["only the client is installed", "a lower limit"])
def test_its_server_answers_what_this_process_cannot(fitted, table, obstacle, monkeypatch):
    _, expected = fitted.predict(table[0], return_cov=True)
    if obstacle == "a lower limit":
        monkeypatch.setenv("SPGP_MAX_JOINT_ROWS", "2")
    else:
        monkeypatch.setattr(_in_process, "has_server", lambda: False)
    _, covariance = pickle.loads(pickle.dumps(fitted)).predict(table[0], return_cov=True)
    np.testing.assert_allclose(covariance, expected, rtol=1e-6)


def test_a_refit_predicts_with_the_new_model(service):
    regressor, X = SPGPRegressor(service.url, method="exact"), np.arange(20.0)[:, None]
    for level in (0, 100):
        mean = regressor.fit(X, level + np.sin(X[:, 0])).predict(X).mean()
        assert mean == pytest.approx(level, abs=1)


def test_weights_and_groups_reach_the_fit(service):
    x = np.linspace(0, 1, 60)[:, None]
    is_wrong, batches = np.arange(60) % 2 == 1, np.arange(60) // 6
    y = x[:, 0] + 5 * is_wrong + np.random.default_rng(0).normal(0, 0.05, 60)
    regressor = SPGPRegressor(service.url, method="exact").fit(x, y, 1.0 - is_wrong, batches)
    assert regressor.predict([[0.5]], groups=[4]) == pytest.approx([0.5], abs=0.1)
    assert "group" in regressor.model_.report["validation"]["description"]
    with pytest.raises(InputError, match="shape"):
        regressor.fit(x, y, groups=batches[:5])


def test_its_models_leave_the_server_with_it(service, client):
    regressor, X = SPGPRegressor(service.url, method="exact"), np.arange(20.0)[:, None]
    first = regressor.fit(X, np.sin(X[:, 0])).model_.name
    for _ in range(2):
        regressor.fit(X, np.cos(X[:, 0]))
        gc.collect()
    assert first not in [model.name for model in client.models()]


def test_a_first_fit_that_fails_leaves_it_unfitted(service, table):
    regressor = SPGPRegressor(service.url, method="no such method")
    with pytest.raises(InputError):
        regressor.fit(*table)
    with pytest.raises(NotFittedError):
        regressor.predict(table[0])


def test_a_refit_that_fails_leaves_the_earlier_fit(fitted, table):
    before, expected = dict(vars(fitted)), fitted.predict(table[0])
    with pytest.raises(InputError):
        fitted.fit(np.arange(20.0)[:, None], ["not a number"] * 20, groups=np.arange(20) // 4)
    assert vars(fitted).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(fitted).items())
    np.testing.assert_array_equal(fitted.predict(table[0]), expected)


@pytest.mark.faults
def test_its_model_leaves_the_server_when_the_program_ends(run_program, client):
    code = """
        import tempfile
        folder = tempfile.TemporaryDirectory()  # so that finalisers run last at exit
        import multiprocessing, os
        from spgp_client import SPGPRegressor

        def fit():
            X, y = [[x] for x in range(20)], [x + x % 2 for x in range(20)]
            kept.append(SPGPRegressor(os.environ["SPGP_URL"], method="exact").fit(X, y))
            print(kept[-1].model_.name, flush=True)

        kept = []
        fit()
        child = multiprocessing.get_context("fork").Process(target=fit)
        child.start()
        child.join()
    """
    parents, childs = run_program(code)
    assert {parents, childs} & {model.name for model in client.models()} == set()


@pytest.mark.trials
def test_it_works_in_a_pipeline_on_several_processes():
    X = np.random.default_rng(0).uniform(-2, 2, (90, 2))
    pipeline = make_pipeline(StandardScaler(), SPGPRegressor())
    assert cross_val_score(pipeline, X, np.sin(X[:, 0]) + X[:, 1], cv=3, n_jobs=2).min() > 0.99


@pytest.mark.trials
def test_its_pickle_predicts_in_a_new_process(table, tmp_path):
    regressor, rows = SPGPRegressor().fit(*table), table[0][:3]
    (tmp_path / "saved").write_bytes(pickle.dumps((regressor, rows)))
    code = "import pickle; model, X = pickle.load(open('saved', 'rb')); print(*model.predict(X))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment())
    np.testing.assert_allclose(list(map(float, printed.split())), regressor.predict(rows))


def test_a_pickled_client_connects_afresh_and_holds_no_key_from_the_environment(
    service, model, monkeypatch
):
    monkeypatch.setenv("SPGP_API_KEY", "sesame")
    with Client(service.url, retries=1) as client:
        saved = pickle.dumps(client)
    assert b"sesame" not in saved
    with pickle.loads(saved) as copy:
        assert copy.model(model).reference == model.reference


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array])
def test_a_sparse_matrix_is_taken_unless_it_is_huge(client, kind):
    X = np.maximum(np.random.default_rng(0).normal(size=(30, 2)), 0)
    model = client.train(kind(X), X.sum(axis=1), method="exact")
    np.testing.assert_allclose(client.predict(model, kind(X)).mean, X.sum(axis=1), atol=0.05)
    with pytest.raises(InputError, match="once dense"):
        client.predict(model, kind((10**5, 10**5)))
