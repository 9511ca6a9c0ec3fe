"""Lets long work stop between its steps once nobody waits for the result."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar, TypeVarTuple

from app.errors import ServiceError

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_is_abandoned = ContextVar[Callable[[], bool]]("is_abandoned", default=lambda: False)


class AbandonedError(ServiceError):
    def __init__(self) -> None:
        super().__init__("caller_gone", "The caller left before the answer was ready.")


def run_until(
    is_abandoned: Callable[[], bool], work: Callable[[*Arguments], Result], *arguments: *Arguments
) -> Result:
    """Do `work`, whose calls of `stop_if_abandoned` consult `is_abandoned`."""
    token = _is_abandoned.set(is_abandoned)
    try:
        return work(*arguments)
    finally:
        _is_abandoned.reset(token)


def stop_if_abandoned() -> None:
    """Raise if the work in hand is no longer wanted. Outside `run_until` it always is."""
    if _is_abandoned.get()():
        raise AbandonedError
