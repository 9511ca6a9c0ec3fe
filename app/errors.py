"""What the service can refuse of a request. `app.api.replies.statuses` gives each its status."""

from core.errors import RefusalError


class ServiceError(RefusalError):
    """A refusal that concerns neither a table's content, the store nor the mathematics."""
