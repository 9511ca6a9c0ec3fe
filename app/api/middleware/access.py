"""Who may call: the holders of a key or, where there are no keys, anyone but a foreign web page."""

import hashlib
import hmac
import ipaddress
import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api.requests.headers import headers_of
from app.errors import ServiceError
from app.settings import Settings

HEALTH = re.compile(r"(/v2)?/health/(live|ready)")
STATIC_PAGES = re.compile(r"/|/openapi\.json|/favicon\.ico|/(docs|console)(/.*)?")
PREDICTING = re.compile(r"/(predict|v2)(/.*)?")


def is_open(path: str) -> bool:
    """Tell whether a route tells nothing about the service's data, and so needs no key."""
    return bool(HEALTH.fullmatch(path) or STATIC_PAGES.fullmatch(path))


class AccessMiddleware:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._guard = _KeyGuard(settings) if settings.has_keys else _BrowserGuard(settings)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and not is_open(scope["path"]):
            self._guard.check(scope["path"], headers_of(scope))
        await self._app(scope, receive, send)


class _KeyGuard:
    def __init__(self, settings: Settings) -> None:
        self._full = self._digests(settings.api_key)
        self._predict_only = self._digests(settings.predict_key)

    def check(self, path: str, headers: Mapping[str, str]) -> None:
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise ServiceError(
                "missing_key", "This service needs a key. Send `Authorization: Bearer KEY`."
            )
        # Digests are all of one length, so the time taken tells nothing about a key's.
        digest = hashlib.sha256(key.strip().encode("latin-1")).digest()
        full = self._matches(digest, self._full)
        predict_only = self._matches(digest, self._predict_only)
        if not (full or predict_only):
            raise ServiceError(
                "invalid_key", "The key is not one of this service's. Ask its operator."
            )
        if not full and not PREDICTING.fullmatch(path):
            raise ServiceError(
                "predict_only_key", "This key can only predict. Use a full key for this route."
            )

    @staticmethod
    def _digests(keys: Iterable[SecretStr]) -> list[bytes]:
        return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]

    @staticmethod
    def _matches(digest: bytes, known: list[bytes]) -> bool:
        return sum(hmac.compare_digest(digest, other) for other in known) > 0


class _BrowserGuard:
    """Detects requests from foreign web pages by `Origin`, and DNS rebinding by `Host`."""

    def __init__(self, settings: Settings) -> None:
        self._hosts = frozenset(map(_host_name, (settings.host, *settings.allowed_hosts)))
        self._origins = frozenset(allowed_origins(settings))

    def check(self, path: str, headers: Mapping[str, str]) -> None:
        host = headers.get("host", "localhost").lower()
        if not _is_own_host(host, self._hosts):
            raise ServiceError(
                "host_not_allowed",
                f"This service has no key, and does not answer to the name `{host[:100]}`. Use "
                "its address, set a key, or add the name to SPGP_ALLOWED_HOSTS.",
            )
        origin = headers.get("origin", "").lower()
        if origin:
            is_same_origin = origin in (f"http://{host}", f"https://{host}")
            foreign = not (is_same_origin or origin in self._origins or "*" in self._origins)
        else:  # browsers send no Origin for an image, a script or a link
            foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site")
        if foreign:
            raise ServiceError(
                "origin_not_allowed",
                "This service has no key, so pages of other sites may not call it. Add the "
                "page's origin to SPGP_ALLOWED_ORIGINS.",
            )


def allowed_origins(settings: Settings) -> list[str]:
    """Return the allowed origins as browsers spell them: in lower case, with no final slash."""
    return [origin.lower().rstrip("/") for origin in settings.allowed_origins]


@lru_cache(maxsize=64)
def _is_own_host(host: str, allowed: frozenset[str]) -> bool:
    name = _host_name(host)
    if name == "localhost" or name in allowed or "*" in allowed:
        return True
    try:  # only a name can be rebound to this machine, so any address is safe
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _host_name(host: str) -> str:
    return re.sub(r":\d+$", "", host.lower()).strip("[]")
