"""`load` answers as a server does, in the caller's process, and leaves that process alone."""

import gzip
import io
import pickle
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from spgp_client import ApiError, InputError, NoAnswerError, SpgpError, _forks, _in_process, load
from tests.spgp_client.test_forks import FORKED

RELEASED = Path(__file__).parents[1] / "compatibility" / "format_2"
ROWS = {"size": [30.5, None, 900.0], "city": ["Lyon", "Lille", "Metz"]}
RECORDS = [dict(zip(ROWS, row, strict=True)) for row in zip(*ROWS.values(), strict=True)]
CSV = b"size;city\n30,5;Lyon\n;Lille\n900;Metz\n"
EVERYTHING = {
    "outputs": ["mean", "variance", "latent_variance", "covariance", "mean_gradient"],
    "interval": 0.9,
    "quantiles": [0.1, 0.5],
    "below": [200],
    "samples": 2,
    "seed": 1,
}


@pytest.fixture(scope="module")
def file(client, model, tmp_path_factory):
    path = tmp_path_factory.mktemp("exported") / "houses.npz"
    client.export_model(model, path)
    return path


@pytest.fixture(scope="module")
def loaded(file):
    return load(file)


def assert_same(found, expected):
    assert found.warnings == expected.warnings
    pd.testing.assert_frame_equal(found.to_pandas(), expected.to_pandas(), rtol=1e-9)


@pytest.mark.parametrize(
    ("data", "fields"),
    [
        (pd.DataFrame(ROWS, index=["a", "b", "c"]), EVERYTHING),
        (pl.LazyFrame(ROWS), {"keep": "city"}),
        (RECORDS, EVERYTHING | {"keep": ["size"]}),
        ([["Lyon", np.float64(30)]], {"columns": ["city", "size"]}),
        (CSV, {"keep": "size", "interval": "0.5", "missing_values": [900]}),
        (ROWS, {"batch_rows": 2}),
    ],
)
def test_it_answers_and_warns_as_the_server_does(client, model, loaded, data, fields):
    found = loaded.predict(data, **fields)
    assert (found.model, found.version) == ("houses", 1)
    assert_same(found, client.predict(model, data, **fields))


def test_it_reads_a_path_and_an_open_file(loaded, tmp_path):
    (path := tmp_path / "rows.csv.gz").write_bytes(gzip.compress(CSV))
    assert_same(loaded.predict(path), loaded.predict(io.BytesIO(CSV)))


def test_it_forecasts_as_the_server_does(client, name, tmp_path):
    packed = RELEASED / "kinds" / "several_series.npz.gz"
    (path := tmp_path / "series.npz").write_bytes(gzip.decompress(packed.read_bytes()))
    assert_same(
        load(path).predict(horizon=3), client.predict(client.import_model(name, path), horizon=3)
    )


@pytest.mark.parametrize(
    ("data", "fields"),
    [
        ({"size": [1.0]}, {}),
        ([{"size": "big", "city": "Lyon"}], {}),
        (RECORDS, {"interval": 2}),
        (RECORDS, {"interval": "0.5"}),
        (ROWS, {"intervall": 0.5}),
        (ROWS, {"keep": "id"}),
        (ROWS, {"horizon": 2}),
        (None, {"horizon": 2}),
        (None, {}),
        ([], {}),
        (b"", {}),
        (b"%PDF-1.4", {}),
        ("no such file.csv", {}),
        (RECORDS * 700, {"samples": 1}),
    ],
)
def test_it_refuses_as_the_server_does(client, model, loaded, data, fields):
    with pytest.raises(SpgpError) as remote:
        client.predict(model, data, **fields)
    with pytest.raises(SpgpError) as here:
        loaded.predict(data, **fields)
    assert (here.type, str(here.value)) == (remote.type, str(remote.value))


def test_a_bad_file_is_refused_when_it_is_loaded(file, tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        load(tmp_path / "cut.npz")
    (tmp_path / "cut.npz").write_bytes(file.read_bytes()[:-100])
    with pytest.raises(ApiError, match="422 invalid_model_file"):
        load(tmp_path / "cut.npz")


def test_of_the_servers_settings_only_the_limits_count(file, monkeypatch):
    monkeypatch.setenv("SPGP_PORT", "no port")
    monkeypatch.setenv("SPGP_MAX_JOINT_ROWS", "2")
    with pytest.raises(ApiError, match="too_many_joint_rows"):
        load(file).predict(ROWS, samples=1)
    monkeypatch.setenv("SPGP_MAX_JOINT_ROWS", "many")
    with pytest.raises(ApiError, match="SPGP_MAX_JOINT_ROWS"):
        load(file)


def test_the_callers_numpy_error_settings_change_no_answer(loaded):
    far = {"size": 1e6, "city": "Lyon"}
    with np.errstate(all="raise"):
        strict = loaded.predict(far, **EVERYTHING)
    assert_same(strict, loaded.predict(far, **EVERYTHING))


def test_its_pickle_holds_nothing_of_the_server(loaded):
    saved = pickle.dumps(loaded)
    assert b"app.offline" not in saved
    assert_same(pickle.loads(saved).predict(ROWS), loaded.predict(ROWS))


def test_threads_get_their_own_answers(loaded):
    def predict(size):
        return loaded.predict({"size": [size] * 50, "city": ["Lyon"] * 50}).mean.tolist()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(predict, range(20, 80))) == list(map(predict, range(20, 80)))


