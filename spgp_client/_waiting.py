"""Follows a job to its end."""

import math
import time

from spgp_client._connection import Connection, may_pass
from spgp_client._errors import ApiError, JobFailedError, NoAnswerError, WaitTimeoutError
from spgp_client._progress import Watcher
from spgp_client._replies import Job

WATCHED_POLL_SECONDS = 0.25
LONG_POLL_SECONDS = 15.0
OUTAGE_SECONDS = 60.0


def follow(connection: Connection, job: Job, timeout: float | None, watch: Watcher | None) -> Job:
    """Poll a job until it has succeeded, bearing with a restart of the server meanwhile."""
    answered = time.monotonic()
    deadline = answered + (math.inf if timeout is None else timeout)
    hold = min(WATCHED_POLL_SECONDS if watch else LONG_POLL_SECONDS, connection.timeout / 2)
    while True:
        if watch:
            watch(job)
        if job.status == "succeeded":
            return job
        if job.ended:
            raise JobFailedError(job)
        polled_at = time.monotonic()
        if polled_at >= deadline:
            raise WaitTimeoutError(job)
        wait = min(hold, deadline - polled_at)
        try:
            job = Job._read(connection.fetch("GET", f"/train/{job.id}", params={"wait": wait}))
            answered = time.monotonic()
        except (ApiError, NoAnswerError) as error:
            patient = connection.retries and time.monotonic() - answered < OUTAGE_SECONDS
            if not (patient and may_pass(error)):
                error.add_note(f"Job {job.id} was accepted, and may be waited for again.")
                raise
        if not job.ended:  # a server that is shutting down answers at once
            time.sleep(max(polled_at + min(wait, WATCHED_POLL_SECONDS) - time.monotonic(), 0))
