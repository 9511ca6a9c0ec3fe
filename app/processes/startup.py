"""Checks and prepares what every process needs. Each refusal tells the operator what to do."""

import ipaddress
import logging
import socket
import time

import sqlalchemy as sa
from dbos import error as dbos_errors

from app.jobs.dispatch import open_database
from app.settings import Settings
from models_store.errors import DatabaseUnavailableError, StoreError

logger = logging.getLogger(__name__)

_BACKLOG = 2048
_DATABASE_TRIES = 8  # a second apart: it may have been started a moment ago, as we were


class StartupError(Exception):
    """The service cannot start as it is set up."""


def listen(settings: Settings) -> socket.socket:
    """Open the API's socket. Refuse a public address with no API key, unless that is allowed."""
    host, port = settings.host, settings.port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        is_private = ipaddress.ip_address(address[0]).is_loopback
        if not (is_private or settings.has_keys or settings.allow_unauthenticated):
            raise StartupError(
                f"Refusing to listen on {host} with no API key, since anyone who can reach it "
                "could train and delete models. Set --api-key (SPGP_API_KEY), or, if something "
                "else guards the port, --allow-unauthenticated (SPGP_ALLOW_UNAUTHENTICATED=true)."
            )
        return socket.create_server(address, family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        raise StartupError(
            f"Cannot listen on {host}:{port}: {error}. Choose another --host or --port."
        ) from error


def prepare_database(settings: Settings) -> None:
    """Create or upgrade the tables."""
    for tries_left in reversed(range(_DATABASE_TRIES)):
        try:
            open_database(settings).close()
            return
        except DatabaseUnavailableError as error:
            cause = _one_line(getattr(error.__cause__, "orig", error))
            if not tries_left or settings.is_sqlite:
                raise StartupError(
                    f"Cannot open the database: {cause}. Check --database-url or --data-dir."
                ) from error
            logger.warning("Waiting for the database: %s", cause)
            time.sleep(1)
        except StoreError as error:
            raise StartupError(str(error)) from error
        except sa.exc.DBAPIError as error:
            raise StartupError(f"Cannot set up the database: {_one_line(error.orig)}") from error
        except dbos_errors.DBOSException as error:
            raise StartupError(f"Cannot set up the queue: {_one_line(error)}") from error
        except (OSError, UnicodeError) as error:
            raise StartupError(f"Cannot use the data directory: {error}.") from error


def _one_line(error: object) -> str:
    return " ".join(str(error).split())
