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
from app.api.answering import dump_json
from app.api.body import JSON
from app.api.fields import refusal
from app.api.schemas.replies import Problem
from app.api.statuses import with_status
from app.errors import ServiceError
from core.errors import CoreError
from models_store.errors import StoreError
from models_store.names import quoted

logger = logging.getLogger(__name__)

PROBLEM_JSON = "application/problem+json"


def is_open_inference(path: str) -> bool:
    return path == "/v2" or path.startswith("/v2/")


def error_response(scope: Scope, cause: Exception) -> Response:
    error = _as_service_error(scope, cause)
    headers = {}
    if error.retry_after is not None:
        headers["Retry-After"] = str(error.retry_after)
    if error.status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if error.status == 405:
        headers["Allow"] = ", ".join(_allowed_methods(scope))
    # A message may quote half of a surrogate pair, which UTF-8 cannot hold.
    detail = error.detail.encode(errors="backslashreplace").decode()
    if is_open_inference(scope["path"]):
        return Response(dump_json({"error": detail}), error.status, headers, JSON)
    problem = Problem(
        title=HTTPStatus(error.status).phrase,
        status=error.status,
        code=error.code,
        detail=detail,
        request_id=logs.request_id.get() or "",
    )
    return Response(problem.model_dump_json(), error.status, headers, PROBLEM_JSON)


async def handle_error(request: Request, error: Exception) -> Response:
    return error_response(request.scope, error)


def _as_service_error(scope: Scope, error: Exception) -> ServiceError:
    match error:
        case ServiceError():
            return error
        case CoreError() | StoreError():
            return with_status(error)
        case RequestValidationError():  # each location starts with "query", "path" or "header"
            return refusal({**fault, "loc": fault["loc"][1:]} for fault in error.errors())
        case HTTPException():
            return _from_router(scope, error)
        case ClientDisconnect():
            return ServiceError(400, "incomplete_body", "The connection closed inside the body.")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            detail = "The server has no room to hold this upload. Free some space in its TMPDIR."
            return ServiceError(507, "storage_full", detail)
        case MemoryError():
            detail = "The server has too little memory for this request. Send fewer rows at a time."
            return ServiceError(503, "out_of_memory", detail)
    logger.error("Request failed", exc_info=error)
    return ServiceError(
        500, "internal_error", "This is a fault in the service. Its log has the cause."
    )


def _from_router(scope: Scope, error: HTTPException) -> ServiceError:
    path = quoted(scope["path"])
    if error.status_code == 404:
        return ServiceError(404, "route_not_found", f"There is no {path}. /docs lists the routes.")
    if error.status_code == 405:
        methods = " or ".join(_allowed_methods(scope))
        return ServiceError(405, "method_not_allowed", f"{path} takes {methods}.")
    return ServiceError(error.status_code, "invalid_request", error.detail)


def _allowed_methods(scope: Scope) -> Iterable[str]:
    """The router reports only those of the first route with this path."""
    methods = {
        method
        for route in scope["app"].routes
        if isinstance(route, Route) and route.path_regex.match(scope["path"])
        for method in route.methods or ()
    }
    return sorted(methods or {"GET"})  # static files are not routes
