"""Runs the service's prediction code in the caller's process, and leaves that process as it was.

This is the client's only way into the server's packages. It imports them by name when they are
first needed, since they may be absent, or hidden by the caller's packages of the same names.
"""

import importlib
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from spgp_client import _polars
from spgp_client._errors import ApiError, NoAnswerError
from spgp_client._forks import delaying_forks, no_fork
from spgp_client._local import HOME, SERVER_PACKAGES, has_server
from spgp_client._replies import Document
from spgp_client._rows import Divisible, File, FrameRows

_ALLOCATOR_VARIABLE = "_RJEM_MALLOC_CONF"
_SIGACTION_BYTES = 512  # more than any system's `struct sigaction`


class InProcessModel:
    """A model that answers as a server would, with the same replies and the same errors."""

    def __init__(self, content: bytes, name: str) -> None:
        self._offline = _import_offline()
        with self._as_a_server():
            self._model = self._offline.OfflineModel(content, name)

    def predict(self, rows: File | Divisible, fields: Document) -> Document:
        """Predict the bytes that a server would be sent, so that every cell is read the same."""
        with rows.request(fields) as request:
            if "files" in request:
                filename, file, _ = request["files"]["file"]
                content = file if isinstance(file, bytes) else file.read()
                work = partial(self._model.predict_file, content, filename, request["data"])
            else:
                work = partial(self._model.predict_json, request["content"])
        with self._as_a_server():
            reply: Document = work()
            if isinstance(rows, FrameRows):
                _polars.note_engine_use()
        return reply

    @contextmanager
    def _as_a_server(self) -> Iterator[None]:
        """Keep forks out of the work, and raise its errors as a client receives them."""
        try:
            with delaying_forks():
                yield
        except self._offline.RefusalError as error:
            raise ApiError(self._offline.status_of(error), error.code, error.detail) from None
        except MemoryError as error:
            detail = "This process has too little memory for that. Predict fewer rows at a time."
            raise ApiError(503, "out_of_memory", detail) from error
        except Exception as error:
            detail = f"This is a fault in spgp-service ({type(error).__name__})."
            raise ApiError(500, "internal_error", detail) from error


def is_hidden() -> bool:
    """Tell whether importing one of the server's packages would give a module of the caller's."""
    return has_server() and not all(map(_is_ours, SERVER_PACKAGES))


def _is_ours(package: str) -> bool:
    if package in sys.modules:
        origin = getattr(sys.modules[package], "__file__", None)
    else:
        origin = getattr(find_spec(package), "origin", None)  # which runs none of its code
    return origin is not None and Path(origin).resolve().parent == HOME / package


def _import_offline() -> Any:
    if not has_server():
        raise NoAnswerError(
            "Predicting from a model file needs spgp-service, and only spgp-client is installed. "
            "Install spgp-service in its place, or predict on a server with `Client`."
        )
    try:
        with no_fork:
            if "polars" not in sys.modules:
                _import_polars()
            return importlib.import_module("app.offline")
    except ImportError as error:
        raise NoAnswerError(
            f"Predicting from a model file needs the dependencies of spgp-service ({error}). "
            "Install spgp-service again with its dependencies, or predict on a server with "
            "`Client`."
        ) from error


def _import_polars() -> None:
    """Import Polars, and undo its setting of a variable and of a handler for Ctrl-C."""
    allocator = os.environ.get(_ALLOCATOR_VARIABLE)
    try:
        with _keeping_interrupt_handler():
            importlib.import_module("polars")
    finally:
        if allocator is None:
            os.environ.pop(_ALLOCATOR_VARIABLE, None)
        else:
            os.environ[_ALLOCATOR_VARIABLE] = allocator


@contextmanager
def _keeping_interrupt_handler() -> Iterator[None]:
    """Restore the handler through C, since `signal.signal` works only on the main thread."""
    if os.name != "posix":
        yield
        return
    import ctypes

    sigaction, saved = ctypes.CDLL(None).sigaction, ctypes.create_string_buffer(_SIGACTION_BYTES)
    is_saved = sigaction(signal.SIGINT, None, saved) == 0
    try:
        yield
    finally:
        if is_saved:
            sigaction(signal.SIGINT, saved, None)
