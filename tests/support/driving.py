"""Drives a live service over HTTP, and finds its processes."""

import time
from contextlib import suppress

import httpx
import psutil

from tests.support.live import PLAIN_HTTP, TIMEOUT, wait_until
from tests.support.models import wave

QUICK_FIT = {"method": "spgp", "pseudo_inputs": 5, "max_iterations": 10}
# Busy for minutes, so that a test can do its worst while the fit runs.
ENDLESS_FIT = {"method": "spgp", "pseudo_inputs": 300, "regularize": False, "restarts": 20}


def call(server, method, path, **options):
    return httpx.request(method, server.url + path, timeout=TIMEOUT, **PLAIN_HTTP, **options)


def post_training(server, name, rows=60, fit=QUICK_FIT):
    X, y = wave(rows)
    return call(
        server, "POST", "/train", json={"name": name, "X": X.tolist(), "y": y.tolist(), **fit}
    )


def submit(server, name, rows=60, fit=QUICK_FIT):
    reply = post_training(server, name, rows, fit)
    assert reply.status_code == 202, reply.text
    return reply.json()["id"]


def submit_endless(server, name):
    return submit(server, name, 5000, ENDLESS_FIT)


def job(server, job_id):
    return call(server, "GET", f"/train/{job_id}").raise_for_status().json()


def finish(server, job_id):
    return server.wait_for(lambda: (now := job(server, job_id))["finished_at"] and now)


def train(server, name):
    ended = finish(server, submit(server, name))
    assert ended["status"] == "succeeded", ended
    return ended


def predict(server, reference):
    return call(server, "POST", f"/predict/{reference}", json={"X": [[0.5, -1.0]]})


def versions(server, name):
    page = call(server, "GET", f"/models/{name}/versions").raise_for_status().json()
    return [item["version"] for item in page["items"]]


def running_try(command, job_id, number=1):
    """The worker and the fitting process of this command's nth try at a job."""
    tries = command.wait_for(
        lambda: command.records(message="Job running", job_id=job_id)[number - 1 :]
    )
    return psutil.Process(tries[0]["pid"]), psutil.Process(tries[0]["fit_pid"])


def freeze_next_fit(command):
    """Suspend the waiting fitting process, so that the next job stays `running` at no cost."""

    def waiting():
        for process in psutil.Process(command.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if "app.jobs.fit_program" in process.cmdline():
                    return process
        return None

    process = command.wait_for(waiting)
    process.suspend()
    return process


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until_gone(*processes):
    wait_until(lambda: all(map(is_gone, processes)), timeout=30)


def wait_until_idle(process):
    def is_idle():
        used = process.cpu_times()
        return stays(lambda: process.cpu_times() == used, seconds=1)

    with suppress(psutil.NoSuchProcess):
        wait_until(is_idle)


def stays(condition, seconds):
    """Whether the condition holds throughout."""
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        if not condition():
            return False
        time.sleep(0.05)
    return True
