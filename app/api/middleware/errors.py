"""The last resort of a request that fails outside FastAPI's own handlers."""

from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.replies.problems import error_response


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
