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
from app.sources.table_formats import LOG_FOLDERS, find_tables, table_refusal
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
        """Check the file again before a read, since a fit may last long after its listing."""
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
    """Return a source's parts in the order of their names, and warnings of files left out."""
    address = permitted(source, prefixes)
    with naming("The source"):
        found = dict(_objects(address) if address.startswith(S3) else _paths(address))
    if "" in found:
        name = address.rpartition("/")[2]
        return [File(name, address, prefixes, *(found[""] or _facts(address)))], []
    _refuse_table_formats(address, sorted(found), prefixes)
    names = sorted(name for name in found if not _HIDDEN.search(name))
    files, others = [], []
    for name in names:
        if not _TABLE.search(name):
            others.append(name)
            continue
        with naming(f"The part {quoted(name)}"):
            resolved = permitted(f"{address}/{name}", prefixes)
            files.append(File(name, resolved, prefixes, *(found[name] or _facts(resolved))))
    if not files:
        raise _unreadable(
            "The source has no file whose name ends in .parquet, .csv or .tsv. Check `source`, "
            "and that the workers can see it."
        )
    return files, [f"Not read, as no table: {listed_names(others)}."] if others else []


@contextmanager
def naming(what: str) -> Iterator[None]:
    """Report any fault inside the block as a failure to read `what`."""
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


def _refuse_table_formats(address: str, names: list[str], prefixes: tuple[str, ...]) -> None:
    """Refuse a folder that is, holds or lies in a Delta, Iceberg or Hudi table."""
    for kind, _ in find_tables(_logs_above(address, prefixes)):
        raise table_refusal("The source is a folder of", kind)
    for kind, root in find_tables(names):
        subject = f"The source's folder {quoted(root)} is" if root else "The source is"
        raise table_refusal(subject, kind)


def _logs_above(address: str, prefixes: tuple[str, ...]) -> Iterator[str]:
    """Yield paths in the log folders of a source's ancestors, each relative to its ancestor."""
    while address.removeprefix(S3).count("/"):
        address = address.rpartition("/")[0]
        for folder in LOG_FOLDERS:
            # A folder that is absent, outside the prefixes or closed to us tells nothing.
            with suppress(ServiceError, *_FAULTS):
                log = permitted(f"{address}/{folder}", prefixes)
                yield from (f"{folder}/{name}" for name in _first_names(log))


def _first_names(address: str) -> list[str]:
    """List a folder. On S3, one page of names is enough to tell what kind of folder it is."""
    if not address.startswith(S3):
        return [path.name for path in Path(address).iterdir()]
    store, key = _in_bucket(address)
    page = next(iter(store.list(key, chunk_size=1000)), ())
    return [entry["path"].removeprefix(key).lstrip("/") for entry in page]


def _paths(address: str) -> Iterator[tuple[str, None]]:
    """Yield the files below a folder. A hidden folder is named too, but not entered."""

    def fail(error: OSError) -> None:
        raise error

    if Path(address).is_file():
        yield "", None
        return
    for folder, folders, names in os.walk(address, onerror=fail):
        names += filter(_HIDDEN.match, folders)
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
    """Return a file's size, and a version mark that changes whenever the file does."""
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
    """Open a bucket with the endpoint, region and credentials of the usual AWS_ variables."""
    return S3Store(
        bucket,
        client_options={"allow_http": True},
        retry_config={"max_retries": 5, "retry_timeout": timedelta(seconds=60)},
    )


def _unreadable(detail: str) -> ServiceError:
    return ServiceError("source_unreadable", detail)
