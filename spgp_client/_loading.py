"""A model file, opened to predict with no server."""

import os
import sys
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from spgp_client._cleanup import delete_unwanted, delete_with
from spgp_client._client import Client, predict_table
from spgp_client._errors import ApiError, InputError, NoAnswerError, NotFoundError
from spgp_client._fields import PredictFields
from spgp_client._in_process import InProcessModel, is_hidden
from spgp_client._local import shared_client
from spgp_client._polars import engine_runs
from spgp_client._prediction import Prediction
from spgp_client._replies import Document
from spgp_client._rows import Divisible, File
from spgp_client._tables import Data

# A server may be of a later release than this process, or have higher limits.
_A_SERVER_MAY_ACCEPT = (
    "invalid_model_file",
    "invalid_setting",
    "model_format_too_new",
    "reply_too_large",
    "too_many_columns",
    "too_many_joint_rows",
)


def load(path: str | os.PathLike[str]) -> "LoadedModel":
    """Open an exported model file, to predict in this process with no server."""
    file = Path(path).expanduser()
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {str(file)[:200]!r}: {error.strerror}.") from None
    model = LoadedModel(_Predictor(content, file.stem.encode(errors="replace").decode()))
    model._predictor.open()
    return model


class LoadedModel:
    """What `load` returns. Threads and forked processes may share it."""

    def __init__(self, _predictor: "_Predictor") -> None:
        self._predictor = _predictor

    def __repr__(self) -> str:
        return f"<LoadedModel {self._predictor.name}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the model file and its name alone, which every later release can open."""
        return _from_content, (self._predictor.content, self._predictor.name)

    def predict(
        self, data: Data | None = None, *, batch_rows: int = 50_000, **fields: Unpack[PredictFields]
    ) -> Prediction:
        """Predict each row, or with `horizon` the next steps of a series, as a `Client` does."""
        return predict_table(self._predictor.ask, self._predictor.name, data, batch_rows, fields)


def _from_content(content: bytes, name: str) -> LoadedModel:
    """Rebuild a pickled model. Pickles name this function, so it may never move."""
    return LoadedModel(_Predictor(content, name))


def for_regressor(content: bytes, stored_name: str, server: Client | None) -> LoadedModel:
    """Open a regressor's model, which its service may already hold under `stored_name`."""
    return LoadedModel(_Predictor(content, stored_name, stored_name, server))


class _Predictor:
    """Answers in this process where it can, and otherwise on `server` or the private service.

    It has no lock for a fork to inherit. Threads that race may each open the file, to no harm.
    """

    def __init__(
        self,
        content: bytes,
        name: str,
        stored_name: str | None = None,
        server: Client | None = None,
    ) -> None:
        self.content, self.name, self._server = content, name, server
        self._stored_name = stored_name or f"loaded-{uuid.uuid4().hex}"
        self._opened: InProcessModel | None = None

    def open(self) -> None:
        """Refuse a bad file now, and not at the first prediction."""
        if self._in_process() is None:
            self._store(self._server or shared_client())

    def ask(self, _reference: str, rows: File | Divisible, fields: Document) -> Document:
        try:
            if model := self._in_process():
                return model.predict(rows, fields)
        except (ApiError, NoAnswerError) as error:
            if self._server is None or _is_the_requests_fault(error):
                raise
        client = self._server or shared_client()
        ask = partial(client._predict_once, rows=rows, fields=fields)
        labels = {"model": self.name, "version": 1}
        with suppress(NotFoundError):
            return ask(self._stored_name) | labels
        return ask(self._store(client)) | labels

    def _in_process(self) -> InProcessModel | None:
        """Return the opened model, or None if this process cannot run the service's code."""
        if self._opened is None and is_hidden():
            return None
        if "polars" in sys.modules and not engine_runs():
            return None
        if self._opened is None:
            self._opened = InProcessModel(self.content, self.name)
        return self._opened

    def _store(self, client: Client) -> str:
        """Import the model into a service for as long as this object lives, and name it there."""
        delete_unwanted()
        reference = client._import(self._stored_name, self.content).reference
        delete_with(self, client, reference)
        return reference


def _is_the_requests_fault(error: ApiError | NoAnswerError) -> bool:
    if isinstance(error, NoAnswerError):
        return False
    return error.status == 422 and error.code not in _A_SERVER_MAY_ACCEPT
