"""Everything that the client raises. Each error survives pickling, to cross between processes."""

from spgp_client._replies import Job
from spgp_client._terminal import printable


class SpgpError(Exception):
    """The base class of every error that the client defines."""


class InputError(SpgpError, ValueError):
    """An argument or a local file could not be used."""


class NoAnswerError(SpgpError):
    """The server could not be reached, or did not reply in time."""


class ApiError(SpgpError):
    """The server refused. `code` is stable; `detail` names the cause and the mend."""

    def __init__(
        self,
        status: int,
        code: str,
        detail: str,
        request_id: str | None = None,
        retry_after: float | None = None,
    ) -> None:
        super().__init__(status, code, detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.request_id = request_id
        self.retry_after = retry_after

    def __str__(self) -> str:
        return printable(f"{self.detail} ({self.status} {self.code})")


class AccessError(ApiError):
    """The key is missing or wrong, or may not do this."""


class NotFoundError(ApiError):
    """There is no such model, version, alias or job."""


class JobFailedError(SpgpError):
    """A job failed or was canceled."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        if self.job.status == "canceled":
            return f"Job {self.job.id} was canceled."
        return printable(f"Job {self.job.id} failed: {self.job.error}")


class WaitTimeoutError(SpgpError):
    """A job has not ended in the time allowed. It goes on."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.job = job

    def __str__(self) -> str:
        return f"Job {self.job.id} is still {self.job.status}. Wait for it again, or cancel it."
