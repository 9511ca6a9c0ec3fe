"""Ctrl-C cancels a regressor's job, and leaves that of `Client.train` running."""

import signal
import threading

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from spgp_client import Client, SPGPRegressor, _interruptible
from tests.support.live import wait_until
from tests.support.stand_in import job_document, problem, stand_in

X, y = np.arange(20.0)[:, None], np.arange(20.0)
CANCEL = ("POST", "/train/j1/cancel")


@pytest.fixture(autouse=True)
def _ctrl_c_interrupts():
    """A shell has the commands that it runs in the background ignore the signal."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def pressing_ctrl_c(during, held=None, ended=False):
    """A server of one job. The first request of that method is interrupted, and maybe held."""
    first = threading.Lock()

    def answer(request):
        if request.method == during and first.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            (held or threading.Event()).wait(30 if held else 0.2)
        if ended and request.path == CANCEL[1]:
            return problem(409, "job_ended")
        if ended and request.path == "/train/j1":
            return 200, job_document("succeeded", model="m:1"), {}
        return 200, job_document("running"), {}

    return stand_in(answer)


def changes(server):
    return [(r.method, r.path.partition("?")[0]) for r in server.requests if r.method != "GET"]


@pytest.mark.parametrize("during", ["POST", "GET"], ids=["submitting", "waiting"])
def test_an_interrupted_fit_cancels_its_job(during):
    with pressing_ctrl_c(during) as server, pytest.raises(KeyboardInterrupt):
        (regressor := SPGPRegressor(server.url)).fit(X, y)
    assert changes(server) == [("POST", "/train"), CANCEL]
    with pytest.raises(NotFittedError):
        regressor.predict(X)


def test_a_slow_submission_is_canceled_after_the_caller_has_gone_on(monkeypatch):
    monkeypatch.setattr(_interruptible, "CANCEL_SECONDS", 0.01)
    with pressing_ctrl_c("POST", held := threading.Event()) as server:
        with pytest.raises(KeyboardInterrupt):
            SPGPRegressor(server.url).fit(X, y)
        assert CANCEL not in changes(server)
        held.set()
        wait_until(lambda: CANCEL in changes(server), 10)


@pytest.mark.parametrize(("name", "deleted"), [(None, True), ("mine", False)])
def test_a_model_that_was_made_all_the_same_is_deleted_unless_named(name, deleted):
    with pressing_ctrl_c("POST", ended=True) as server, pytest.raises(KeyboardInterrupt):
        SPGPRegressor(server.url, name=name).fit(X, y)
    assert (("DELETE", "/models/m:1") in changes(server)) == deleted


def test_an_interrupted_train_leaves_its_job_running():
    with (
        pressing_ctrl_c("GET") as server,
        Client(server.url) as client,
        pytest.raises(KeyboardInterrupt),
    ):
        client.train(X, y)
    assert changes(server) == [("POST", "/train")]
