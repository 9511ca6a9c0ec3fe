import json
import logging
from contextvars import copy_context

from app import logs


def test_a_record_is_one_line_of_json_with_its_ids(caplog):
    def log():
        logs.request_id.set("r1")
        logs.job_id.set("j1")
        try:
            raise ValueError("two\nlines")
        except ValueError:
            logging.getLogger("test").exception("Lost %d", 3, extra={"model": "wave"})

    caplog.handler.setFormatter(logs.JsonFormatter())
    copy_context().run(log)
    (line,) = caplog.text.splitlines()
    entry = json.loads(line)
    expected = {"level": "error", "message": "Lost 3", "request_id": "r1", "job_id": "j1"}
    assert entry.items() >= {**expected, "model": "wave"}.items()
    assert "ValueError: two\nlines" in entry["exception"]
