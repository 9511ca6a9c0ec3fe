"""One request to the server: its address and key, its retries, and its errors."""

import ipaddress
import json
import math
import os
import random
import time
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from itertools import count
from typing import Any

import httpx

from spgp_client._errors import AccessError, ApiError, InputError, NoAnswerError, NotFoundError
from spgp_client._forks import PerProcess
from spgp_client._replies import Document

DEFAULT_URL = "http://127.0.0.1:8000"
CONNECT_SECONDS = 5.0
FIRST_PAUSE_SECONDS = 0.25
LONGEST_PAUSE_SECONDS = 60.0

_FOREIGN = "unexpected_reply"  # the code of a reply from a proxy, or from another program
_NEVER_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout)
_ERRORS: dict[int, type[ApiError]] = {401: AccessError, 403: AccessError, 404: NotFoundError}


class Connection:
    """Sends requests to one server, through a pool of sockets for each process."""

    def __init__(self, url: str | None, key: str | None, timeout: float | None, retries: int):
        address = _address(url or os.environ.get("SPGP_URL") or DEFAULT_URL)
        self.url = str(address.copy_with(userinfo=b"")).rstrip("/")
        self.timeout = timeout or math.inf
        self.retries = retries
        self._closed = False
        new_pool = partial(
            httpx.Client,
            base_url=address,
            headers=_authorization(key),
            timeout=httpx.Timeout(timeout, connect=min(self.timeout, CONNECT_SECONDS)),
            # A proxy named in the environment would reach its own loopback, not ours.
            mounts={"all://" + address.netloc.decode(): None} if _is_local(address.host) else None,
        )
        self._pool = PerProcess(new_pool)
        self._pool.get()  # so that a faulty proxy or certificate setting shows at once

    def close(self) -> None:
        self._closed = True
        if pool := self._pool.peek():
            pool.close()

    def fetch(self, method: str, path: str, *, repeatable: bool = True, **request: Any) -> Document:
        """Send a request as `send` does, and return its reply's JSON object."""
        response = self.send(method, path, repeatable=repeatable, **request)
        if document := _document(response):
            return document
        raise self._error(response)

    def send(
        self, method: str, path: str, *, repeatable: bool = True, **request: Any
    ) -> httpx.Response:
        """Send a request. Unless `repeatable`, it is retried only if no connection was made."""
        if self._closed:
            raise RuntimeError("Cannot send a request, as the client has been closed.")
        error: ApiError | NoAnswerError
        for attempt in count():
            try:
                response = self._pool.get().request(method, path, **request)
            except httpx.RequestError as cause:
                error = self._silence(cause)
                error.__cause__ = cause
                again = repeatable or isinstance(cause, _NEVER_SENT)
            else:
                if response.is_success:
                    return response
                error = self._error(response)
                again = repeatable and may_pass(error)
            retry_after = error.retry_after if isinstance(error, ApiError) else None
            if not again or attempt >= self.retries or (retry_after or 0) > LONGEST_PAUSE_SECONDS:
                break
            time.sleep(max(retry_after or 0, _backoff(attempt)))
        raise error

    def _silence(self, cause: httpx.RequestError) -> NoAnswerError:
        if isinstance(cause, _NEVER_SENT):
            return NoAnswerError(
                f"No server answers at {self.url} ({str(cause) or 'timed out'}). "
                "Start one with `spgp serve`, or set SPGP_URL to its address."
            )
        if isinstance(cause, httpx.TimeoutException):
            return NoAnswerError(f"{self.url} did not reply within {self.timeout:g} s.")
        return NoAnswerError(f"The connection to {self.url} broke before the reply was whole.")

    def _error(self, response: httpx.Response) -> ApiError:
        status, retry_after = response.status_code, _retry_after(response)
        problem = _document(response) or {}
        if "code" in problem and "detail" in problem:
            kind, request_id = _ERRORS.get(status, ApiError), problem.get("request_id")
            return kind(status, problem["code"], problem["detail"], request_id, retry_after)
        moved = f" to {response.headers['location']}" if response.has_redirect_location else ""
        detail = (
            f"{self.url} replied {status} {response.reason_phrase}{moved}, and not as "
            "spgp-service does. Check the address, and any proxy in between."
        )
        return ApiError(status, _FOREIGN, detail, None, retry_after)


def may_pass(error: ApiError | NoAnswerError) -> bool:
    """Tell whether the same request could succeed later. A damaged model's 503 could not."""
    if isinstance(error, NoAnswerError) or error.status in (429, 502, 504):
        return True
    return error.status == 503 and (error.retry_after is not None or error.code == _FOREIGN)


def _backoff(attempt: int) -> float:
    """Return a pause with jitter, so that clients which failed together return apart."""
    longest = min(FIRST_PAUSE_SECONDS * 2.0 ** min(attempt, 10), LONGEST_PAUSE_SECONDS)
    return random.uniform(longest / 2, longest)


def _document(response: httpx.Response) -> Document | None:
    with suppress(ValueError):
        if isinstance(document := json.loads(response.content), dict):
            return document
    return None


def _retry_after(response: httpx.Response) -> float | None:
    """Return the seconds that Retry-After asks for, whether it holds a number or a date."""
    text = response.headers.get("retry-after", "")
    if text.isdecimal():
        return float(text)
    with suppress(TypeError, ValueError):
        return max((parsedate_to_datetime(text) - datetime.now(UTC)).total_seconds(), 0.0)
    return None


def _address(url: str) -> httpx.URL:
    with suppress(httpx.InvalidURL):
        address = httpx.URL(url if "://" in url else f"http://{url}")
        if address.scheme in ("http", "https") and address.host and (address.port or 0) < 2**16:
            return address
    raise InputError(f"{url!r} is not a server's address. Write it like {DEFAULT_URL}.")


def _is_local(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _authorization(key: str | None) -> dict[bytes, bytes]:
    if key is None:  # the server reads the same variable, and takes several keys from it
        key = os.environ.get("SPGP_API_KEY", "").partition(",")[0]
    if not (key := key.strip()):
        return {}
    if not key.isprintable():  # left to httpx, the error would quote the key
        raise InputError("The API key holds a line break or another control character.")
    return {b"Authorization": f"Bearer {key}".encode()}
