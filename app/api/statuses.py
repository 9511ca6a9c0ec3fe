"""The HTTP status of each refusal of the store and the mathematics, which know no HTTP."""

from app.errors import ServiceError
from core.errors import CoreError
from models_store import errors as store

_STORE_STATUSES = {
    store.NotFoundError: 404,
    store.ConflictError: 409,
    store.InvalidNameError: 422,
    store.InvalidModelFileError: 422,
    store.DamagedModelError: 503,
    store.DatabaseUnavailableError: 503,
    store.StorageFullError: 507,
}


def with_status(error: CoreError | store.StoreError) -> ServiceError:
    if isinstance(error, CoreError):
        return ServiceError(422, error.code, str(error))
    status = 413 if error.code == "model_too_large" else _STORE_STATUSES.get(type(error), 500)
    away = isinstance(error, store.DatabaseUnavailableError)
    return ServiceError(status, error.code, str(error), retry_after=1 if away else None)
