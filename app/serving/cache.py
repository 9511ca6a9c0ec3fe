"""Keeps models in memory and knows what their names mean, so a prediction needs no query."""

import asyncio
import logging
from collections import OrderedDict
from contextlib import suppress

from app.model.table_model import TableModel
from app.serving.metrics import MODEL_LOADS
from models_store.errors import (
    DamagedModelError,
    DatabaseUnavailableError,
    InvalidModelFileError,
)
from models_store.registry import Registry

logger = logging.getLogger(__name__)

POLL_SECONDS = 0.2

Key = tuple[str, int]  # a name and a version, which never come to mean another model


class ModelCache:
    """The cache belongs to the event loop: only its calls to the registry run in threads."""

    def __init__(self, registry: Registry, max_bytes: int) -> None:
        self._registry = registry
        self._max_bytes = max_bytes
        self._keys: dict[str, Key] = {}  # by reference
        self._loaded: OrderedDict[Key, TableModel] = OrderedDict()  # least recently used first
        self._loading: dict[Key, asyncio.Task[TableModel]] = {}
        self._revision: int | None = None
        self._refreshes = 0
        self._refreshing = asyncio.Lock()

    async def get(self, reference: str) -> TableModel:
        key = self._keys.get(reference) or await self._resolve(reference)
        if served := self._loaded.get(key):
            self._loaded.move_to_end(key)
            return served
        if key not in self._loading:
            self._loading[key] = asyncio.create_task(self._load(key))
        return await asyncio.shield(self._loading[key])

    async def get_current(self, reference: str) -> TableModel:
        """Return the model that the database says a reference means at this moment."""
        name, version = await asyncio.to_thread(self._registry.resolve, reference)
        return await self.get(f"{name}:{version}")

    async def refresh(self) -> None:
        """Catch up with the registry. While the database is away, what is known stays so."""
        with suppress(DatabaseUnavailableError):
            async with self._refreshing:
                revision = await asyncio.to_thread(self._registry.revision)
                if revision != self._revision:
                    await self._resolve_again()
                    self._revision = revision

    async def keep_fresh(self) -> None:
        while True:
            try:
                await self.refresh()
            except Exception:
                logger.exception("Could not check the registry for changes")
            await asyncio.sleep(POLL_SECONDS)

    async def _resolve(self, reference: str) -> Key:
        refreshes = self._refreshes
        name, version = key = await asyncio.to_thread(self._registry.resolve, reference)
        if refreshes == self._refreshes:  # otherwise this answer may predate a change
            self._keys[reference] = self._keys[f"{name}:{version}"] = key
        return key

    async def _resolve_again(self) -> None:
        self._refreshes += 1
        references = list(self._keys)
        found = await asyncio.to_thread(self._registry.resolve_all, references)
        for reference in references:
            if reference not in found:
                self._keys.pop(reference, None)
            elif reference in self._keys:
                self._keys[reference] = found[reference]
        for deleted in self._loaded.keys() - self._keys.values():
            del self._loaded[deleted]

    async def _load(self, key: Key) -> TableModel:
        try:
            self._loaded[key] = served = await asyncio.to_thread(self._open, *key)
        finally:
            del self._loading[key]
        MODEL_LOADS.inc()
        if evicted := evict(self._loaded, self._max_bytes):
            self._keys = {ref: key for ref, key in self._keys.items() if key not in evicted}
        return served

    def _open(self, name: str, version: int) -> TableModel:
        stored = self._registry.load(f"{name}:{version}")
        try:
            return TableModel(stored.model, stored.card, name, version).checked()
        except InvalidModelFileError as error:
            raise damaged(f"{name}:{version}") from error


def evict(models: OrderedDict[Key, TableModel], max_bytes: int) -> list[Key]:
    """Drop the oldest models until the rest fit. The last stays even if it alone is too large."""
    evicted, total = [], sum(served.nbytes for served in models.values())
    while total > max_bytes and len(models) > 1:
        key, served = models.popitem(last=False)
        total -= served.nbytes
        evicted.append(key)
    return evicted


def damaged(reference: str) -> DamagedModelError:
    return DamagedModelError(
        "model_damaged",
        f"The stored description of {reference} is damaged. Delete this version, and train or "
        "import it again.",
    )
