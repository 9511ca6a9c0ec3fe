"""The client: a method for each thing that the service does."""

import json
import logging
import os
import string
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, Unpack
from urllib.parse import quote

from spgp_client._batches import predict_in_batches
from spgp_client._cells import plain
from spgp_client._errors import InputError
from spgp_client._fields import PredictFields, ReadFields, TrainFields
from spgp_client._forks import no_fork
from spgp_client._prediction import Prediction
from spgp_client._progress import Watcher, watching
from spgp_client._replies import (
    Document,
    Evaluation,
    Job,
    JobStatus,
    KeptRows,
    Model,
    ModelSummary,
    Suggestions,
)
from spgp_client._rows import Divisible, File
from spgp_client._tables import Data, Table, Target, as_records, as_series, as_table
from spgp_client._terminal import printable

logger = logging.getLogger("spgp_client")

PAGE_SIZE = 1000

ModelLike = str | ModelSummary  # "name", "name:3", "name:alias", or one version as an object


class Client:
    """A connection to one server, which threads and forked processes may share.

    `url` and `api_key` default to SPGP_URL and SPGP_API_KEY. `timeout` is the longest silence, in
    seconds, within one request. `retries` is how often a request that is safe to repeat is sent
    again after a fault that may pass.
    """

    def __init__(
        self,
        url: str | None = None,
        api_key: str | None = None,
        *,
        timeout: float | None = 300.0,
        retries: int = 3,
    ) -> None:
        with no_fork:
            from spgp_client._connection import Connection  # httpx brings rich and click with it

        self._connection = Connection(url, api_key, timeout, retries)
        self._again = partial(
            type(self), url or self.url, api_key, timeout=timeout, retries=retries
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Connect afresh when unpickled. The pickle holds the key only if that was an argument."""
        return self._again, ()

    @property
    def url(self) -> str:
        return self._connection.url

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def train(
        self,
        data: Data | None = None,
        target: Target = None,
        *,
        timeout: float | None = None,
        progress: bool | Watcher | None = None,
        idempotency_key: str | None = None,
        **fields: Unpack[TrainFields],
    ) -> Model:
        """Fit a model and wait for it. `target` is a column's name, or a value for each row.

        In place of `data`, `source` names files that the server reads for itself.
        """
        job = self.submit_training(data, target, idempotency_key=idempotency_key, **fields)
        return self.wait(job, timeout=timeout, progress=progress)

    def submit_training(
        self,
        data: Data | None = None,
        target: Target = None,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[TrainFields],
    ) -> Job:
        """Start a fit, and return as soon as the server has stored the job."""
        data = [] if data is None and fields.get("source") else data
        table = as_table(data, target, fields, training=True)
        return self._submit("/train", table, idempotency_key)

    def append(
        self,
        model: ModelLike,
        data: Data,
        target: Target = None,
        *,
        timeout: float | None = None,
        progress: bool | Watcher | None = None,
        idempotency_key: str | None = None,
        **fields: Unpack[ReadFields],
    ) -> Model:
        """Condition a model on more rows, and wait for the new version."""
        job = self.submit_append(model, data, target, idempotency_key=idempotency_key, **fields)
        return self.wait(job, timeout=timeout, progress=progress)

    def submit_append(
        self,
        model: ModelLike,
        data: Data,
        target: Target = None,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[ReadFields],
    ) -> Job:
        """Start to condition a model on more rows, and return the job without waiting."""
        path = _path("models", model, "append")
        return self._submit(path, as_table(data, target, fields), idempotency_key)

    def predict(
        self,
        model: ModelLike,
        data: Data | None = None,
        *,
        batch_rows: int = 50_000,
        **fields: Unpack[PredictFields],
    ) -> Prediction:
        """Predict each row, or with `horizon` the next steps of a series.

        Large tables go in pieces, except for `covariance` and `samples`.
        """
        return predict_table(self._predict_once, _reference(model), data, batch_rows, fields)

    def evaluate(
        self, model: ModelLike, data: Data, target: Target = None, **fields: Unpack[ReadFields]
    ) -> Evaluation:
        """Score a model on labelled rows. By default the target is named as in training."""
        table = as_table(data, target, fields)
        reply = self._post(_path("models", model, "evaluate"), table.rows, table.fields)
        _log(reply["warnings"])
        return Evaluation._read(reply)

    def suggest(
        self,
        model: ModelLike,
        goal: Literal["minimize", "maximize", "explore"],
        *,
        count: int = 1,
        bounds: Mapping[str, Iterable[Any]] | None = None,
        fixed: Mapping[str, Any] | None = None,
        pending: Data | None = None,
        seed: int | None = None,
    ) -> Suggestions:
        """Suggest where to measure next. `pending` holds runs under way, as records or a frame."""
        fields = {"goal": goal, "count": count, "bounds": bounds, "fixed": fixed, "seed": seed}
        body = plain(fields | {"pending": None if pending is None else as_records(pending)})
        reply = self._connection.fetch("POST", _path("models", model, "suggest"), json=body)
        _log(reply["warnings"])
        return Suggestions._read(reply)

    def wait(
        self,
        job: Job | str,
        *,
        timeout: float | None = None,
        progress: bool | Watcher | None = None,
    ) -> Model:
        """Wait for a job's model. `progress` turns the bar on or off, or is called at each poll."""
        with no_fork:
            from spgp_client._waiting import follow

        job = job if isinstance(job, Job) else self.job(job)
        with watching(progress) as watch:
            job = follow(self._connection, job, timeout, watch)
        _log(job.warnings)
        return self.model(str(job.model))

    def job(self, job: Job | str) -> Job:
        """Fetch a job as it stands now."""
        return Job._read(self._connection.fetch("GET", _path("train", job)))

    def jobs(
        self, *, status: JobStatus | None = None, name: str | None = None, limit: int | None = None
    ) -> list[Job]:
        """List the jobs, the newest first."""
        return [Job._read(item) for item in self._list("/train", limit, status=status, name=name)]

    def cancel(self, job: Job | str) -> Job:
        """Stop a job that is queued or running."""
        return Job._read(self._connection.fetch("POST", _path("train", job, "cancel")))

    def model(self, model: ModelLike) -> Model:
        """Describe what was fitted, how the columns are read, and how well it predicts."""
        return Model._read(self._connection.fetch("GET", _path("models", model)))

    def models(self, *, limit: int | None = None) -> list[ModelSummary]:
        """List the newest version of each name, the most recent first."""
        return [ModelSummary._read(item) for item in self._list("/models", limit)]

    def versions(self, name: str, *, limit: int | None = None) -> list[ModelSummary]:
        """List the versions of a name, the newest first."""
        path = _path("models", name, "versions")
        return [ModelSummary._read(item) for item in self._list(path, limit)]

    def parameters(self, model: ModelLike) -> dict[str, Any]:
        """Fetch the fitted parameters, which are enough to recompute a prediction by hand."""
        return self._connection.fetch("GET", _path("models", model, "parameters"))

    def rows(self, model: ModelLike, *, series: Any = None, limit: int | None = None) -> KeptRows:
        """Fetch a sample of the training rows that a model holds, or one series' latest."""
        query = {"series": None if series is None else _in_query(series), "limit": limit}
        given = {name: value for name, value in query.items() if value is not None}
        path = _path("models", model, "rows")
        return KeptRows._read(self._connection.fetch("GET", path, params=given))

    def future(
        self, model: ModelLike, horizon: int, *, series: Iterable[Any] | None = None
    ) -> dict[str, list[Any]]:
        """List each series' next steps, as the time and group columns of rows to predict."""
        query = {
            "horizon": horizon,
            "series": list(map(_in_query, () if series is None else as_series(series))),
        }
        reply = self._connection.fetch("GET", _path("models", model, "future"), params=query)
        _log(reply["warnings"])
        columns: dict[str, list[Any]] = reply["columns"]
        return columns

    def delete(self, model: ModelLike, *, all_versions: bool = False) -> None:
        """Delete a version, the newest for a bare name; or every version of the name."""
        query = {"all_versions": all_versions}
        self._connection.send("DELETE", _path("models", model), params=query, repeatable=False)

    def set_alias(self, model: ModelLike, alias: str) -> None:
        """Point an alias to a version, to promote it or to roll back."""
        found = self.model(model) if isinstance(model, str) else model
        path = _path("models", found.name, "aliases", alias)
        self._connection.fetch("PUT", path, json={"version": found.version})

    def delete_alias(self, name: str, alias: str) -> None:
        """Remove an alias. Its version stays."""
        self._connection.send("DELETE", _path("models", name, "aliases", alias), repeatable=False)

    def export_model(self, model: ModelLike, path: str | os.PathLike[str]) -> None:
        """Write the model file. Nothing is written until all of it has arrived."""
        content = self._model_file(model)
        try:
            Path(path).expanduser().write_bytes(content)
        except OSError as error:
            raise InputError(f"Cannot write {os.fspath(path)!r}: {error.strerror}.") from None

    def import_model(self, name: str, path: str | os.PathLike[str]) -> Model:
        """Store a model file as the next version of a name."""
        return self._import(name, Path(path).expanduser())

    def _predict_once(self, reference: str, rows: File | Divisible, fields: Document) -> Document:
        return self._post(_path("predict", reference), rows, fields)

    def _model_file(self, model: ModelLike) -> bytes:
        return self._connection.send("GET", _path("models", model, "file")).content

    def _import(self, name: str, file: Path | bytes) -> Model:
        route = _path("models", name, "versions")
        with File(file).request({}) as request:
            return Model._read(self._connection.fetch("POST", route, repeatable=False, **request))

    def _submit(self, path: str, table: Table, key: str | None) -> Job:
        """Post a job under a key, by which a retry finds what an unanswered request made."""
        headers = {"Idempotency-Key": quote(key or uuid.uuid4().hex, safe=string.punctuation)}
        return Job._read(self._post(path, table.rows, table.fields, **headers))

    def _post(
        self, path: str, rows: File | Divisible, fields: Document, **headers: str
    ) -> Document:
        with rows.request(fields) as request:
            request["headers"] = request.get("headers", {}) | headers
            return self._connection.fetch("POST", path, **request)

    def _list(self, path: str, limit: int | None, **filters: str | None) -> Iterator[Document]:
        query = {name: value for name, value in filters.items() if value is not None}
        offset = 0
        while (size := PAGE_SIZE if limit is None else min(PAGE_SIZE, limit - offset)) > 0:
            params = {**query, "limit": size, "offset": offset}
            page = self._connection.fetch("GET", path, params=params)
            yield from page["items"]
            offset += size
            if offset >= page["total"]:
                return


def predict_table(
    ask: Callable[[str, File | Divisible, Document], Document],
    reference: str,
    data: Data | None,
    batch_rows: int,
    fields: PredictFields,
) -> Prediction:
    """Predict any form of table. `ask` answers for one piece, wherever the model is."""
    table = as_table([] if data is None and fields.get("horizon") else data, None, fields)
    reply = predict_in_batches(
        lambda pinned, rows: ask(pinned, rows, table.fields), reference, table, batch_rows
    )
    _log(reply["warnings"])
    levels, below = (table.fields.get(name, ()) for name in ("quantiles", "below"))
    return Prediction(reply, levels, table.index, below)


def _reference(subject: str | ModelSummary | Job) -> str:
    if isinstance(subject, ModelSummary):
        return subject.reference
    return subject.id if isinstance(subject, Job) else subject


def _path(*parts: str | ModelSummary | Job) -> str:
    segments = [_reference(part) for part in parts]
    for segment in segments:
        # Otherwise deleting the alias ".." would be a request to delete its model.
        if "/" in segment or not segment.strip(".") or not segment.isprintable():
            raise InputError(f"{segment!r} cannot be the name of a model, an alias or a job.")
    return "".join(f"/{quote(segment, safe=':')}" for segment in segments)


def _in_query(series: Any) -> str:
    value = plain(series)
    return value if isinstance(value, str) else json.dumps(value)


def _log(warnings: Iterable[str]) -> None:
    for warning in warnings:
        logger.warning("%s", printable(warning))
