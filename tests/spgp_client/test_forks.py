"""A forked child gets its own answers, and leaves what is its parent's alone."""

import textwrap

import pytest

pytestmark = pytest.mark.faults

FORKED = """
import os, signal, sys, traceback

def fork(work):
    if not (pid := os.fork()):
        signal.alarm(30)
        work()
        sys.exit()  # through `with` blocks and exit functions, as a program does
    return pid

def succeeded(*pids):
    return all([os.waitpid(pid, 0)[1] == 0 for pid in pids])

X, y = [[x] for x in range(20)], [2 * x + x % 2 for x in range(20)]
"""


@pytest.fixture
def run_forking(run_program):
    return lambda code, *arguments: run_program(FORKED + textwrap.dedent(code), *arguments)


def test_children_get_their_own_answers_and_may_close_the_client(run_forking, model):
    code = """
        from spgp_client import Client
        client = Client(timeout=10, retries=0)

        def ask(size, times=30):
            for _ in range(times):
                row = {"size": size, "city": "Lyon"}
                assert client.predict(sys.argv[1], row, keep="size").kept["size"] == [size]

        ask(20, 1)
        print(succeeded(*[fork(lambda: (ask(size), client.close())) for size in (30, 40, 50, 60)]))
        ask(20, 1)
    """
    assert run_forking(code, model.reference) == ["True"]


def test_a_child_sends_every_kind_of_frame_after_its_parent_used_polars(run_forking, model):
    code = """
        import datetime as dt, decimal, numpy as np, pandas as pd, polars as pl
        rows = {"size": [30.1, None, 90.7] * 400, "city": ["Lyon", "Lille", None] * 400}
        others = [1, True, dt.date.today(), dt.datetime.now(dt.UTC), dt.time(1), dt.timedelta(1)]
        others += [decimal.Decimal("1.5"), [1, 2], b"x", None]
        frame = pl.DataFrame(rows | {f"c{j}": [c, None] * 600 for j, c in enumerate(others)})
        frame = frame.with_columns(pl.col("city").cast(pl.Categorical))
        frame = pl.concat([frame[:500], frame[500:]], rechunk=False)
        frame.write_parquet(os.devnull)
        lazy, target = frame.lazy().sort("size"), pl.DataFrame({"y": np.arange(1200.0)})

        def ask():
            from spgp_client import Client, InputError  # first imported after the fork
            client = Client()
            records = [dict(zip(rows, row)) for row in zip(*rows.values())]
            expected = client.predict(sys.argv[1], records).mean
            for form in (frame, rows, pd.DataFrame(rows), pd.DataFrame(rows).to_numpy()):
                answer = client.predict(sys.argv[1], form)
                assert answer.to_polars()["mean"].to_list() == expected.tolist()
            assert client.evaluate(sys.argv[1], frame, target).rows == 1200
            try:
                client.predict(sys.argv[1], lazy)
            except InputError as error:
                print("fork" in str(error), flush=True)

        print(succeeded(fork(ask)))
    """
    assert run_forking(code, model.reference) == ["True", "True"]


def test_a_child_runs_a_lazy_frame_if_its_parent_never_used_polars(run_forking, model):
    code = """
        from spgp_client import Client

        def ask():
            import polars as pl
            lazy = pl.LazyFrame({"size": [50, 30], "city": ["Lyon"] * 2}).sort("size")
            print(*Client().predict(sys.argv[1], lazy, keep="size").kept["size"], flush=True)

        print(succeeded(fork(ask)))
    """
    assert run_forking(code, model.reference) == ["30", "50", "True"]


def test_a_child_predicts_with_a_regressor_and_deletes_none_of_its_parents(run_forking):
    code = """
        import gc, polars as pl
        from spgp_client import Client, SPGPRegressor
        X = pl.DataFrame(X, orient="row")
        regressor = SPGPRegressor(os.environ["SPGP_URL"], method="exact").fit(X, y)
        expected = regressor.predict(X).tolist()

        def work():
            assert regressor.predict(X).tolist() == expected
            for _ in range(2):  # the second fit deletes the models that the first let go of
                regressor.fit(X, y)
                gc.collect()

        print(succeeded(fork(work)), Client().model(regressor.model_).version)
    """
    assert run_forking(code) == ["True", "1"]


def test_a_child_that_leaves_a_local_block_does_not_end_the_service(run_forking):
    code = """
        from spgp_client import local
        with local() as client:
            print(succeeded(fork(client.models)), client.models())
    """
    assert run_forking(code) == ["True", "[]"]


def test_a_fork_while_a_thread_starts_the_shared_service_gets_its_own(run_forking):
    code = """
        import threading, time, psutil
        from spgp_client._local import shared_client
        (starter := threading.Thread(target=shared_client)).start()
        while not psutil.Process().children():
            time.sleep(0.01)
        print(succeeded(fork(lambda: shared_client().models())), shared_client().models())
    """
    assert run_forking(code) == ["True", "[]"]


def test_a_fork_while_a_thread_makes_the_first_client_can_make_one(run_forking):
    code = """
        import threading
        from spgp_client import Client
        threading.Thread(target=Client).start()
        while "httpx" not in sys.modules:
            pass
        print(succeeded(fork(lambda: Client().models())))
    """
    assert run_forking(code) == ["True"]
