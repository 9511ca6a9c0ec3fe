"""What the routes work with, made once per process."""

import asyncio
import signal
import threading
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass, field
from types import FrameType
from typing import Annotated

from fastapi import Depends, Request

from app.api.requests.spool import remove_abandoned
from app.jobs.dispatch import open_database
from app.jobs.queue import JobQueue
from app.serving.cache import ModelCache
from app.serving.offload import Offloader
from app.serving.placement import Placement
from app.settings import Settings
from models_store.database import Database
from models_store.registry import Registry

# They mostly wait. With the default of a few per core, some large uploads would hold up every read.
DATABASE_THREADS = 40


@dataclass(frozen=True)
class Services:
    settings: Settings
    database: Database
    registry: Registry
    queue: JobQueue
    cache: ModelCache
    offloader: Offloader
    uploads: Offloader  # apart, so that no prediction waits for a training table to be read
    placement: Placement
    stopping: threading.Event = field(default_factory=threading.Event)


@asynccontextmanager
async def open_services(settings: Settings) -> AsyncIterator[Services]:
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(DATABASE_THREADS))
    remove_abandoned()
    database = await asyncio.to_thread(open_database, settings)
    with closing(database), closing(Offloader()) as offloader, closing(Offloader()) as uploads:
        registry = Registry(database)
        cache = ModelCache(registry, settings.model_cache_bytes)
        queue = JobQueue(database, settings)
        placement = Placement(offloader, settings)
        services = Services(
            settings, database, registry, queue, cache, offloader, uploads, placement
        )
        _notice_shutdown(services.stopping)
        polling = asyncio.create_task(cache.keep_fresh())
        try:
            yield services
        finally:
            polling.cancel()


def _notice_shutdown(stopping: threading.Event) -> None:
    """The server tells the app only once all requests have ended, too late for those that wait."""
    if threading.current_thread() is not threading.main_thread():
        return
    servers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def notice(number: int, frame: FrameType | None) -> None:
        stopping.set()
        if callable(handler := servers[signal.Signals(number)]):
            handler(number, frame)

    for number, handler in servers.items():
        if callable(handler):
            signal.signal(number, notice)


async def services_of(request: Request) -> Services:
    services: Services = request.scope["state"]["services"]
    return services


Injected = Annotated[Services, Depends(services_of)]
