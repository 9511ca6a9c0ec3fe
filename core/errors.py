"""What the mathematics can refuse, and the shape of every layer's refusals."""


class RefusalError(Exception):
    """Has a stable `code`, and a `detail` that tells the service's users the cause and the mend."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail

    def __reduce__(self) -> tuple[object, ...]:
        # Lets the error cross a process boundary, whatever a subclass's constructor takes.
        return Exception.__new__, (type(self), *self.args), self.__dict__


class InvalidProblemError(RefusalError):
    """The options or the rows cannot be fitted as they are."""


class FitFailedError(RefusalError):
    """No starting point led to a usable model."""


class InvalidStateError(RefusalError):
    """Stored arrays do not make up a model."""

    def __init__(self, message: str) -> None:
        super().__init__("invalid_model", message)
