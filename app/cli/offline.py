"""A prediction from an exported model file, by the server's own code but with no server."""

import json
import math
import sys
from pathlib import Path
from typing import Any

from app.api.requests.body import CSV, Body
from app.api.requests.native import NativeEnquiry
from app.cli.remote import Exit, fail
from app.serving.answers import ServedModel
from app.serving.cache import checked_encoding
from app.serving.placement import predict_here
from app.settings import Settings
from core.errors import RefusalError
from models_store.model_file import read_model_file
from spgp_client import Prediction


def predict_from_file(path: Path, table: str | bytes | None, fields: dict[str, Any]) -> Prediction:
    settings = Settings(max_reply_values=sys.maxsize, max_work_seconds=math.inf)
    texts = [(name, v if isinstance(v, str) else json.dumps(v)) for name, v in fields.items()]
    try:
        stored = read_model_file(path.read_bytes(), settings.max_model_bytes)
        served = ServedModel(stored.model, checked_encoding(stored), path.stem)
        content = Path(table).read_bytes() if isinstance(table, str) else table or b""
        filename = table if isinstance(table, str) else None
        body = Body(CSV, content, settings.max_upload_bytes, texts, filename)
        reply = predict_here(served, NativeEnquiry(body, None, as_csv=False), settings)
    except OSError as error:
        fail(f"Cannot read {error.filename!r}: {error.strerror}.", Exit.USAGE)
    except RefusalError as error:
        fail(f"{error.detail} ({error.code})", Exit.REFUSED)
    levels, below = (fields.get(name, ()) for name in ("quantiles", "below"))
    return Prediction(json.loads(reply.content), levels, None, below)
