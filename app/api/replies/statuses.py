"""The HTTP status of each refusal. No other module that raises one knows its status."""

from app.tables import NotJsonError
from core.errors import RefusalError

_CODES = {
    400: "caller_gone empty_body incomplete_body invalid_compression invalid_form "
    "invalid_request invalid_tensor",
    401: "invalid_key missing_key",
    403: "host_not_allowed origin_not_allowed predict_only_key source_not_allowed",
    404: "alias_not_found job_not_found model_not_found route_not_found version_not_found",
    405: "method_not_allowed",
    409: "job_ended version_has_alias",
    413: "body_too_large form_too_large model_too_large table_too_large",
    415: "unsupported_content_encoding unsupported_format unsupported_media_type",
    429: "queue_full",
    500: "database_too_new internal_error invalid_database_url unsuitable_database",
    503: "database_unavailable model_damaged out_of_memory",
    507: "storage_full",
}
_STATUSES = {code: status for status, codes in _CODES.items() for code in codes.split()}

RETRY_AFTER_SECONDS = {"database_unavailable": 1, "queue_full": 5}


def status_of(error: RefusalError) -> int:
    """Return a refusal's status. The default, 422, says that the content needs mending."""
    if isinstance(error, NotJsonError):  # the same code is a 422 inside an uploaded file
        return 400
    return _STATUSES.get(error.code, 422)
