"""Records each request in the log and the metrics."""

import random
import re
from http import HTTPMethod
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api.middleware.access import is_open
from app.api.middleware.request_log import RequestLog
from app.api.requests.headers import headers_of
from app.serving.metrics import count_request

_USABLE_ID = re.compile(r"[\w.:/+=-]{1,128}", re.ASCII)
_METHODS = frozenset(HTTPMethod.__members__)


class RecordingMiddleware:
    """Gives each request an id, a line in the log and a place in the metrics."""

    def __init__(self, app: ASGIApp, log_level: str) -> None:
        self._app = app
        self._log = RequestLog()
        self._logs_any = log_level in ("debug", "info")
        self._logs_routine = log_level == "debug"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = perf_counter(), 500
        request_id = _request_id(scope)
        header = b"x-request-id", request_id.encode()

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), header]
            await send(message)

        token = logs.request_id.set(request_id)
        try:
            return await self._app(scope, receive, send_with_id)
        finally:
            self._record(scope, status, perf_counter() - started)
            logs.request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        method, path = scope["method"], scope["path"]
        # Labels come from fixed sets: a caller must not be able to add series.
        route = getattr(scope.get("route"), "path", "other")
        count_request(method if method in _METHODS else "other", route, status, seconds)
        routine = status < 400 and (is_open(path) or path == "/metrics")
        if self._logs_routine if routine else self._logs_any:
            self._log.add(method, path, status, seconds)


def _request_id(scope: Scope) -> str:
    """Return the caller's request id, so that its logs and ours can be joined, or a new one."""
    given = headers_of(scope).get("x-request-id")
    return given if given and _USABLE_ID.fullmatch(given) else random.randbytes(8).hex()
