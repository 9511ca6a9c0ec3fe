"""Every setting. Each is read from the environment as `SPGP_` plus its name."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import quote, unquote

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from core.options import FitLimits

PREFIX = "SPGP_"
MIB = 1 << 20
GIB = 1 << 30
DEFAULT_PORT = 8000
SOURCE_START = r"^(/|s3://[a-zA-Z0-9][a-zA-Z0-9._-]*(/|$))"
# On SQLite all workers share one machine, so no network can silence a healthy one.
_SQLITE_PATIENCE, _POSTGRES_PATIENCE = 5.0, 30.0


def _split_commas(value: object) -> object:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return value


def _unless_injected(port: object) -> object:
    """Kubernetes sets SPGP_PORT to the address of any Service named spgp."""
    is_address = isinstance(port, str) and port.startswith(("tcp://", "udp://", "sctp://"))
    return DEFAULT_PORT if is_address else port


Keys = Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_split_commas)]
Names = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split_commas)]
Prefixes = Annotated[
    tuple[Annotated[str, Field(pattern=SOURCE_START)], ...],
    NoDecode,
    BeforeValidator(_split_commas),
]
Size = Annotated[ByteSize, Field(gt=0)]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], BeforeValidator(lambda level: str(level).lower())
]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    # Processes
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535), BeforeValidator(_unless_injected)] = DEFAULT_PORT
    api_workers: PositiveInt = 1
    train_workers: NonNegativeInt = 1
    train_threads: PositiveInt | None = None
    train_niceness: Annotated[int, Field(ge=0, le=19)] = 19
    shutdown_seconds: PositiveFloat = 20.0
    log_level: LogLevel = "info"

    # Storage
    data_dir: Path = Path("spgp-data")
    database_url: SecretStr | None = None
    keep_rows: bool = True

    # Sources
    sources: Prefixes = ()
    source_sample_rows: Annotated[int, Field(ge=1000)] = 200_000
    dask_address: str | None = None

    # Access
    api_key: Keys = ()
    predict_key: Keys = ()
    allow_unauthenticated: bool = False
    allowed_hosts: Names = ()
    allowed_origins: Names = ()

    # Limits
    max_upload_bytes: Size = ByteSize(GIB)
    max_predict_bytes: Size = ByteSize(64 * MIB)
    max_model_bytes: Size = ByteSize(GIB)
    max_columns: PositiveInt = 2000
    max_inputs: PositiveInt = 4000
    max_pseudo_inputs: PositiveInt = FitLimits.max_pseudo_inputs
    max_exact_rows: PositiveInt = FitLimits.max_exact_rows
    max_joint_rows: PositiveInt = 2000
    max_reply_values: PositiveInt = 50_000_000
    max_work_seconds: PositiveFloat = 60.0
    max_queued_jobs: PositiveInt = 100
    model_cache_bytes: Size = ByteSize(GIB)

    # Jobs
    heartbeat_seconds: PositiveFloat = 0.25
    takeover_seconds: PositiveFloat | None = None
    abandoned_upload_seconds: PositiveFloat = 600.0
    job_retention_seconds: PositiveFloat | None = None

    @property
    def database(self) -> str:
        """The database's URL is the one given, or else SQLite in the data directory."""
        if self.database_url is not None:
            return self.database_url.get_secret_value()
        file = self.data_dir.resolve() / "spgp.db"
        # Format 1 read `?` and `%41` in the path as parts of a URL, and its data may be there.
        misread = Path(unquote(str(file).partition("?")[0]))
        if not file.exists() and _is_database(misread):
            file = misread
        return f"sqlite:///{quote(str(file))}"

    @property
    def is_sqlite(self) -> bool:
        return self.database_url is None or self.database.startswith("sqlite")

    @property
    def patience(self) -> float:
        """How long a running job may go without a heartbeat."""
        return self.takeover_seconds or (_SQLITE_PATIENCE if self.is_sqlite else _POSTGRES_PATIENCE)

    @property
    def has_keys(self) -> bool:
        return bool(self.api_key or self.predict_key)

    @property
    def fit_limits(self) -> FitLimits:
        return FitLimits(self.max_pseudo_inputs, self.max_exact_rows)

    def to_environment(self) -> dict[str, str]:
        """The variables from which a child process reads these same settings."""
        return {PREFIX + name.upper(): _as_text(value) for name, value in self}


def _is_database(path: Path) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = 'spgp_schema_version'"
    with suppress(OSError, ValueError, sqlite3.Error):
        if path.is_file():
            with closing(sqlite3.connect(path)) as connection:
                return bool(connection.execute(query).fetchall())
    return False


def _as_text(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_as_text, value))
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    return "" if value is None else str(value)
