"""Reconciles our jobs with DBOS's workflows, so that every accepted job ends.

| An unfinished job's workflow | What is done |
|---|---|
| waits, or is held by a worker that beats | nothing |
| is held by a worker that fell silent | it goes back to the queue |
| has ended in any way, or is gone | the job gets a new one, or fails if its tries are used up |
"""

import logging
import time
from collections import Counter
from datetime import UTC, datetime
from functools import partial

from dbos import DBOS

from app.jobs import dispatch
from app.settings import Settings
from models_store.database import Database
from models_store.jobs import JobRecords

logger = logging.getLogger(__name__)

_LONGEST_INTERVAL = 1.0
_FEWEST_LOOKS = 5
_ENDED = ("SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED")
_FORGOTTEN_AT_ONCE = 500


class Sweep:
    """Silence is counted in this worker's own looks at the heartbeats, not by any clock.

    So machines need not agree on the time, and a database outage is nobody's silence.
    """

    def __init__(self, database: Database, settings: Settings) -> None:
        self._patience = settings.patience
        self.interval = min(_LONGEST_INTERVAL, self._patience / _FEWEST_LOOKS)
        self._records = JobRecords(database)
        self._dbos = dispatch.connect(database)
        self._looks = Counter[tuple[str, str, int | None]]()

    def look(self) -> None:
        """Check the heartbeats of running jobs. Call this every `interval` seconds."""
        earlier, self._looks = self._looks, Counter()  # a look that fails starts the count again
        # The jobs first: one that is accepted between the two reads must not seem dropped.
        unfinished = self._records.unfinished()
        live = dispatch.workflows(self._dbos, dispatch.WAITING, dispatch.HELD)
        for job_id in unfinished.keys() - set(map(dispatch.job_of, live)):
            self._revive(job_id, unfinished[job_id])

        held = [
            (dispatch.job_of(w), w.executor_id or "") for w in live if w.status == dispatch.HELD
        ]
        heartbeats = self._records.heartbeats([job_id for job_id, _ in held]) if held else {}
        for job_id, worker in held:
            seen = (job_id, worker, heartbeats.get(job_id))
            if earlier[seen] * self.interval < self._patience:
                self._looks[seen] = earlier[seen] + 1
            elif DBOS.recover_workflows([worker]):
                logger.warning("Job requeued: its worker fell silent", extra={"job_id": job_id})

    def forget(self, age_seconds: float) -> None:
        """Delete what is known of the jobs that ended so long ago."""
        self._records.forget(before := max(time.time() - age_seconds, 0.0))
        moment = datetime.fromtimestamp(before, UTC).isoformat()
        old = partial(dispatch.workflows, end_time=moment, limit=_FORGOTTEN_AT_ONCE)
        while ended := old(self._dbos, *_ENDED):
            self._dbos.delete_workflows([workflow.workflow_id for workflow in ended])

    def _revive(self, job_id: str, heartbeats: int) -> None:
        cause = "the queue lost it"
        for last in dispatch.workflows(self._dbos, workflow_id_prefix=job_id)[-1:]:
            cause = f"the queue ended it as {last.status}. The worker's log has the cause"
        enqueue = partial(dispatch.enqueue, self._dbos, job_id=job_id, again=heartbeats + 1)
        if self._records.revive(job_id, heartbeats, cause, enqueue):
            logger.warning("Job dropped: %s", cause, extra={"job_id": job_id})
