"""Looks under the store's interface, to see what is really kept."""

import sqlalchemy as sa

from models_store import schema


def count_rows(database, table):
    with database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table))


def count_blobs(database):
    """How many uploads and model files have anything left of them."""
    ids = sa.union(sa.select(schema.blobs.c.id), sa.select(schema.chunks.c.blob_id))
    return count_rows(database, ids.subquery())


def damage(database, name, version):
    """Flip one bit of a version's stored file."""
    blob_id = sa.select(schema.versions.c.blob_id).filter_by(name=name, version=version)
    first = (schema.chunks.c.blob_id == blob_id.scalar_subquery()) & (schema.chunks.c.position == 0)
    with database.write() as connection:
        data = bytearray(connection.scalar(sa.select(schema.chunks.c.data).where(first)))
        data[1000] ^= 1
        connection.execute(schema.chunks.update().where(first).values(data=bytes(data)))
