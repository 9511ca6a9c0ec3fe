"""A request's headers as a plain dict: Starlette's own search a list at every look-up."""

from starlette.types import Scope

_KEY = "spgp.headers"


def headers_of(scope: Scope) -> dict[str, str]:
    """Return a request's headers by their lower-case names."""
    if _KEY not in scope:
        scope[_KEY] = {
            name.decode("latin-1"): value.decode("latin-1") for name, value in scope["headers"]
        }
    headers: dict[str, str] = scope[_KEY]
    return headers
