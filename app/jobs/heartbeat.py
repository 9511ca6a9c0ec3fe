"""One try at a job, and the thread that tells the database how it is going."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from core.report import Progress
from models_store.errors import DatabaseUnavailableError, StorageFullError
from models_store.jobs import Claim, JobRecords

logger = logging.getLogger(__name__)

PASSING = (DatabaseUnavailableError, StorageFullError)


@dataclass
class Try:
    claim: Claim
    progress: Progress
    checkpoints: deque[bytes] = field(default_factory=deque)  # not yet stored
    fitting: bool = False
    revoked: bool = False  # the job was canceled, or another worker took it over
    silenced_by: BaseException | None = None  # so long that another worker may have taken over

    @property
    def is_wanted(self) -> bool:
        return not (self.revoked or self.silenced_by)

    def report(self, progress: Progress) -> None:
        """A retry passes quickly through stages that are done, and does not show them."""
        if progress.fraction >= self.progress.fraction:
            self.progress = progress
        elif self.progress.stage != "resuming":
            self.progress = replace(progress, fraction=self.progress.fraction)

    def store_checkpoints(self, records: JobRecords) -> None:
        while self.checkpoints:
            records.add_checkpoint(self.claim, self.checkpoints[0])
            self.checkpoints.popleft()


@contextmanager
def beating(
    this: Try, records: JobRecords, interval: float, patience: float, end_fit: Callable[[], None]
) -> Iterator[None]:
    over = threading.Event()

    def beat() -> None:
        heard, is_failing = time.monotonic(), False
        while not over.wait(interval):
            progress = this.progress
            try:
                try:
                    this.store_checkpoints(records)
                except StorageFullError:  # the fit can do without them
                    this.checkpoints.clear()
                this.revoked |= not records.beat(this.claim, progress)
                heard, is_failing = time.monotonic(), False
            except BaseException as error:
                if not is_failing:
                    heard, is_failing = max(heard, time.monotonic() - interval), True
                    logger.warning("A heartbeat failed: %s", error, exc_info=_is_odd(error))
                if time.monotonic() - heard > patience:
                    this.silenced_by = error
            if this.fitting and not this.is_wanted:
                end_fit()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _is_odd(error: BaseException) -> bool:
    return not isinstance(error, PASSING)
