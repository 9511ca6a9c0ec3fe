"""The files of a source, on a disk or on S3.

A library's own message is never passed on: one from S3 can quote the signed request.
"""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import cache
from pathlib import Path

import polars as pl
from obstore.exceptions import BaseError, PermissionDeniedError, UnauthenticatedError
from obstore.store import S3Store

from app.errors import ServiceError
from app.sources.access import S3, permitted
from app.tables.messages import listed_names, quoted
from core.errors import RefusalError

_TABLE = re.compile(r"\.(parquet|parq|pq|(csv|tsv)(\.gz)?)$", re.IGNORECASE)
_HIDDEN = re.compile(r"(^|/)[._]")  # such as Spark's _SUCCESS and checksums
_FAULTS = OSError, ValueError, BaseError, pl.exceptions.PolarsError, pl.exceptions.PanicException
_REFUSALS = PermissionError, PermissionDeniedError, UnauthenticatedError


@dataclass(frozen=True)
class File:
    name: str  # within the source
    address: str
    prefixes: tuple[str, ...]
    size: int
    version: str

    def checked_address(self) -> str:
        """Asked before each read, since a fit may last long after its files were listed."""
        address = permitted(self.address, self.prefixes)
        if _facts(address) != (self.size, self.version):
            raise _unreadable("It changed during the job. Train again once it is complete.")
        return address

    def read(self, start: int, stop: int) -> bytes:
        address, stop = self.checked_address(), min(stop, self.size)
        if start >= stop:
            return b""
        if address.startswith(S3):
            store, key = _in_bucket(address)
            return bytes(store.get_range(key, start=start, end=stop))
        with Path(address).open("rb") as file:
            file.seek(start)
            return file.read(stop - start)


def list_files(source: str, prefixes: tuple[str, ...]) -> tuple[list[File], list[str]]:
    """In the order of their names; and warnings."""
    address = permitted(source, prefixes)
    with naming("The source"):
        found = dict(_objects(address) if address.startswith(S3) else _paths(address))
    if "" in found:
        name = address.rpartition("/")[2]
        return [File(name, address, prefixes, *(found[""] or _facts(address)))], []
    names = sorted(name for name in found if not _HIDDEN.search(name))
    files, others = [], []
    for name in names:
        if not _TABLE.search(name):
            others.append(name)
            continue
        with naming(f"The part {quoted(name)}"):
            own = permitted(f"{address}/{name}", prefixes)
            files.append(File(name, own, prefixes, *(found[name] or _facts(own))))
    if not files:
        raise _unreadable(
            "The source has no file whose name ends in .parquet, .csv or .tsv. Check `source`, "
            "and that the workers can see it."
        )
    return files, [f"Not read, as no table: {listed_names(others)}."] if others else []


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Whatever goes wrong inside is told as a fault of this."""
    try:
        yield
    except RefusalError as error:
        raise ServiceError(error.code, f"{what} cannot be read. {error.detail}") from None
    except _FAULTS as error:
        cause = "It is damaged, or its storage does not answer."
        if isinstance(error, FileNotFoundError):
            cause = "It is not there."
        elif isinstance(error, _REFUSALS):
            cause = "Access to it is denied. Check the workers' rights and credentials."
        raise _unreadable(f"{what} cannot be read. {cause}") from None


def _paths(address: str) -> Iterator[tuple[str, None]]:
    def fail(error: OSError) -> None:
        raise error

    if Path(address).is_file():
        yield "", None
        return
    for folder, folders, names in os.walk(address, onerror=fail):
        folders[:] = [name for name in folders if not _HIDDEN.match(name)]
        if link := next((name for name in folders if Path(folder, name).is_symlink()), None):
            raise _unreadable(f"{quoted(link)} is a link to a folder, and those are not followed.")
        yield from ((str(Path(folder, name).relative_to(address)), None) for name in names)


def _objects(address: str) -> Iterator[tuple[str, tuple[int, str]]]:
    store, key = _in_bucket(address)
    found = [entry for page in store.list(key) for entry in page if entry["path"] != key]
    for entry in found:
        yield entry["path"].removeprefix(key).lstrip("/"), (entry["size"], entry["e_tag"] or "")
    if key and not found:
        with suppress(FileNotFoundError):
            yield "", _facts(address)


def _facts(address: str) -> tuple[int, str]:
    """Its size, and what changes when it does."""
    if address.startswith(S3):
        store, key = _in_bucket(address)
        entry = store.head(key)
        return entry["size"], entry["e_tag"] or ""
    status = Path(address).stat()
    if not stat.S_ISREG(status.st_mode):
        raise _unreadable("It is not a plain file.")
    return status.st_size, str(int(status.st_mtime))  # machines that share a disk agree on seconds


def _in_bucket(address: str) -> tuple[S3Store, str]:
    bucket, _, key = address.removeprefix(S3).partition("/")
    return _store(bucket), key


@cache
def _store(bucket: str) -> S3Store:
    """Its endpoint, region and credentials come from the usual AWS_ variables."""
    return S3Store(
        bucket,
        client_options={"allow_http": True},
        retry_config={"max_retries": 5, "retry_timeout": timedelta(seconds=60)},
    )


def _unreadable(detail: str) -> ServiceError:
    return ServiceError("source_unreadable", detail)
