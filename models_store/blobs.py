"""Uploads and model files, kept in chunks.

Each chunk has its own transaction, so that a large write holds nobody up on SQLite. A blob counts
only once a job or a version refers to it, which takes one short transaction. Until then it is
invisible, and if its writer dies it is swept away.

A blob may also have notes, which are added later and go when it goes. Their positions count down
from -1.
"""

import itertools
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import sqlalchemy as sa

from models_store.database import Database
from models_store.errors import StoreError
from models_store.schema import blobs, chunks, jobs, versions

CHUNK_BYTES = 2 << 20
_CHUNKS_PER_DELETE = 8

_UNUSED = ~sa.exists().where(versions.c.blob_id == blobs.c.id) & ~sa.exists().where(
    jobs.c.upload_id == blobs.c.id
)


class Blobs:
    def __init__(self, database: Database) -> None:
        self._database = database

    @contextmanager
    def staged(self, parts: Iterable[bytes | memoryview]) -> Iterator[str]:
        """Store the parts end to end. The blob is kept if the block makes a row refer to it."""
        blob_id = uuid.uuid4().hex
        try:
            self._write(blob_id, parts)
            yield blob_id
        finally:
            self.discard(blob_id)

    def read(self, blob_id: str) -> bytes:
        pieces = (self.read_chunk(blob_id, position) for position in itertools.count())
        return b"".join(itertools.takewhile(bool, pieces))

    def read_chunk(self, blob_id: str, position: int) -> bytes:
        """Return one chunk of a blob, or no bytes past its end."""
        query = sa.select(chunks.c.data).filter_by(blob_id=blob_id, position=position)
        with self._database.read() as connection:
            data = connection.scalar(query)
        # SQLite lets a damaged row hold a value of any type.
        return data if isinstance(data, bytes) else b""

    def read_notes(self, blob_id: str) -> bytes:
        """Return a blob's notes joined together, the earliest first."""
        query = sa.select(chunks.c.data).where(chunks.c.blob_id == blob_id, chunks.c.position < 0)
        with self._database.read() as connection:
            notes = connection.scalars(query.order_by(chunks.c.position.desc()))
            return b"".join(note for note in notes if isinstance(note, bytes))

    def discard(self, blob_id: str) -> None:
        """Delete a blob unless it is in use. What cannot be deleted now is left to `sweep`."""
        with suppress(StoreError):
            with self._database.write(exclusive=True) as connection:
                deleted = connection.execute(blobs.delete().where(blobs.c.id == blob_id, _UNUSED))
            if deleted.rowcount:
                self._delete_chunks(blob_id)
                self._database.release_space()

    def sweep(self, idle_seconds: float) -> None:
        """Delete the unused blobs that nobody has written to for `idle_seconds`."""
        abandoned = sa.select(blobs.c.id).where(
            blobs.c.written_at < time.time() - idle_seconds, _UNUSED
        )
        half_deleted = (
            sa.select(chunks.c.blob_id)
            .where(~sa.exists().where(blobs.c.id == chunks.c.blob_id))
            .distinct()
        )
        for blob_id in self._ids(abandoned):
            self.discard(blob_id)
        for blob_id in self._ids(half_deleted):
            self._delete_chunks(blob_id)
        self._database.release_space()

    def _ids(self, query: sa.Executable) -> list[str]:
        with self._database.read() as connection:
            return list(connection.scalars(query))

    def _write(self, blob_id: str, parts: Iterable[bytes | memoryview]) -> None:
        with self._database.write() as connection:
            connection.execute(blobs.insert().values(id=blob_id, written_at=time.time()))
        pieces = (
            memoryview(part)[start : start + CHUNK_BYTES]
            for part in parts
            for start in range(0, len(part), CHUNK_BYTES)
        )
        for position, data in enumerate(pieces):
            with self._database.write() as connection:
                connection.execute(
                    chunks.insert(), {"blob_id": blob_id, "position": position, "data": data}
                )
                connection.execute(
                    blobs.update().where(blobs.c.id == blob_id).values(written_at=time.time())
                )

    def _delete_chunks(self, blob_id: str) -> None:
        batch = sa.select(chunks.c.position).filter_by(blob_id=blob_id).limit(_CHUNKS_PER_DELETE)
        delete = chunks.delete().where(chunks.c.blob_id == blob_id, chunks.c.position.in_(batch))
        while True:
            with self._database.write() as connection:
                if connection.execute(delete).rowcount < _CHUNKS_PER_DELETE:
                    return


def add_note(connection: sa.Connection, blob_id: str, data: bytes) -> None:
    """Append a note, such as a checkpoint, to a blob.

    The caller's transaction must keep any other writer of this blob's notes waiting.
    """
    lowest = connection.scalar(sa.select(sa.func.min(chunks.c.position)).filter_by(blob_id=blob_id))
    connection.execute(
        chunks.insert().values(blob_id=blob_id, position=(lowest or 0) - 1, data=data)
    )
