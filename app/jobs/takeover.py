"""Finds the jobs of dead workers, which DBOS leaves pending, and puts them back in the queue."""

import logging
from collections import Counter

from dbos import DBOS

from app.jobs import dispatch
from app.settings import Settings
from models_store.database import Database
from models_store.jobs import JobRecords

logger = logging.getLogger(__name__)

# On SQLite all workers share one machine, so no network can silence a healthy one.
_SQLITE_SECONDS = 5.0
_POSTGRES_SECONDS = 30.0
_LONGEST_INTERVAL = 1.0
_FEWEST_LOOKS = 5


class Takeover:
    """Silence is counted in this worker's own looks at the heartbeats, not by any clock.

    So machines need not agree on the time, and a database outage is nobody's silence.
    """

    def __init__(self, database: Database, settings: Settings) -> None:
        default = _SQLITE_SECONDS if database.is_sqlite else _POSTGRES_SECONDS
        self._patience = settings.takeover_seconds or default
        self.interval = min(_LONGEST_INTERVAL, self._patience / _FEWEST_LOOKS)
        self._records = JobRecords(database)
        self._dbos = dispatch.connect(database)
        self._looks = Counter[tuple[str, str, int | None]]()

    def look(self) -> None:
        """Call this every `interval` seconds."""
        earlier, self._looks = self._looks, Counter()  # a look that fails starts the count again
        workers = dispatch.held_jobs(self._dbos)
        heartbeats = self._records.heartbeats(workers) if workers else {}
        for job_id, worker in workers.items():
            seen = (job_id, worker, heartbeats.get(job_id))
            if earlier[seen] * self.interval < self._patience:
                self._looks[seen] = earlier[seen] + 1
            elif DBOS.recover_workflows([worker]):
                logger.warning("Job requeued: its worker fell silent", extra={"job_id": job_id})
