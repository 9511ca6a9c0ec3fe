"""Which addresses may be read. No message repeats one, since it may hold a credential."""

import os
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from urllib.parse import unquote

from app.errors import ServiceError
from app.settings import SOURCE_START

S3 = "s3://"


def permitted(address: str, prefixes: Sequence[str]) -> str:
    """Return the address with links followed, or refuse it if that is under no prefix."""
    if not prefixes:
        raise _refused("This server reads no `source`, since SPGP_SOURCES is not set. Upload rows.")
    steps = unquote(address).replace("\\", "/").split("/")
    if not (re.match(SOURCE_START, address) and address.isprintable()) or ".." in steps:
        raise _refused("`source` must be an absolute path or s3://bucket/key, with no `..` in it.")
    path = _resolved(address)
    if not any(path.is_relative_to(_resolved(prefix)) for prefix in prefixes):
        raise _refused("`source` is not under a prefix in SPGP_SOURCES, or is a link out of one.")
    return str(path) if path.is_absolute() else f"{S3}{path}"


def _resolved(address: str) -> PurePosixPath:
    """Return an absolute path for a file and a relative one for S3, so that the two never match."""
    return PurePosixPath(
        address.removeprefix(S3) if address.startswith(S3) else os.path.realpath(address)
    )


def _refused(detail: str) -> ServiceError:
    return ServiceError("source_not_allowed", detail)
