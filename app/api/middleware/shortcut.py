"""A fast path that takes predictions to their endpoints without FastAPI's routing."""

from collections.abc import Sequence

from starlette.requests import Request
from starlette.routing import BaseRoute, Route
from starlette.types import ASGIApp, Receive, Scope, Send


class ShortcutMiddleware:
    """Calls some POST endpoints directly, with the request and the parts of its path.

    FastAPI's routing and dependency solving take longer than predicting a row.
    """

    def __init__(self, app: ASGIApp, routes: Sequence[BaseRoute]) -> None:
        self._app = app
        self._routes = [route for route in routes if isinstance(route, Route)]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST":
            for route in self._routes:
                if match := route.path_regex.fullmatch(scope["path"]):
                    scope["route"] = route
                    response = await route.endpoint(Request(scope, receive), **match.groupdict())
                    await response(scope, receive, send)
                    return
        await self._app(scope, receive, send)
