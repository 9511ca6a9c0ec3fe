"""Trains a model in such a way that an interruption, such as Ctrl-C, cancels the job."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from spgp_client._client import Client
from spgp_client._errors import ApiError, SpgpError
from spgp_client._replies import Job, Model

CANCEL_SECONDS = 5.0  # how long an interrupted caller waits; the canceling itself goes on


def train_or_cancel(client: Client, submit: Callable[[], Job], *, keep_model: bool) -> Model:
    """Submit a job and wait for its model.

    If the job succeeds before an interruption can cancel it, its model is deleted unless
    `keep_model` is set.
    """
    submission: Future[Job] = Future()

    def send() -> None:
        if submission.set_running_or_notify_cancel():
            try:
                submission.set_result(submit())
            except BaseException as error:
                submission.set_exception(error)

    def withdraw() -> None:
        if not submission.cancel() and submission.exception() is None:
            with suppress(SpgpError, RuntimeError):  # its service or its client has gone
                _cancel(client, submission.result(), keep_model)

    try:
        # Signals reach only the main thread, so the reply that names the job is never lost.
        _start(send)
        return client.wait(submission.result(), progress=False)
    except SpgpError:
        raise
    except BaseException:
        _start(withdraw).wait(CANCEL_SECONDS)
        raise


def _cancel(client: Client, job: Job, keep_model: bool) -> None:
    try:
        client.cancel(job)
    except ApiError:
        if not keep_model and (model := client.job(job).model):
            client.delete(model)


def _start(work: Callable[[], None]) -> threading.Event:
    """Run `work` on a thread that the program waits for at exit. The event is set at its end."""

    def run() -> None:
        try:
            work()
        finally:
            done.set()

    done = threading.Event()
    try:
        threading.Thread(target=run, name="spgp-client", daemon=False).start()
    except RuntimeError:  # an interpreter that is shutting down starts no threads
        run()
    return done
