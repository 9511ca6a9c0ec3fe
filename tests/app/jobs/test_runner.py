import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from app.jobs import queue as queue_module
from app.jobs.fit_process import FitProcess
from app.jobs.runner import JobRunner
from app.settings import Settings
from core.data.rows import Rows
from core.options import FitOptions
from models_store import schema
from models_store.jobs import JobRecords
from models_store.model_file import StoredModel
from models_store.registry import Registry
from tests.support.models import QUICK, stored_model, wave
from tests.support.storage import count_blobs

PROBE, _ = wave(7, seed=9)


@pytest.fixture
def new_runner(database, settings):
    runners = []

    def new_runner():
        runners.append(JobRunner(database, settings, threads=1))
        return runners[-1]

    yield new_runner
    for runner in runners:
        runner.stop()


@pytest.fixture
def registry(database):
    return Registry(database)


def test_a_job_gives_the_model_that_its_rows_give(queue, encode, new_runner, registry, monkeypatch):
    monkeypatch.setattr(queue_module, "CHUNK_BYTES", 100)
    encoded = replace(encode(), warnings=["from the table"])
    by_column = replace(encoded.rows, X=np.asfortranarray(encoded.rows.X))
    job = queue.submit_training("wave", replace(encoded, rows=by_column), QUICK)
    new_runner().run(job.id)

    stored = registry.load(queue.get(job.id).model)
    np.testing.assert_allclose(stored.model.mean(PROBE), stored_model().model.mean(PROBE), 1e-6)
    assert stored.card.encoding == encoded.encoding.model_dump(mode="json")
    assert stored.card.options == QUICK
    warnings = ["from the table", *stored.card.report.warnings]
    assert stored.card.warnings == queue.get(job.id).warnings == warnings


def test_appends_that_run_together_lose_no_rows(queue, encode, new_runner, registry):
    registry.add("wave", stored_model())
    batches = [encode(10 + seed, seed) for seed in (1, 2)]
    jobs = [queue.submit_append("wave", 1, rows, pinned=False) for rows in batches]
    with ThreadPoolExecutor() as pool:
        list(pool.map(JobRunner.run, [new_runner(), new_runner()], [job.id for job in jobs]))

    assert sorted(queue.get(job.id).model for job in jobs) == ["wave:2", "wave:3"]
    newest = registry.load("wave")
    assert (newest.card.rows, newest.card.parent) == (60 + 11 + 12, "wave:2")
    assert newest.card.appended_rows == 11 + 12
    at_once = stored_model().model.append(
        Rows(np.vstack([b.rows.X for b in batches]), np.concatenate([b.rows.y for b in batches]))
    )
    np.testing.assert_allclose(newest.model.mean(PROBE), at_once.mean(PROBE), 1e-7)


def test_an_append_goes_only_to_a_version_that_reads_its_rows(queue, encode, new_runner, registry):
    registry.add("wave", stored_model())
    following = queue.submit_append("wave", 1, encode(), pinned=False)
    pinned, orphan = (queue.submit_append("wave", 1, encode(8), pinned=True) for _ in range(2))
    other_columns = stored_model().card.model_copy(update={"encoding": {"target": "z"}})
    registry.add("wave", StoredModel(stored_model().model, other_columns))
    runner = new_runner()

    runner.run(following.id)
    assert "wave:2 became the newest version" in queue.get(following.id).error
    runner.run(pinned.id)
    card = registry.describe(queue.get(pinned.id).model).card
    assert (card.parent, card.appended_rows, card.rows) == ("wave:1", 8, 68)
    assert "lacks whatever came after it" in queue.get(pinned.id).warnings[0]
    registry.delete("wave:1")
    runner.run(orphan.id)
    assert "no version 1" in queue.get(orphan.id).error


def test_a_job_that_another_worker_has_taken_is_left_alone(queue, encode, new_runner):
    job = queue.submit_training("wave", encode(), QUICK)
    new_runner().run(job.id, is_taken=lambda: True)
    assert (queue.get(job.id).status, queue.get(job.id).tries) == ("queued", 0)


def test_a_hopeless_job_fails_on_its_first_try(queue, encode, new_runner, database, registry):
    runner = new_runner()
    damaged = queue.submit_training("wave", encode(), QUICK)
    with database.write() as connection:
        connection.execute(schema.chunks.delete().filter_by(position=1))
    registry.add("wave", stored_model())
    huge = replace(encode(), rows=Rows(encode().rows.X, np.full(60, 1e200)))
    refused = queue.submit_append("wave", 1, huge, pinned=True)

    for job, cause in [(damaged, "rows are damaged"), (refused, "too large")]:
        runner.run(job.id)
        ended = queue.get(job.id)
        assert (ended.status, ended.tries) == ("failed", 1)
        assert cause in ended.error
    assert count_blobs(database) == 1


def test_a_fit_has_the_lowest_priority_by_default():
    with closing(FitProcess(Settings(), threads=1)) as process:
        assert os.getpriority(os.PRIO_PROCESS, process.pid) == 19


def test_the_fitting_process_imports_only_what_a_fit_needs():
    listing = "import sys, app.jobs.fit_program; print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", listing], text=True).split())
    assert "core.search.training" in modules
    assert not modules & {"dbos", "fastapi", "polars", "sqlalchemy"}


def test_a_worker_that_cannot_beat_ends_its_fit(queue, encode, database, settings, monkeypatch):
    def broken(*_):
        raise ZeroDivisionError

    monkeypatch.setattr(JobRecords, "beat", broken)
    endless = FitOptions(method="spgp", pseudo_inputs=300, regularize=False, restarts=20)
    job = queue.submit_training("wave", encode(3000), endless)
    runner = JobRunner(database, settings.model_copy(update={"takeover_seconds": 0.1}), threads=1)
    runner.run(job.id)
    runner.stop()
    ended = queue.get(job.id)
    assert (ended.status, ended.tries) == ("failed", 3)
    assert "heartbeat failed" in ended.error
    assert "ZeroDivisionError" in ended.error