def test_a_fork_waits_for_a_prediction_under_way(loaded, monkeypatch):
    begun, may_end, events = threading.Event(), threading.Event(), []

    def slow(*_):
        begun.set()
        may_end.wait()
        events.append("predicted")
        return {"model": "m", "version": 1, "warnings": []}

    monkeypatch.setattr("app.offline.OfflineModel.predict_json", slow)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(loaded.predict, RECORDS)
        begun.wait()
        threading.Timer(0.1, may_end.set).start()
        _forks._before_fork()
        _forks.no_fork.release()
        events.append("forked")
    assert events == ["predicted", "forked"]


def test_the_client_alone_says_what_to_install(file, monkeypatch):
    monkeypatch.setattr(_in_process, "has_server", lambda: False)
    with pytest.raises(NoAnswerError, match="Install spgp-service in its place"):
        load(file)


def test_a_missing_dependency_is_named(run_program, file):
    code = """
        import sys, spgp_client
        sys.modules["orjson"] = None
        try:
            spgp_client.load(sys.argv[1])
        except spgp_client.NoAnswerError as error:
            print("orjson" in str(error), "Install spgp-service" in str(error))
    """
    assert run_program(code, file) == ["True", "True"]


def test_it_leaves_the_process_as_it_was_and_starts_no_other(run_program, file):
    code = """
        import ctypes, logging, os, signal, sys
        import numpy, psutil, scipy.linalg, spgp_client, threadpoolctl

        def state():
            handler = ctypes.create_string_buffer(512)
            ctypes.CDLL(None).sigaction(signal.SIGINT, None, handler)
            return (
                dict(os.environ),
                handler.raw[:8],
                [*map(signal.getsignal, signal.valid_signals())],
                (logging.root.level, [*logging.root.handlers]),
                [pool["num_threads"] for pool in threadpoolctl.threadpool_info()],
                numpy.geterr(),
            )

        os.environ.pop("_RJEM_MALLOC_CONF", None)  # which the test's own Polars has set
        before = state()
        spgp_client.load(sys.argv[1]).predict({"size": [50.0], "city": ["Lyon"]})
        heavy = {"fastapi", "httpx", "sqlalchemy", "core.search.training"} & {*sys.modules}
        print(state() == before, psutil.Process().children(), [*heavy])
    """
    assert run_program(code, file) == ["True", "[]", "[]"]


def test_a_released_regressors_pickle_predicts_with_no_other_process(run_program):
    code = """
        import gzip, pickle, sys, pandas, psutil
        regressor = pickle.load(gzip.open(sys.argv[1]))
        row = pandas.DataFrame({"a": [0.5], "b": [0.5], "colour": ["red"]})
        print(len(regressor.predict(row)), psutil.Process().children())
    """
    assert run_program(code, RELEASED / "regressor.pickle.gz") == ["1", "[]"]


@pytest.mark.trials
@pytest.mark.parametrize(
    ("package", "is_imported"), [("app", True), ("core", False), ("models_store", False)]
)
def test_a_callers_package_of_the_same_name_is_left_alone(
    run_program, file, loaded, tmp_path, package, is_imported
):
    (tmp_path / f"{package}.py").write_text("print('mine')")
    code = f"""
        import sys, spgp_client
        sys.path.insert(0, sys.argv[2])
        if {is_imported}:
            import {package}
        model = spgp_client.load(sys.argv[1])
        found = model.predict({ROWS})
        try:
            model.predict([[1.0]])
        except spgp_client.ApiError as error:
            print(error.code, found.model, len(found.warnings), *found.mean)
    """
    *printed, first, second, third = run_program(code, file, tmp_path)
    expected = loaded.predict(ROWS)
    told = ["wrong_column_count", "houses", str(len(expected.warnings))]
    assert printed == ["mine"] * is_imported + told
    np.testing.assert_allclose([*map(float, (first, second, third))], expected.mean)


@pytest.mark.faults
@pytest.mark.parametrize(
    ("before_the_fork", "needs_a_service"),
    [
        ("pass", False),
        ("model.predict(frame)", True),
        ("import polars; polars.read_parquet_schema(sys.argv[2])", True),
    ],
)
def test_a_forked_child_answers(
    run_program, file, loaded, tmp_path, before_the_fork, needs_a_service
):
    pl.DataFrame(ROWS).write_parquet(table := tmp_path / "rows.parquet")
    code = f"""
        import psutil, spgp_client
        model, frame, text = spgp_client.load(sys.argv[1]), {ROWS}, {CSV}
        {before_the_fork}

        def ask():
            signal.alarm(80)
            means = [model.predict(rows).mean[0] for rows in (frame, text)]
            print(*means, bool(psutil.Process().children()), flush=True)

        print(succeeded(fork(ask)))
    """
    *means, started, succeeded = run_program(FORKED + textwrap.dedent(code), file, table)
    assert (started, succeeded) == (str(needs_a_service), "True")
    np.testing.assert_allclose([*map(float, means)], loaded.predict(ROWS).mean[0])
