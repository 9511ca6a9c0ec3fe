"""Turns any exception into the one error shape."""

import errno
import logging
from collections.abc import Iterable
from http import HTTPStatus

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import Scope

from app import logs
from app.api.replies.rendering import dump_json
from app.api.replies.statuses import RETRY_AFTER_SECONDS, status_of
from app.api.requests.body import JSON
from app.api.requests.validation import refusal
from app.api.schemas.replies import Problem
from app.errors import ServiceError
from core.errors import RefusalError
from models_store.names import quoted

logger = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"


def is_open_inference(path: str) -> bool:
    return path == "/v2" or path.startswith("/v2/")


def error_response(scope: Scope, cause: Exception) -> Response:
    error = _as_refusal(scope, cause)
    status = cause.status_code if isinstance(cause, HTTPException) else status_of(error)
    headers = {}
    if error.code in RETRY_AFTER_SECONDS:
        headers["Retry-After"] = str(RETRY_AFTER_SECONDS[error.code])
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if status == 405:
        headers["Allow"] = ", ".join(_allowed_methods(scope))
    # A message may quote half of a surrogate pair, which UTF-8 cannot hold.
    detail = error.detail.encode(errors="backslashreplace").decode()
    if is_open_inference(scope["path"]):
        return Response(dump_json({"error": detail}), status, headers, JSON)
    problem = Problem(
        title=HTTPStatus(status).phrase,
        status=status,
        code=error.code,
        detail=detail,
        request_id=logs.request_id.get() or "",
    )
    return Response(problem.model_dump_json(), status, headers, PROBLEM_JSON)


async def handle_error(request: Request, error: Exception) -> Response:
    return error_response(request.scope, error)


def _as_refusal(scope: Scope, error: Exception) -> RefusalError:
    match error:
        case RefusalError():
            return error
        case RequestValidationError():  # each location starts with "query", "path" or "header"
            return refusal({**fault, "loc": fault["loc"][1:]} for fault in error.errors())
        case HTTPException():
            return _from_router(scope, error)
        case ClientDisconnect():
            return ServiceError("incomplete_body", "The connection closed inside the body.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            detail = "The server has no room to hold this upload. Free some space in its TMPDIR."
            return ServiceError("storage_full", detail)
        case MemoryError():
            detail = "The server has too little memory for this request. Send fewer rows at a time."
            return ServiceError("out_of_memory", detail)
    logger.error("Request failed", exc_info=error)
    return ServiceError("internal_error", "This is a fault in the service. Its log has the cause.")


def _from_router(scope: Scope, error: HTTPException) -> ServiceError:
    path = quoted(scope["path"])
    if error.status_code == 404:
        return ServiceError("route_not_found", f"There is no {path}. /docs lists the routes.")
    if error.status_code == 405:
        methods = " or ".join(_allowed_methods(scope))
        return ServiceError("method_not_allowed", f"{path} takes {methods}.")
    return ServiceError("invalid_request", error.detail)


def _allowed_methods(scope: Scope) -> Iterable[str]:
    """List a path's methods. The router reports only those of its first route."""
    methods = {
        method
        for route in scope["app"].routes
        if isinstance(route, Route) and route.path_regex.match(scope["path"])
        for method in route.methods or ()
    }
    methods = methods or {"GET"}  # static files are not routes
    return sorted(methods | {"HEAD"} if "GET" in methods else methods)
