"""What the commands that talk to a server share: their flags, their client and their exit codes."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from typing import Annotated, Any, NoReturn

import typer

from app.cli.display import say
from spgp_client import (
    AccessError,
    ApiError,
    Client,
    InputError,
    JobFailedError,
    SpgpError,
    WaitTimeoutError,
)


class Exit(IntEnum):
    JOB_FAILED = 1
    USAGE = 2  # as for a wrong flag
    REFUSED = 3
    UNAVAILABLE = 4
    NO_ACCESS = 5
    STILL_RUNNING = 6
    INTERRUPTED = 130


def flag(description: str, *names: str, panel: str | None = None, **settings: Any) -> Any:
    settings.setdefault("show_default", False)
    return typer.Option(*names, help=description, rich_help_panel=panel, **settings)


Url = Annotated[
    str | None,
    flag("The server. Default: SPGP_URL, or http://127.0.0.1:8000.", "--url", metavar="URL"),
]
ApiKey = Annotated[str | None, flag("Default: SPGP_API_KEY.", metavar="KEY")]
AsJson = Annotated[bool, flag("Print JSON, for scripts.", "--json")]
Limit = Annotated[int | None, flag("List at most this many.", min=1)]
ModelReference = Annotated[str, typer.Argument(help="name, name:3 or name:alias.")]

_SHARED = ("url", "api_key", "as_json")


@contextmanager
def connected(url: str | None, api_key: str | None) -> Iterator[Client]:
    """Open a client whose errors end the command with a one-line message and an exit code."""
    logger = logging.getLogger("spgp_client")
    logger.disabled = True  # the commands show warnings themselves
    try:
        with Client(url, api_key) as client:
            yield client
    except SpgpError as error:
        hint = " Give a key with --api-key or SPGP_API_KEY." * _lacks_key(error)
        message = str(error).replace("or set SPGP_URL", "or set --url or SPGP_URL")
        fail(" ".join([message + hint, *getattr(error, "__notes__", ())]), _exit_code(error))
    finally:
        logger.disabled = False


def fail(message: str, code: Exit) -> NoReturn:
    say(f"Error: {message}", style="red", err=True)
    raise typer.Exit(code)


def defers_to_subcommand(context: typer.Context) -> bool:
    """Whether a subcommand follows. If so, it gets the shared flags that came before its name."""
    if context.invoked_subcommand is None:
        return False
    given = {name: context.params[name] for name in _SHARED if context.params[name]}
    context.default_map = {context.invoked_subcommand: given}
    return True


def command_line(client: Client, url: str | None, *words: str) -> str:
    """Return a command to paste that reaches the same server. It never includes the API key."""
    return shlex.join(["spgp", *words, *(["--url", client.url] if url else [])])


def _lacks_key(error: SpgpError) -> bool:
    return isinstance(error, AccessError) and error.code == "missing_key"


def _exit_code(error: SpgpError) -> Exit:
    match error:
        case JobFailedError():
            return Exit.JOB_FAILED
        case WaitTimeoutError():
            return Exit.STILL_RUNNING
        case InputError():
            return Exit.USAGE
        case AccessError():
            return Exit.NO_ACCESS
        case ApiError() if 400 <= error.status < 500 and error.status != 429:
            return Exit.REFUSED
    return Exit.UNAVAILABLE
