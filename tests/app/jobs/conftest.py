from contextlib import closing

import pytest

from app.jobs.dispatch import open_database
from app.jobs.queue import JobQueue
from app.settings import Settings
from app.tables import ColumnChoices, ReadOptions, TableLimits, fit_encoding, from_arrays
from tests.support.models import wave

LIMITS = TableLimits(max_bytes=1 << 30, max_columns=100, max_inputs=100)


@pytest.fixture
def settings(database_url):
    return Settings(database_url=database_url, max_queued_jobs=5, train_niceness=0)


@pytest.fixture
def database(settings):
    with closing(open_database(settings)) as database:
        yield database


@pytest.fixture
def queue(database, settings):
    return JobQueue(database, settings)


@pytest.fixture
def encode():
    def encode(rows=60, seed=0):
        X, y = wave(rows, seed)
        table = from_arrays(X.tolist(), y.tolist(), None, LIMITS)
        return fit_encoding(table, ColumnChoices(), ReadOptions(), LIMITS)

    return encode
