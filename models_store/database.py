"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from models_store.errors import DatabaseUnavailableError, StorageFullError, StoreError
from models_store.schema import jobs

logger = logging.getLogger(__name__)

_ADVISORY_LOCK = int.from_bytes(b"spgp")
_SQLITE_BUSY_SECONDS = 30
_SQLITE_PRAGMAS = ("foreign_keys=ON", "secure_delete=FAST", "journal_size_limit=16777216")
_SQLITE_CANNOT_WRITE = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHMSIZE")
_SQLITE_PASSING = (
    "BUSY",
    "LOCKED",
    "IOERR",
    "CANTOPEN",
    "READONLY",
    "PROTOCOL",
    "NOMEM",
    "INTERRUPT",
)
_OLDEST_SQLITE = (3, 35)  # for RETURNING
_POSTGRES_DISK_FULL, _POSTGRES_READ_ONLY = "53100", "25006"
# The classes of SQLSTATE that say nothing against the statement: connection, transaction state,
# rollback, resources, object state, operator intervention and system error.
_POSTGRES_PASSING = ("08", "25", "40", "53", "55", "57", "58")
# A server that has vanished is noticed in seconds. The URL may override each of these.
_POSTGRES_DEFAULTS = {
    "client_encoding": "utf8",
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "tcp_user_timeout": "10000",
}


class Database:
    """A pool of connections, opened when first used."""

    def __init__(self, url: str) -> None:
        parsed = _parse_url(url)
        self.url = parsed.render_as_string(hide_password=False)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(parsed) if self.is_sqlite else _postgres_engine(parsed)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with _translated_errors(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self, *, exclusive: bool = False) -> Iterator[sa.Connection]:
        """Open a transaction. Exclusive ones run one at a time, so they may check, then act."""
        with _translated_errors(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif exclusive:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
            yield connection

    def ping(self) -> None:
        """Raise `DatabaseUnavailableError` unless the database answers."""
        with self.read() as connection:
            connection.execute(sa.select(1))

    def migrate(self) -> None:
        """Create or upgrade the schema. Any number of processes may do so at once."""
        from models_store.migrations import upgrade  # Alembic is slow to import

        if self.is_sqlite:
            _check_sqlite_version()
            self._create_sqlite_file()
        with self.write(exclusive=True) as connection:
            if not self.is_sqlite:
                _check_encoding(connection)
            upgrade(connection)

    def release_space(self) -> None:
        """Have SQLite shrink its files now, if it can do so without waiting for a lock."""
        if self.is_sqlite:
            with suppress(StoreError), self.read() as connection:
                connection.exec_driver_sql("PRAGMA busy_timeout=0")
                try:
                    connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").all()
                finally:
                    connection.exec_driver_sql(f"PRAGMA busy_timeout={1000 * _SQLITE_BUSY_SECONDS}")

    def close(self) -> None:
        self.engine.dispose()

    def _create_sqlite_file(self) -> None:
        Path(self.engine.url.database or "").parent.mkdir(parents=True, exist_ok=True)
        with self.read() as connection:
            # Both settings are kept in the file. The first returns a deleted upload's space.
            while connection.exec_driver_sql("PRAGMA journal_mode").scalar() != "wal":
                try:
                    connection.exec_driver_sql("PRAGMA auto_vacuum=FULL")
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL").scalar()
                    break
                except sa.exc.OperationalError as error:
                    # Of two processes that switch at once, SQLite refuses one without waiting.
                    if getattr(error.orig, "sqlite_errorname", None) != "SQLITE_BUSY":
                        raise


def _parse_url(url: str) -> sa.URL:
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        parsed = sa.URL.create("unknown")
    if parsed.get_backend_name() in ("postgres", "postgresql"):
        name = parsed.database or parsed.query.get("dbname") or os.environ.get("PGDATABASE")
        if not name:
            raise StoreError(
                "invalid_database_url",
                "The database URL names no database. End it with one, as in "
                "postgresql://USER:PASSWORD@HOST/NAME.",
            )
        return parsed.set(database=str(name), drivername="postgresql+psycopg")
    if parsed.drivername == "sqlite" and parsed.database not in (None, "", ":memory:"):
        return parsed
    raise StoreError(
        "invalid_database_url",
        "The database URL must look like postgresql://USER:PASSWORD@HOST/NAME or sqlite:///FILE.",
    )


def _check_sqlite_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (
            ".".join(map(str, v)) for v in (sqlite3.sqlite_version_info, _OLDEST_SQLITE)
        )
        raise StoreError(
            "unsuitable_database",
            f"This Python has SQLite {found}, and {needed} or later is needed. Use a newer Python "
            "or the container, or give a PostgreSQL --database-url.",
        )


def _check_encoding(connection: sa.Connection) -> None:
    """Refuse a PostgreSQL database that is not UTF-8.

    One that is already in use only gets a warning, unless it is SQL_ASCII.
    """
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) == "UTF8":
        return
    advice = (
        f"The database's encoding is {encoding}, which cannot hold every name. Use one made with "
        "CREATE DATABASE NAME ENCODING 'UTF8' TEMPLATE template0."
    )
    if encoding == "SQL_ASCII" or not sa.inspect(connection).has_table(jobs.name):
        raise StoreError("unsuitable_database", advice)
    logger.warning(advice)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url,
        connect_args={"timeout": _SQLITE_BUSY_SECONDS, "isolation_level": "IMMEDIATE"},
        max_overflow=-1,  # writers that wait their turn must not keep readers from connecting
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    engine = sa.create_engine(
        url.set(query={**_POSTGRES_DEFAULTS, **url.query}),
        pool_pre_ping=True,
        pool_timeout=10,
        hide_parameters=True,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        # A process that freezes inside a transaction must not hold its locks for ever.
        connection.execute("SET idle_in_transaction_session_timeout = '20s'")
        connection.commit()

    @sa.event.listens_for(engine, "handle_error")
    def reconnect(context: sa.engine.ExceptionContext) -> None:
        # After a failover, the open connections lead to what is now a standby.
        if getattr(context.original_exception, "sqlstate", None) == _POSTGRES_READ_ONLY:
            context.is_disconnect = True

    return engine


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except sa.exc.TimeoutError as error:
        raise _unavailable() from error
    except sa.exc.DBAPIError as error:
        if _is_full(error.orig):
            logger.error("The database cannot write: %s", error.orig)
            raise StorageFullError(
                "storage_full",
                "The database's disk is full, so nothing was stored. Free some space and try "
                "again.",
            ) from error
        if _is_passing(error):
            raise _unavailable() from error
        raise


def _is_passing(error: sa.exc.DBAPIError) -> bool:
    """Return whether an error is transient, judged by the database's own error code.

    The exception's type cannot tell: it groups a temporarily read-only database with internal
    errors.
    """
    if state := getattr(error.orig, "sqlstate", None):
        return state[:2] in _POSTGRES_PASSING
    if name := getattr(error.orig, "sqlite_errorname", None):
        return name.split("_")[1] in _SQLITE_PASSING
    # With no code, the server never answered.
    return isinstance(error, sa.exc.OperationalError) or error.connection_invalidated


def _is_full(error: BaseException | None) -> bool:
    return (
        getattr(error, "sqlite_errorname", None) in _SQLITE_CANNOT_WRITE
        or getattr(error, "sqlstate", None) == _POSTGRES_DISK_FULL
    )


def _unavailable() -> DatabaseUnavailableError:
    return DatabaseUnavailableError(
        "database_unavailable", "The database is not answering. Try again shortly."
    )
