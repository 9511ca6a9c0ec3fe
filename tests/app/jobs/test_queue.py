import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from app.errors import ServiceError
from core.data.rows import Rows
from models_store.errors import InvalidNameError
from models_store.names import is_name
from tests.support.models import QUICK
from tests.support.storage import count_blobs


def test_a_name_is_checked_or_generated(queue, encode, database):
    with pytest.raises(InvalidNameError):
        queue.submit_training("a b", encode(), QUICK)
    assert count_blobs(database) == 0
    first, second = (queue.submit_training(None, encode(), QUICK) for _ in range(2))
    assert is_name(first.name)
    assert first.name != second.name


def test_one_key_sent_many_times_at_once_makes_one_job(queue, encode, database):
    rows = encode()
    with ThreadPoolExecutor(8) as pool:
        jobs = pool.map(lambda _: queue.submit_training(None, rows, QUICK, "key"), range(8))
        (job_id,) = {job.id for job in jobs}
    assert queue.list(10).total == count_blobs(database) == 1
    assert queue.submit_training(None, rows, QUICK, "another key").id != job_id


def test_the_queue_limit_holds_against_a_rush(queue, encode, database):
    rows = encode()
    first = queue.submit_training("wave", rows, QUICK, "key")
    with ThreadPoolExecutor(8) as pool:
        rush = [pool.submit(queue.submit_training, "wave", rows, QUICK) for _ in range(8)]
    refusals = [error for future in rush if (error := future.exception())]
    assert [error.code for error in refusals] == ["queue_full"] * 4
    assert queue.counts()["queued"] == count_blobs(database) == 5

    assert queue.submit_training("wave", rows, QUICK, "key") == first
    with pytest.raises(ServiceError, match="limit of 5"):
        queue.admit(None)
    queue.cancel(first.id)
    assert queue.submit_training("wave", rows, QUICK).status == "queued"


def test_submitting_makes_no_copy_of_a_large_table(queue, encode):
    encoded = replace(encode(), rows=Rows(np.ones((500_000, 10), order="F"), np.ones(500_000)))
    tracemalloc.start()
    try:
        queue.submit_training("large", encoded, QUICK)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < encoded.rows.X.nbytes / 3
