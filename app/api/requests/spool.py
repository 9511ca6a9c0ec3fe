"""Holds an upload in memory while it is small, and in a temporary file after that."""

import fcntl
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile, gettempdir
from typing import IO

MEMORY_BYTES = 512 << 10
PREFIX = "spgp-upload-"


class Spool:
    """Holds a body in memory or, once it is large, in a file that another process can open."""

    def __init__(self) -> None:
        self.size = 0
        self._pieces: list[bytes] = []
        self._file: IO[bytes] | None = None

    def write(self, data: bytes) -> None:
        self.size += len(data)
        self._pieces.append(data)
        if self.size <= MEMORY_BYTES:
            return
        if self._file is None:
            Path(gettempdir()).mkdir(0o700, parents=True, exist_ok=True)  # if it was cleaned away
            self._file = NamedTemporaryFile(prefix=PREFIX)  # noqa: SIM115
            # The lock ends with this process, which is how `remove_abandoned` can tell.
            fcntl.flock(self._file, fcntl.LOCK_EX)
        self._file.writelines(self._pieces)
        self._file.flush()
        self._pieces.clear()

    @property
    def content(self) -> bytes | Path:
        return b"".join(self._pieces) if self._file is None else Path(self._file.name)

    @property
    def on_disk(self) -> bool:
        return self._file is not None

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # a full disk fails the last flush too
                self._file.close()


def remove_abandoned() -> None:
    """Delete the files of processes that were killed in the middle of a request."""
    for path in Path(gettempdir()).glob(f"{PREFIX}*"):
        with suppress(OSError):
            if path.stat().st_size:  # an empty file may be just about to be locked
                with path.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()
