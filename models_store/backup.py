"""A consistent copy of a SQLite database that is in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from models_store.database import Database
from models_store.errors import StoreError


def back_up(database: Database, target: Path, *, overwrite: bool = False) -> None:
    """Copy a SQLite database to `target`, which appears complete or not at all.

    VACUUM INTO reads one snapshot, whereas SQLite's backup API would start again at every
    heartbeat.
    """
    if not database.is_sqlite:
        raise _refused("This is a PostgreSQL database. Back it up with `pg_dump --format=custom`.")
    source = Path(database.engine.url.database or "")
    if not source.is_file():
        raise _refused(f"There is no database at {source}. Check --data-dir.")
    if target.exists() and (target.is_dir() or target.samefile(source) or not overwrite):
        mend = ", or add --overwrite" * (not overwrite and target.is_file())
        raise _refused(f"{target} already exists. Name a new file{mend}.")
    try:
        with (
            tempfile.NamedTemporaryFile(dir=target.parent, prefix=".spgp-backup-") as copy,
            closing(sqlite3.connect(source, timeout=30)) as connection,
        ):
            connection.execute("VACUUM INTO ?", [copy.name])
            os.fsync(copy.fileno())
            Path(copy.name).replace(target)
            Path(copy.name).touch()  # for the block to delete
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise _refused(f"Cannot write the backup to {target}: {cause}.") from error


def _refused(detail: str) -> StoreError:
    return StoreError("backup_failed", detail)
