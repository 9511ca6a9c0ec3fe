"""Recognises Delta, Iceberg and Hudi tables, whose folders cannot be read as plain parts.

Such a folder keeps the files of deleted and overwritten rows. Only its log says which are live.
"""

import re
from collections.abc import Iterable, Iterator

from app.errors import ServiceError

LOG_FOLDERS = ("_delta_log", "metadata", ".hoodie")  # each lies at the root of its table

_ICEBERG_VERSION = r"(v?\d+(-[^/]+)?|[0-9a-f-]{36})(\.gz)?\.metadata\.json(\.gz)?"
_MARKERS = {
    "a Delta": r"_delta_log(/|$)",
    "an Iceberg": rf"metadata/({_ICEBERG_VERSION}|snap-\d[^/]*\.avro)$",
    "a Hudi": r"\.hoodie(/|$|_partition_metadata)",
}
# A table in a hidden folder does no harm, since no part is read from there.
_PATTERNS = {
    kind: re.compile(rf"(?P<root>([^._/][^/]*/)*?){marker}") for kind, marker in _MARKERS.items()
}


def find_tables(paths: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Yield the format, such as "a Delta", and the folder of each table that these paths mark.

    The paths are relative to one folder, which is itself given as "".
    """
    for path in paths:
        for kind, pattern in _PATTERNS.items():
            if match := pattern.match(path):
                yield kind, match["root"].rstrip("/")


def table_refusal(subject: str, kind: str) -> ServiceError:
    """Return the refusal of a source. `subject` starts its sentence, as in "The source is"."""
    return ServiceError(
        "source_unreadable",
        f"{subject} {kind} table, whose files also hold deleted and overwritten rows. Export the "
        "table's current rows as plain Parquet to a folder outside it, and give that as `source`.",
    )
