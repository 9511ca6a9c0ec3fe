"""Loops that NumPy cannot vectorise, compiled by Numba. Each has a plain twin in the tests."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_REORDERING = {"reassoc", "contract", "nsz"}  # lets sums be vectorised, and keeps infinities


def compiled(loop: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a loop at its first call, so that a process which needs none never loads Numba."""

    @cache
    def built() -> Any:
        from numba import njit

        build = partial(njit, nogil=True, fastmath=_REORDERING, error_model="numpy")
        try:
            return build(cache=True)(loop)
        except RuntimeError:  # no folder can be written, so each process compiles for itself
            return build()(loop)

    @wraps(loop)
    def call(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        result: _Result = built()(*arguments, **named)
        return result

    return call
