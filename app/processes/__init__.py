"""The service's long-lived processes: the supervisor, the API and the worker."""
