"""What the mathematics can refuse. Every message is written for the service's users."""


class CoreError(Exception):
    """A refusal with a stable `code` and a message that names the cause and the mend."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


class InvalidProblemError(CoreError):
    """The options or the rows cannot be fitted as they are."""


class FitFailedError(CoreError):
    """No starting point led to a usable model."""


class InvalidStateError(CoreError):
    """Stored arrays do not make up a model."""

    def __init__(self, message: str) -> None:
        super().__init__("invalid_model", message)
