import asyncio
import json
import os
from select import PIPE_BUF

from app.api.middleware.request_log import RequestLog


def test_a_burst_is_logged_whole_in_a_few_writes_that_a_pipe_keeps_together(monkeypatch):
    writes = []

    async def burst():
        log = RequestLog()
        with monkeypatch.context() as patch:
            patch.setattr(os, "write", lambda _, data: writes.append(bytes(data)))
            for number in range(100):
                log.add("POST", f"/predict/m{number}", 200, 0.001)
            await asyncio.sleep(0)

    asyncio.run(burst())

    paths = [json.loads(line)["path"] for write in writes for line in write.splitlines()]
    assert paths == [f"/predict/m{number}" for number in range(100)]
    assert len(writes) < 50
    assert max(map(len, writes)) <= PIPE_BUF
