"""What happens around every request. Plain ASGI, since it is paid for by every prediction."""

import logging
import os
import re
from http import HTTPMethod
from time import perf_counter

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs
from app.api.access import is_open
from app.api.problems import error_response
from app.serving.metrics import count_request

logger = logging.getLogger("app.access")

REQUEST_ID = b"x-request-id"
_USABLE_ID = re.compile(rb"[\w.:/+=-]{1,128}")
_METHODS = frozenset(HTTPMethod.__members__)


class RecordingMiddleware:
    """Gives each request an id, a line in the log and a place in the metrics."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status = perf_counter(), 500
        request_id = _request_id(scope)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (REQUEST_ID, request_id)]
            await send(message)

        token = logs.request_id.set(request_id.decode())
        try:
            return await self._app(scope, receive, send_with_id)
        finally:
            _record(scope, status, perf_counter() - started)
            logs.request_id.reset(token)


class ErrorMiddleware:
    """Answers in the one error shape, whatever was raised."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except Exception as error:
            if scope["type"] != "http":
                raise
            await error_response(scope, error)(scope, receive, send)


def _request_id(scope: Scope) -> bytes:
    """The caller's own, so that its logs and ours can be joined, or else a new one."""
    for name, value in scope["headers"]:
        if name == REQUEST_ID and _USABLE_ID.fullmatch(value):
            return bytes(value)
    return os.urandom(8).hex().encode()


def _record(scope: Scope, status: int, seconds: float) -> None:
    method, path = scope["method"], scope["path"]
    # Labels come from fixed sets: a caller must not be able to add series.
    route = getattr(scope.get("route"), "path", "other")
    count_request(method if method in _METHODS else "other", route, status, seconds)
    routine = status < 400 and (is_open(path) or path == "/metrics")
    logger.log(
        logging.DEBUG if routine else logging.INFO,
        "Request",
        extra={"method": method, "path": path, "status": status, "ms": round(seconds * 1e3, 2)},
    )
