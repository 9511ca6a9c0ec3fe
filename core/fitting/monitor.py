"""Progress reports, the time limit, and the journal."""

import math
import threading
import time
from collections.abc import Callable

from core.fitting.journal import Journal
from core.report import Progress


class Monitor:
    def __init__(
        self,
        time_limit: float | None,
        on_progress: Callable[[Progress], None] | None,
        journal: Journal | None = None,
    ) -> None:
        self.journal = journal
        self._started = time.monotonic()
        self._limit = math.inf if time_limit is None else time_limit
        self._on_progress = on_progress
        self._lock = threading.Lock()
        self._stage, self._fraction, self._until, self._step = "", 0.0, 0.0, 0.0
        self._iteration, self._span = 0, (0.0, 1.0)
        self._objective: float | None = None
        self.cut_short = False

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def has_time(self) -> bool:
        """Whether time is left. A no is reported, so ask only before work that it would skip."""
        self.cut_short = self.cut_short or self.seconds >= self._limit
        return not self.cut_short

    def allot(self, end: float) -> None:
        """Until the next call, stages share the progress from here to `end` as if it were all."""
        self._span = self._until, max(end, self._until)

    def begin(self, stage: str, until: float, iterations: int = 1) -> None:
        """Start a stage that takes progress up to `until`, in at most this many iterations."""
        until = (1.0 - until) * self._span[0] + until * self._span[1]
        self._stage, self._fraction, self._until = stage, self._until, max(until, self._until)
        self._step = (self._until - self._fraction) / max(iterations, 1)
        self._report()

    def on_iteration(self, objective: float | None, time_share: float = 1.0) -> bool:
        """Whether a fit may go on, if it is to end within this share of the time limit."""
        with self._lock:
            self._iteration += 1
            self._objective = objective
            self._fraction = min(self._fraction + self._step, self._until)
            self._report()
        within_share = self.seconds < time_share * self._limit
        return self.has_time() and within_share

    def _report(self) -> None:
        if self._on_progress:
            self._on_progress(
                Progress(self._fraction, self._stage, self._iteration, self._objective)
            )
