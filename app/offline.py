"""Predicts from a model file with no server, for `spgp predict` and `spgp_client.load`.

The client imports this module by name, into its caller's process. So nothing here may configure
logging, set a variable or a thread limit, handle a signal or start a process.
"""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any, cast

import numpy as np
import orjson
from pydantic import ValidationError

from app.api.replies.rendering import dump_json, reply_document
from app.api.replies.statuses import status_of
from app.api.requests.validation import check_fields
from app.api.schemas.predictions import PredictFields
from app.errors import ServiceError
from app.model.table_model import TableModel
from app.serving.limits import check_prediction, table_limits
from app.serving.reading import Sent, SentFile, SentJson
from app.settings import PREFIX, Settings
from app.tables import parse_json
from core.errors import RefusalError

__all__ = ["OfflineModel", "RefusalError", "status_of"]

Document = dict[str, Any]


class OfflineModel:
    """A model file, opened under the limits that a server started here would have.

    Its methods return the reply of `/predict` as plain data, and raise that route's refusals.
    """

    def __init__(self, content: bytes, name: str, **limits: float) -> None:
        self._settings = _settings(limits)
        self._model = TableModel.load(content, self._settings.max_model_bytes, name).checked()

    def predict_file(
        self, content: bytes, filename: str | None, fields: Mapping[str, Any]
    ) -> Document:
        """Predict a file's rows. As beside an uploaded file, a field may be given as text."""
        texts = [(name, v if isinstance(v, str) else json.dumps(v)) for name, v in fields.items()]
        return self._predict(SentFile(content, filename), check_fields(PredictFields, {}, texts))

    def predict_json(self, text: bytes) -> Document:
        """Predict the `X` or `records` of a JSON object, which also holds the fields."""
        sent = SentJson(cast(Document, parse_json(text)))
        return self._predict(sent, check_fields(PredictFields, sent.fields))

    def _predict(self, sent: Sent, fields: PredictFields) -> Document:
        model, settings = self._model, self._settings
        fields.check_model(model.name)
        limits = table_limits(settings, settings.max_upload_bytes)
        check = partial(check_prediction, model, fields.question, settings)
        with np.errstate(all="ignore"):  # the caller may have told NumPy to raise on underflow
            table, options, labels, kept = fields.read(model, sent, settings, limits)
            answer = model.predict(table, fields.question, options, check)
        reply: Document = orjson.loads(dump_json(reply_document(model, answer, labels, kept)))
        return reply


def _settings(limits: Mapping[str, float]) -> Settings:
    """Read only the limits from the environment, so that no other setting can be in the way."""
    given: Document = {
        name: field.default
        for name, field in Settings.model_fields.items()
        if not name.startswith("max_")
    }
    given.update(limits)
    try:
        return Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        variable = f"{PREFIX}{fault['loc'][0]}".upper()
        raise ServiceError("invalid_setting", f"{variable}: {fault['msg']}.") from None
