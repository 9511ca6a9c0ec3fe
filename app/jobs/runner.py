"""Takes a job from its claim to its end, through crashes, outages and cancellation."""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from app import logs
from app.jobs.fit_process import FitProcess, JobFailedError, ProcessDiedError
from app.jobs.heartbeat import PASSING, Try, beating
from app.jobs.tasks import TASK, AppendTask, Order, SourceSettings, Task, TrainTask, internal_error
from app.jobs.uploads import upload_size
from app.model.appended_encoding import read_alike
from app.settings import Settings
from models_store.blobs import Blobs
from models_store.database import Database
from models_store.errors import DatabaseUnavailableError, StorageFullError, StoreError
from models_store.jobs import Claim, JobRecords
from models_store.model_file import read_card
from models_store.registry import Registry

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

_RETRY_SECONDS = 0.5
# Starting a process takes longer than a quick fit, so that one's process is used again. After a
# longer fit, a new process gives its memory back.
_QUICK_FIT_SECONDS = 10.0


class _StoppingError(Exception):
    """The worker was told to stop while it waited for the database."""


class JobRunner:
    """Runs one job at a time, and between jobs keeps the next fitting process ready."""

    def __init__(self, database: Database, settings: Settings, threads: int) -> None:
        self._settings = settings
        self._threads = threads
        self._records = JobRecords(database)
        self._registry = Registry(database)
        self._blobs = Blobs(database)
        self._busy = threading.Lock()
        self._stopping = threading.Event()
        self._process = FitProcess(settings, threads)

    def run(self, job_id: str, is_taken: Callable[[], bool] = lambda: False) -> None:
        """Return once the job has ended or is another worker's. After `stop`, never return."""

        def claim_unless_taken() -> Claim | None:
            # While the database was out of reach, another worker may have taken over.
            return None if is_taken() else self._records.claim(job_id)

        logs.job_id.set(job_id)
        with self._busy, suppress(_StoppingError):
            while not self._stopping.is_set():
                claim = self._until_stored(claim_unless_taken)
                if claim is None or self._try(Try(claim, claim.progress)):
                    break
        if self._stopping.is_set():
            threading.Event().wait()  # were this to return, DBOS would count the job as done

    def stop(self) -> None:
        """End the fitting process, and hand back the job in hand."""
        self._stopping.set()
        self._process.kill()
        with self._busy:
            self._process.close()

    def _try(self, this: Try) -> bool:
        """Try the job once, and return False if it needs another try."""
        claim, interval = this.claim, self._settings.heartbeat_seconds
        try:
            with beating(this, self._records, interval, self._settings.patience, self._end_fit):
                self._fit_and_publish(this)
        except (ProcessDiedError, _StoppingError) as death:
            if self._stopping.is_set():
                self._hand_back(this)
                return False
            if this.revoked:
                logger.info("Job stopped: it was canceled or taken over")
                return True  # and start no process, for a user who cancels wants the CPU back
            self._note_death(this, death)
            return False
        except (JobFailedError, StoreError) as error:
            logger.warning("Job failed: %s", error)
            self._until_stored(partial(self._records.fail, claim, str(error)))
        except BaseException as error:
            logger.exception("Job failed")
            self._until_stored(partial(self._records.fail, claim, internal_error(error)))
        with suppress(OSError):  # the next job will try again
            self._ready_process()
        return True

    def _note_death(self, this: Try, death: Exception) -> None:
        with suppress(StorageFullError):
            self._patiently(partial(this.store_checkpoints, self._records))
        if isinstance(this.silenced_by, PASSING):
            logger.warning("The fit was ended while the database was away")
            self._until_stored(partial(self._records.hand_back, this.claim))
            return
        cause = f"its process {death}"
        if this.silenced_by:
            cause = f"its heartbeat failed. {internal_error(this.silenced_by)}".rstrip(".")
        logger.warning("A try ended: %s", cause)
        self._until_stored(partial(self._records.record_crash, this.claim, cause))

    def _end_fit(self) -> None:
        self._process.kill()

    def _fit_and_publish(self, this: Try) -> None:
        task = TASK.validate_json(this.claim.task)
        sources = SourceSettings(
            prefixes=self._settings.sources,
            sample_rows=self._settings.source_sample_rows,
            dask_address=self._settings.dask_address,
        )
        order = Order(job_id=this.claim.job_id, task=task, threads=self._threads, sources=sources)
        if not isinstance(task, AppendTask):
            model_file = self._fit(this, order)
            told = len(task.warnings) if isinstance(task, TrainTask) else 0
            self._publish(this, model_file, read_card(model_file).warnings[told:], None)
            return
        # If another append gets in first, this one is done again on top of it.
        while not self._append(this, task, order):
            logger.info("A newer version appeared; appending to that one")

    def _append(self, this: Try, task: AppendTask, order: Order) -> bool:
        name = this.claim.name
        wanted = name if task.version is None else f"{name}:{task.version}"
        parent = self._patiently(partial(self._registry.describe, wanted))
        parent_file = self._patiently(partial(self._registry.export, parent.reference))
        if not read_alike(read_card(parent_file).encoding, task.encoding):
            raise JobFailedError(
                f"While this job waited, {parent.reference} became the newest version, and it "
                "reads its columns differently. Send the rows again."
            )
        order = order.model_copy(
            update={"parent": parent.reference, "parent_bytes": len(parent_file)}
        )
        follows = parent.version if task.version is None else None
        newest = self._patiently(partial(self._registry.describe, name))
        warnings = []
        if follows is None and newest.version != parent.version:
            warnings.append(
                f"These rows were added to {parent.reference}, so the new version lacks whatever "
                f"came after it. Append to `{name}` to build on the newest version."
            )
        model_file = self._fit(this, order, parent_file)
        warnings += read_card(model_file).warnings[len(read_card(parent_file).warnings) :]
        return self._publish(this, model_file, warnings, follows)

    def _fit(self, this: Try, order: Order, parent_file: bytes = b"") -> bytes:
        earlier = self._patiently(partial(self._blobs.read_notes, this.claim.upload_id))
        order = order.model_copy(update={"checkpoint_bytes": len(earlier)})
        process = self._ready_process()
        this.fitting = True
        if not this.is_wanted:
            process.kill()
        facts = {"model": this.claim.name, "fit_pid": process.pid, "checkpoint_bytes": len(earlier)}
        logger.info("Job running", extra=facts)
        data = itertools.chain(self._upload(this.claim, order.task), [parent_file, earlier])
        started, reusable = time.monotonic(), False
        try:
            model_file = process.fit(order, data, this.report, this.checkpoints.append)
            reusable = time.monotonic() - started < _QUICK_FIT_SECONDS
        finally:
            this.fitting = False
            if not (this.is_wanted and reusable):
                process.close()
        return model_file

    def _upload(self, claim: Claim, task: Task) -> Iterator[bytes]:
        missing = upload_size(task)
        positions = itertools.count()
        while missing:
            read = partial(self._blobs.read_chunk, claim.upload_id, next(positions))
            chunk = self._patiently(read)
            if not 0 < len(chunk) <= missing:
                raise JobFailedError("The job's stored rows are damaged. Submit it again.")
            missing -= len(chunk)
            yield chunk

    def _publish(
        self, this: Try, model_file: bytes, warnings: list[str], follows: int | None
    ) -> bool:
        def publish() -> bool:
            with self._registry.staged(model_file) as file:
                this.progress = replace(this.progress, stage="saving")
                return self._records.succeed(this.claim, file, warnings, follows=follows)

        if ended := self._patiently(publish):
            logger.info("Job ended", extra={"model": this.claim.name})
        return ended

    def _hand_back(self, this: Try) -> None:
        try:
            this.store_checkpoints(self._records)
            self._records.hand_back(this.claim)
        except StoreError as error:
            logger.warning("The job could not be handed back, and will be taken over: %s", error)
        else:
            logger.info("Job handed back")

    def _ready_process(self) -> FitProcess:
        if not self._process.is_alive:
            self._process.close()
            self._process = FitProcess(self._settings, self._threads)
        if self._stopping.is_set():
            self._process.kill()
        return self._process

    def _until_stored(self, change: Callable[[], Result]) -> Result:
        """Retry a change to a job's state, which is small enough to wait out a full disk."""
        return self._patiently(change, PASSING)

    def _patiently(
        self,
        call: Callable[[], Result],
        passing: tuple[type[StoreError], ...] = (DatabaseUnavailableError,),
    ) -> Result:
        while True:
            try:
                return call()
            except passing:
                if self._stopping.wait(_RETRY_SECONDS):
                    raise _StoppingError from None
