"""The tables as they are today. A change here needs a migration; a test compares the two.

Times are seconds since the epoch.
"""

import sqlalchemy as sa

metadata = sa.MetaData()

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("written_at", sa.Double, nullable=False),
)

# No foreign key: a blob's row goes first, and its chunks follow in short transactions.
chunks = sa.Table(
    "blob_chunks",
    metadata,
    sa.Column("blob_id", sa.Text, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)

# A name's row outlives its versions, so that no number is given out twice.
names = sa.Table(
    "model_names",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("last_version", sa.Integer, nullable=False),
)

versions = sa.Table(
    "model_versions",
    metadata,
    sa.Column("name", sa.Text, sa.ForeignKey("model_names.name"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("job_id", sa.Text, unique=True),
    sa.Column("blob_id", sa.Text, sa.ForeignKey("blobs.id"), nullable=False, unique=True),
    sa.Column("size_bytes", sa.BigInteger, nullable=False),
    sa.Column("card", sa.Text, nullable=False),
)

aliases = sa.Table(
    "model_aliases",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("alias", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.ForeignKeyConstraint(["name", "version"], ["model_versions.name", "model_versions.version"]),
)

# One row, which counts the changes to versions and aliases.
registry_state = sa.Table(
    "registry_state", metadata, sa.Column("revision", sa.BigInteger, nullable=False)
)

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("created_at", sa.Double, nullable=False, index=True),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double),
    sa.Column("progress", sa.JSON, nullable=False),
    sa.Column("version", sa.Integer),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("error", sa.Text),
    sa.Column("idempotency_digest", sa.Text, unique=True),
    sa.Column("upload_id", sa.Text, sa.ForeignKey("blobs.id"), index=True),
    sa.Column("tries", sa.Integer, nullable=False),
    sa.Column("claim", sa.Text),
    sa.Column("heartbeats", sa.BigInteger, nullable=False),
    sa.Column("task", sa.Text),
)
