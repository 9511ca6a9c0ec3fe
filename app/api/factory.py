"""Puts the app together."""

import gc
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from fastapi.middleware import Middleware
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from app.api import openapi
from app.api.middleware.access import AccessMiddleware, allowed_origins
from app.api.middleware.errors import ErrorMiddleware
from app.api.middleware.head import HeadMiddleware
from app.api.middleware.recording import RecordingMiddleware
from app.api.middleware.shortcut import ShortcutMiddleware
from app.api.replies.problems import handle_error
from app.api.routers import health, jobs, models, open_inference, predictions, tables
from app.api.services import Services, open_services
from app.console import routes as console
from app.settings import Settings

ROUTERS = (predictions, health, open_inference, jobs, models, tables, console)


def create_app(settings: Settings) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[dict[str, Services]]:
        async with open_services(settings) as services:
            yield {"services": services}

    app = FastAPIOffline(
        title="spgp-service",
        version=version("spgp-service"),
        description=openapi.DESCRIPTION,
        openapi_tags=openapi.TAGS,
        # One flat list: an included router is searched twice for every request.
        routes=[route for module in ROUTERS for route in module.router.routes],
        middleware=[Middleware(ErrorMiddleware)],  # or FastAPI would answer a fault in plain text
        exception_handlers={HTTPException: handle_error, RequestValidationError: handle_error},
        lifespan=lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    openapi.complete(app, needs_key=settings.has_keys)
    return _wrapped(app, settings)


def create_app_from_environment() -> ASGIApp:
    """Create the app for a process that does nothing but serve."""
    app = create_app(Settings())
    # A table's rows set off the collector, which need not walk the libraries' objects each time.
    gc.freeze()
    # Once glibc has freed a block this large it reuses smaller ones, such as kernel matrices,
    # instead of having the system map and zero them for every request.
    bytes(16 << 20)
    return app


def _wrapped(api: FastAPI, settings: Settings) -> ASGIApp:
    """Add the middleware, innermost first, outside FastAPI so that predictions skip its layers."""
    app: ASGIApp = ShortcutMiddleware(HeadMiddleware(api), predictions.router.routes)
    app = ErrorMiddleware(AccessMiddleware(app, settings))
    if settings.allowed_origins:
        app = CORSMiddleware(
            app,
            allow_origins=allowed_origins(settings),
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    return RecordingMiddleware(app, settings.log_level)
