"""The service's refusals, free of any web framework."""


class ServiceError(Exception):
    """A refusal with an HTTP status, a stable `code`, and a `detail` naming cause and mend."""

    def __init__(
        self, status: int, code: str, detail: str, *, retry_after: int | None = None
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        self.detail = detail
        self.retry_after = retry_after

    def __reduce__(self) -> tuple[object, ...]:
        # Lets the error cross a process boundary, whatever a subclass's constructor takes.
        return Exception.__new__, (type(self), *self.args), self.__dict__
