"""Answers HEAD requests on every route that has GET."""

from starlette.types import ASGIApp, Receive, Scope, Send


class HeadMiddleware:
    """Passes a HEAD request to the routes as a GET. The server still sends no body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return
        as_get = {**scope, "method": "GET"}
        try:
            await self._app(as_get, receive, send)
        finally:
            scope.update(as_get, method="HEAD")
