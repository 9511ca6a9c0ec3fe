"""The errors that the store raises. Every message is written for the service's users."""

from core.errors import RefusalError


class StoreError(RefusalError):
    """The store refused or failed to do what was asked."""


class NotFoundError(StoreError):
    """The model, version, alias or job does not exist."""


class ConflictError(StoreError):
    """The change is at odds with what is stored."""


class InvalidNameError(StoreError):
    """A name or an alias breaks the naming rules."""


class InvalidModelFileError(StoreError):
    """These bytes are not a model file that this release can open."""


class DamagedModelError(StoreError):
    """A stored version no longer opens."""


class DatabaseUnavailableError(StoreError):
    """The database does not answer. The same call may succeed later."""


class StorageFullError(StoreError):
    """The database could not write. The transaction was rolled back."""
