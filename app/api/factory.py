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

from app.api import openapi
from app.api.access import AccessMiddleware, allowed_origins
from app.api.middleware import ErrorMiddleware, RecordingMiddleware, ShortcutMiddleware
from app.api.problems import handle_error
from app.api.routers import health, inference, jobs, models, predictions, tables
from app.api.services import Services, open_services
from app.console import routes as console
from app.settings import Settings

ROUTERS = (predictions, health, inference, jobs, models, tables, console)


def create_app(settings: Settings) -> FastAPI:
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
        middleware=_middleware(settings),
        exception_handlers={HTTPException: handle_error, RequestValidationError: handle_error},
        lifespan=lifespan,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    openapi.complete(app, needs_key=settings.has_keys)
    return app


def create_app_from_environment() -> FastAPI:
    """For a process that does nothing but serve."""
    app = create_app(Settings())
    # A table's rows set off the collector, which need not walk the libraries' objects each time.
    gc.freeze()
    # Once glibc has freed a block this large it reuses smaller ones, such as kernel matrices,
    # instead of having the system map and zero them for every request.
    bytes(16 << 20)
    return app


def _middleware(settings: Settings) -> list[Middleware]:
    """Outermost first."""
    cors = Middleware(
        CORSMiddleware,
        allow_origins=allowed_origins(settings),
        allow_methods=["*"],
        allow_headers=["*"],
        expose_headers=["*"],
    )
    return [
        Middleware(RecordingMiddleware, log_level=settings.log_level),
        *([cors] if settings.allowed_origins else []),
        Middleware(ErrorMiddleware),
        Middleware(AccessMiddleware, settings=settings),
        Middleware(ShortcutMiddleware, routes=predictions.router.routes),
    ]
