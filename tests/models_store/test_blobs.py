import tracemalloc

import numpy as np
import pytest

from models_store import schema
from models_store.blobs import CHUNK_BYTES, Blobs
from tests.support.models import stored_model
from tests.support.storage import count_blobs, count_rows


def test_parts_come_back_end_to_end(database):
    blobs = Blobs(database)
    parts = [np.random.default_rng(0).bytes(2 * CHUNK_BYTES + 5), b"", b"tail"]
    with blobs.staged(parts) as blob_id:
        assert count_rows(database, schema.chunks) == 4
        assert blobs.read(blob_id) == b"".join(parts)


def test_writing_holds_no_more_than_a_few_chunks(database):
    data = bytes(20 * CHUNK_BYTES)
    tracemalloc.start()
    try:
        with Blobs(database).staged([data]):
            _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 4 * CHUNK_BYTES
    assert count_blobs(database) == 0


def test_a_write_that_breaks_off_leaves_nothing(database):
    def parts():
        yield b"first"
        raise ConnectionResetError

    with pytest.raises(ConnectionResetError), Blobs(database).staged(parts()):
        pass
    assert count_blobs(database) == 0


def test_the_sweep_takes_only_what_is_old_and_unused(database, registry):
    blobs = Blobs(database)
    registry.add("wave", stored_model())
    with blobs.staged([b"rows"]) as blob_id:
        blobs.sweep(idle_seconds=600)
        assert blobs.read(blob_id) == b"rows"
        blobs.sweep(idle_seconds=0)
        assert blobs.read(blob_id) == b""
    assert registry.load("wave").card == stored_model().card


def test_the_sweep_finishes_a_deletion_that_broke_off(database):
    with database.write() as connection:
        connection.execute(schema.chunks.insert().values(blob_id="gone", position=0, data=b"x"))
    Blobs(database).sweep(idle_seconds=600)
    assert count_blobs(database) == 0
