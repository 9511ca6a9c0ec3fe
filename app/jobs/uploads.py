"""A job's rows as bytes, for the database and for the pipe to the fitting process.

X [rows, inputs] comes first, then y [rows], then the optional parts that its task lists, all as
little-endian float64. Queued jobs outlive an upgrade, so this order is fixed.
"""

from collections.abc import Iterator

import numpy as np

from app.jobs.tasks import AppendTask, SourceTask, Task, TrainTask
from core.data.rows import PARTS, Rows

_NUMBER = np.dtype("<f8")


def upload_chunks(rows: Rows, chunk_bytes: int) -> Iterator[bytes]:
    """Yield the rows as bytes, without copying more than one chunk at a time."""
    for array in (rows.X, rows.y, *rows.parts.values()):
        step = max(1, chunk_bytes // array[:1].nbytes)
        for start in range(0, len(array), step):
            yield np.asarray(array[start : start + step], _NUMBER).tobytes()


def upload_size(task: Task) -> int:
    if isinstance(task, SourceTask):
        return 0
    return task.rows * (task.inputs + 1 + len(task.parts)) * _NUMBER.itemsize


def read_upload(task: TrainTask | AppendTask, upload: memoryview) -> Rows:
    """Read an upload as rows that share its memory."""
    X, rest = np.split(np.frombuffer(upload, _NUMBER), [task.rows * task.inputs])
    y, *values = rest.reshape(-1, task.rows)
    parts = dict(zip(task.parts, values, strict=True))
    return Rows(X.reshape(task.rows, task.inputs), y, task.described, *map(parts.get, PARTS))
