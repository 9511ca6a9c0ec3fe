"""Logs as one JSON object a line, on standard error."""

import json
import logging
from contextvars import ContextVar
from datetime import UTC, datetime

request_id = ContextVar[str | None]("request_id", default=None)
job_id = ContextVar[str | None]("job_id", default=None)

# Libraries that narrate their start-up. They are heard from `warning` up, or in full at `debug`.
_TALKATIVE = ("alembic", "dbos", "uvicorn")
_STANDARD_ATTRIBUTES = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


class JsonFormatter(logging.Formatter):
    """Adds the current request's and job's ids, and whatever was passed as `extra`."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            "logger": record.name,
            "pid": record.process,
            "request_id": request_id.get(),
            "job_id": job_id.get(),
            "exception": self.formatException(record.exc_info) if record.exc_info else None,
            **{
                key: value for key, value in vars(record).items() if key not in _STANDARD_ATTRIBUTES
            },
        }
        return json.dumps({k: v for k, v in entry.items() if v is not None}, default=str)


def configure_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    # DBOS adds a plain-text handler to a logger that has none.
    dbos = logging.getLogger("dbos")
    dbos.handlers, dbos.propagate = [handler], False
    for name in _TALKATIVE:
        logging.getLogger(name).setLevel(library_level(level))


def library_level(level: str) -> str:
    return "WARNING" if level == "info" else level.upper()
