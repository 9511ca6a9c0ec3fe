"""Turns an exception that escapes FastAPI's own handlers into an error reply."""

from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.replies.problems import error_response


class ErrorMiddleware:
    """Answers any exception with the service's standard error body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await self._app(scope, receive, send)
        except Exception as error:
            if scope["type"] != "http":
                raise
            await error_response(scope, error)(scope, receive, send)
