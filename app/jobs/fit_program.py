"""The program that does a worker's fits, one at a time, and touches no database.

Standard input brings an `Order` as a line of JSON, then the upload, then for an append the parent's
model file, then any checkpoints. Standard output takes `Message`s, a line each. Checkpoints, and at
the end the new model file, follow the messages that give their sizes.
"""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from io import BufferedReader
from typing import BinaryIO

import numpy as np

import core.search.training  # noqa: F401  (loaded while the process waits for its first job)
from app import logs
from app.jobs.checkpoints import read_entries, write_entries
from app.jobs.tasks import AppendTask, Message, Order, SourceTask, TrainTask, internal_error
from app.jobs.uploads import read_upload, upload_size
from app.model.table_model import TableModel
from core.data.rows import Rows
from core.data.stream import Stream
from core.errors import RefusalError
from core.fitting.journal import Journal
from core.report import Progress

logger = logging.getLogger("app.jobs.fit_program")

_PROGRESS_SECONDS = 0.05
_CHECKPOINT_SECONDS = 2.0
_QUICK_STAGE_SECONDS = 0.2
_MOST_CHECKPOINT_BYTES = 256 << 20
_OUT_OF_MEMORY = (
    "The fit ran out of memory. Ask for fewer `pseudo_inputs`, or give the worker more."
)


class _Output:
    """The pipe to the worker. Any thread may write to it."""

    def __init__(self, pipe: BinaryIO) -> None:
        self._pipe = pipe
        self._lock = threading.Lock()
        self._progress_due = 0.0
        self._stage = ""

    def progress(self, progress: Progress) -> None:
        now = time.monotonic()
        if now >= self._progress_due or progress.stage != self._stage:
            self._progress_due, self._stage = now + _PROGRESS_SECONDS, progress.stage
            self.send(Message(progress=progress))

    def send(self, message: Message, payload: bytes = b"") -> None:
        with self._lock:
            self._pipe.writelines([message.model_dump_json().encode(), b"\n", payload])
            self._pipe.flush()


class _Checkpoints:
    """Sends what is new in the journal after each stage, and every so often within one."""

    def __init__(self, earlier: memoryview, output: _Output) -> None:
        self.journal, self._output = Journal(read_entries(earlier)), output
        self._stage, self._sent_at, self._size = "", time.monotonic(), len(earlier)

    def progress(self, progress: Progress) -> None:
        pause = _CHECKPOINT_SECONDS if progress.stage == self._stage else _QUICK_STAGE_SECONDS
        self._stage = progress.stage
        if time.monotonic() - self._sent_at > pause:
            self._sent_at, entries = time.monotonic(), self.journal.take_new()
            if self._size > _MOST_CHECKPOINT_BYTES:  # then only whole runs, and not their steps
                entries = {key: entry for key, entry in entries.items() if "." not in key}
            if data := write_entries(entries):
                self._size += len(data)
                self._output.send(Message(checkpoint_bytes=len(data)), data)
        self._output.progress(progress)


def main(log_level: str) -> None:
    logs.configure_logging(log_level)
    output = _Output(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # whatever a library prints must stay out of the pipe
    with open(sys.stdin.fileno(), "rb", closefd=False) as pipe:
        try:
            # Fits run beside this loop, so that the worker's death is noticed at once.
            while line := pipe.readline():
                _start(Order.model_validate_json(line), pipe, output)
        except EOFError:
            pass
        except MemoryError:
            output.send(Message(error=_OUT_OF_MEMORY))
    os._exit(0)


def _start(order: Order, pipe: BufferedReader, output: _Output) -> None:
    task = order.task
    upload = _receive(pipe, upload_size(task))
    parent_file = _receive(pipe, order.parent_bytes)
    checkpoints = _Checkpoints(_receive(pipe, order.checkpoint_bytes), output)
    if isinstance(task, TrainTask):
        fit = partial(_train, order.threads, checkpoints, task, read_upload(task, upload))
    elif isinstance(task, SourceTask):
        output.progress(Progress(0.0, "reading the source", 0, None))
        fit = partial(_train_on_source, order, task, checkpoints)
    else:
        output.progress(Progress(0.0, "appending", 0, None))
        fit = partial(_append, task, read_upload(task, upload), parent_file, order.parent)
    threading.Thread(target=_answer, args=(order.job_id, fit, output)).start()


def _answer(job_id: str, fit: Callable[[], TableModel], output: _Output) -> None:
    logs.job_id.set(job_id)
    try:
        model_file = fit().save()
    except BrokenPipeError:
        return  # the worker has gone
    except RefusalError as error:
        output.send(Message(error=str(error)))
    except MemoryError:
        output.send(Message(error=_OUT_OF_MEMORY))
    except BaseException as error:  # a panic in a library is no Exception
        logger.exception("The fit failed")
        output.send(Message(error=internal_error(error)))
    else:
        output.send(Message(model_bytes=len(model_file)), model_file)


def _train_on_source(order: Order, task: SourceTask, checkpoints: _Checkpoints) -> TableModel:
    from app.jobs.source_training import opened

    with opened(task, order.sources) as table:
        return _train(order.threads, checkpoints, *table)


def _train(
    threads: int,
    checkpoints: _Checkpoints,
    task: TrainTask,
    rows: Rows,
    stream: Stream | None = None,
) -> TableModel:
    return TableModel.fit(
        rows,
        task.encoding,
        task.options,
        warnings=task.warnings,
        stream=stream,
        limits=task.limits,
        threads=threads,
        on_progress=checkpoints.progress,
        journal=checkpoints.journal,
    )


def _append(
    task: AppendTask, rows: Rows, parent_file: memoryview, reference: str | None
) -> TableModel:
    parent = TableModel.load(parent_file.tobytes())
    return parent.append(rows, task.groups, limits=task.limits, parent=reference)


def _receive(pipe: BufferedReader, size: int) -> memoryview:
    buffer = np.empty(size, np.uint8).data
    if pipe.readinto(buffer) < size:
        raise EOFError
    return buffer


if __name__ == "__main__":
    main(sys.argv[1])
