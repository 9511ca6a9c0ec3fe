"""`spgp serve`, `spgp worker` and `spgp backup`. A flag overrides its `SPGP_` variable."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from app.settings import Settings


def _option(description: str, default: str | None = None, metavar: str | None = None) -> Any:
    return typer.Option(help=description, show_default=default or False, metavar=metavar)


DataDir = Annotated[Path | None, _option("Where the SQLite database is kept.", "./spgp-data")]
DatabaseUrl = Annotated[str | None, _option("A PostgreSQL database to use instead.", metavar="URL")]
TrainThreads = Annotated[int | None, _option("Threads for each fit.", "a share of the CPUs")]
LogLevel = Annotated[str | None, _option("debug, info, warning or error.", "info")]


def serve(
    host: Annotated[str | None, _option("The address to listen on.", "127.0.0.1")] = None,
    port: Annotated[int | None, _option("The port; 0 picks a free one.", "8000")] = None,
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    train_workers: Annotated[int | None, _option("Jobs at once; 0 is the API alone.", "1")] = None,
    api_workers: Annotated[int | None, _option("API processes.", "1")] = None,
    train_threads: TrainThreads = None,
    api_key: Annotated[
        list[str] | None, _option("A key that may do everything. Repeatable.", metavar="KEY")
    ] = None,
    predict_key: Annotated[
        list[str] | None, _option("A key that may only predict. Repeatable.", metavar="KEY")
    ] = None,
    allow_unauthenticated: Annotated[
        bool,
        typer.Option("--allow-unauthenticated", help="Listen beyond loopback without any key."),
    ] = False,
    log_level: LogLevel = None,
) -> None:
    """Migrate the database, then run the API and its workers."""
    with _starting(
        host=host,
        port=port,
        data_dir=data_dir,
        database_url=database_url,
        train_workers=train_workers,
        api_workers=api_workers,
        train_threads=train_threads,
        api_key=_keys("--api-key", api_key),
        predict_key=_keys("--predict-key", predict_key),
        allow_unauthenticated=allow_unauthenticated or None,
        log_level=log_level,
    ) as settings:
        from app.processes import supervisor

        supervisor.serve(settings)


def worker(
    data_dir: DataDir = None,
    database_url: DatabaseUrl = None,
    train_threads: TrainThreads = None,
    log_level: LogLevel = None,
) -> None:
    """Run one more worker on the same database."""
    with _starting(
        data_dir=data_dir,
        database_url=database_url,
        train_threads=train_threads,
        log_level=log_level,
    ) as settings:
        from app.processes.startup import prepare_database
        from app.processes.worker import work

        prepare_database(settings)
        work(settings, worker_id=uuid.uuid4().hex)


def backup(
    file: Annotated[Path, typer.Argument(help="The copy to write.")],
    data_dir: DataDir = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an older copy.")] = False,
) -> None:
    """Copy the SQLite database, even while the service runs."""
    from models_store.backup import back_up
    from models_store.database import Database
    from models_store.errors import StoreError

    with _starting(data_dir=data_dir) as settings:
        try:
            back_up(Database(settings.database), file, overwrite=overwrite)
        except StoreError as error:
            _refuse(str(error))
    typer.echo(f"Wrote {file}, {file.stat().st_size:,} bytes.")


def _keys(flag: str, keys: list[str] | None) -> str | None:
    if not keys:
        return None
    # An unset shell variable must not quietly leave the service open.
    if not all(key.strip(", ") for key in keys):
        _refuse(f"{flag} is empty. Give a key, or leave the flag out.")
    return ",".join(keys)


@contextmanager
def _starting(**flags: Any) -> Iterator["Settings"]:
    """Read the settings, and turn a failure to start into a line for the operator."""
    from pydantic import ValidationError

    from app.logs import configure_logging
    from app.processes.startup import StartupError
    from app.settings import PREFIX, Settings

    try:
        settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        name = str(first["loc"][0])
        flag = f"--{name.replace('_', '-')} or " if name in flags else ""
        _refuse(f"Check {flag}{PREFIX}{name.upper()}: {first['msg']}.")
    configure_logging(settings.log_level)
    try:
        yield settings
    except StartupError as error:
        _refuse(str(error))


def _refuse(message: str) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise typer.Exit(1)
