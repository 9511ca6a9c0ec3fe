"""Where the work on pieces is done: in this process, or by the workers of a Dask cluster."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from app.errors import ServiceError
from core.errors import RefusalError
from core.numerics.blocks import OrderedMap, add_up, thread_map

logger = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS, NO_WORKERS_SECONDS = 10.0, 60.0
_GROUP = 16  # pieces whose sums are added where they are, and always in the same order


class Here:
    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        return map(work, items)

    def total(
        self,
        work: Callable[[OrderedMap, Item], Sequence[Any]],
        items: Sequence[Item],
        map_blocks: OrderedMap,
    ) -> list[Any]:
        return add_up(add_up(map(partial(work, map_blocks), group)) for group in _groups(items))


class Cluster(Here):
    """Works on a Dask cluster. Tasks hold no state, so Dask can repeat a lost worker's."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
        with _explained():
            return self._results(self._begin(work, items))

    def total(
        self,
        work: Callable[[OrderedMap, Item], Sequence[Any]],
        items: Sequence[Item],
        map_blocks: OrderedMap,
    ) -> list[Any]:
        with _explained():
            groups = _groups(self._begin(partial(work, map), items))
            sums = [self._client.submit(add_up, group, pure=False) for group in groups]
        del groups  # which lets the workers forget each piece's sums once they are added
        return add_up(self._results(sums))

    def _begin(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Any]:
        # As a task's result, it reaches each worker once, and unlike scattered data outlives it.
        shared = self._client.submit(_itself, work, pure=False)
        return list(self._client.map(_on_a_worker, [shared] * len(items), items, pure=False))

    def _results(self, futures: list[Any]) -> Iterator[Any]:
        with _explained():
            yield from map(self._result, futures)

    def _result(self, future: Any) -> Any:
        last_seen = time.monotonic()
        while time.monotonic() - last_seen < NO_WORKERS_SECONDS:
            try:
                return future.result(timeout=1)
            except TimeoutError:
                if future.done():
                    return future.result()
                if self._client.nthreads():
                    last_seen = time.monotonic()
        raise _unavailable(f"The Dask cluster had no worker for {NO_WORKERS_SECONDS:g} s.")


@contextmanager
def connected(address: str | None) -> Iterator[Here]:
    """Give a runner whose tasks leave the cluster with this block, or when this process dies."""
    if address is None:
        yield Here()
        return
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise _unavailable("Dask is not installed. Install spgp-service[dask].") from None
    own_log = logging.getLogger("distributed")
    own_log.handlers, own_log.propagate = [], True
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise _unavailable("No Dask scheduler answers at SPGP_DASK_ADDRESS.") from None
    with client:
        yield Cluster(client)


def _groups(items: Sequence[Item]) -> list[Sequence[Item]]:
    return [items[start : start + _GROUP] for start in range(0, len(items), _GROUP)]


def _itself(work: Result) -> Result:
    return work


def _on_a_worker(work: Callable[[Item], Result], item: Item) -> Result:
    _leave_threads_to_dask()
    with thread_map(1):
        return work(item)


@cache
def _leave_threads_to_dask() -> None:
    threadpool_limits(1, user_api="blas")


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except RefusalError:
        raise
    except (Exception, asyncio.CancelledError) as error:
        raise _failure(error) from None


def _failure(error: BaseException) -> ServiceError:
    kind = type(error).__name__
    logger.warning("The Dask cluster failed: %s", kind)
    if kind == "KilledWorker":
        return _unavailable("Several Dask workers died on one piece. Give them more memory.")
    if isinstance(error, OSError | CancelledError) or kind == "ClosedClientError":
        return _unavailable("The Dask scheduler was lost during the job.")
    return _unavailable(
        f"The Dask cluster could not do the work ({kind}). Check its log, and that its scheduler "
        "and workers have this version of spgp-service."
    )


def _unavailable(cause: str) -> ServiceError:
    return ServiceError("cluster_unavailable", cause)
