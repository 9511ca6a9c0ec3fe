"""A line in the log for each request, like those of `app.logs`.

Through `logging`, a line took a seventh of the time of a prediction.
"""

import asyncio
import os
import sys
from contextlib import suppress
from datetime import UTC, datetime
from select import PIPE_BUF

import orjson

from app import logs


class RequestLog:
    """Buffers log lines, so that one turn of the event loop needs one timestamp and one write."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._shared: dict[str, object] | None = None

    def add(self, method: str, path: str, status: int, seconds: float) -> None:
        if self._shared is None:
            self._shared = {
                "time": datetime.now(UTC).isoformat(timespec="milliseconds"),
                "level": "info",
                "message": "Request",
                "logger": "app.access",
                "pid": os.getpid(),
            }
            asyncio.get_running_loop().call_soon(self._end_turn)
        entry = self._shared | {
            "request_id": logs.request_id.get(),
            "method": method,
            "path": path,
            "status": status,
            "ms": round(seconds * 1e3, 2),
        }
        if job_id := logs.job_id.get():
            entry["job_id"] = job_id
        line = orjson.dumps(entry, option=orjson.OPT_APPEND_NEWLINE)
        # Another process's line could land in the middle of a longer write.
        if len(self._pending) + len(line) > PIPE_BUF:
            self._write()
        self._pending += line

    def _end_turn(self) -> None:
        self._shared = None
        self._write()

    def _write(self) -> None:
        with suppress(OSError):  # a log that cannot be written must not fail requests
            os.write(sys.stderr.fileno(), self._pending)
        self._pending.clear()
