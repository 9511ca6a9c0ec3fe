"""`spgp predict` with a model file in place of a server."""

import math
import sys
from pathlib import Path
from typing import Any

from app.cli.remote import Exit, fail
from app.offline import OfflineModel
from core.errors import RefusalError
from spgp_client import Prediction


def predict_from_file(path: Path, table: str | bytes | None, fields: dict[str, Any]) -> Prediction:
    try:
        model = OfflineModel(
            path.read_bytes(), path.stem, max_reply_values=sys.maxsize, max_work_seconds=math.inf
        )
        content = Path(table).read_bytes() if isinstance(table, str) else table or b""
        reply = model.predict_file(content, table if isinstance(table, str) else None, fields)
    except OSError as error:
        fail(f"Cannot read {error.filename!r}: {error.strerror}.", Exit.USAGE)
    except RefusalError as error:
        fail(f"{error.detail} ({error.code})", Exit.REFUSED)
    levels, below = (fields.get(name, ()) for name in ("quantiles", "below"))
    return Prediction(reply, levels, None, below)
