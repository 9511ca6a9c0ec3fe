"""Takes in a request's body, and holds it to its limit while it streams and inflates."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Container, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Literal
from urllib.parse import parse_qsl

from starlette.requests import ClientDisconnect, Request

from app.api.requests.body import CSV, FILE_TYPES, FORM, JSON, ROWLESS, Body
from app.api.requests.headers import headers_of
from app.api.requests.multipart import FormReader
from app.api.requests.spool import Spool
from app.errors import ServiceError
from app.serving.offload import Departure
from app.settings import PREFIX, Settings

LOOP_BYTES = 256 << 10  # past this, chunks are inflated, split and written in a thread
INFLATED_PIECE = 1 << 20

# Not the loop's own threads, which may all be stuck while the database is away.
_THREADS = ThreadPoolExecutor(4, thread_name_prefix="receiving")


@asynccontextmanager
async def receive_body(
    request: Request,
    settings: Settings,
    limit: Literal["max_upload_bytes", "max_predict_bytes", "max_model_bytes"],
    *,
    media_type: str | None = None,
    skip: Container[str] = (),
) -> AsyncIterator[Body]:
    """Receive the whole body, which is gone after the block.

    `limit` names the setting that bounds it. A `media_type` overrides the request's own. `skip`
    holds the query parameters that the route reads itself.
    """
    headers = headers_of(request.scope)
    content_type = media_type or headers.get("content-type", JSON)
    media_type = media_type or _accepted_media_type(content_type)
    bound = _Bound(limit, getattr(settings, limit))
    bound.check(int(headers.get("content-length", 0)))
    inflater = _Inflater.of(headers.get("content-encoding"))
    spool = Spool()
    form = FormReader(content_type, spool) if media_type == FORM else None

    def take(chunk: bytes) -> None:
        for piece in inflater.inflate(chunk) if inflater else (chunk,):
            bound.add(len(piece))
            (form or spool).write(piece)

    try:
        received, has_more = 0, True
        while has_more:
            message = await request.receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, has_more = message.get("body", b""), message.get("more_body", False)
            received += len(chunk)
            bound.check(received)
            if inflater or received > LOOP_BYTES:
                await asyncio.wrap_future(_THREADS.submit(take, chunk))
            else:
                take(chunk)
        query = request.scope["query_string"].decode(errors="replace")
        texts = [pair for pair in parse_qsl(query) if pair[0] not in skip] if query else []
        if not received and ROWLESS.isdisjoint(dict(texts)):
            raise ServiceError(
                "empty_body", "The request has no body. Send JSON, or a form with a `file`."
            )
        if inflater:
            inflater.finish()
        if not received:
            media_type = CSV
        elif form:
            texts += form.finish()
        filename = form.filename if form else None
        yield Body(media_type, spool.content, bound.max_bytes, texts, filename)
    finally:
        if spool.on_disk:  # deleting a large file takes a while
            await asyncio.wrap_future(_THREADS.submit(spool.close))


def departure_of(request: Request) -> Departure:
    """Give a way to wait until the caller hangs up, for use once the body has been received."""

    async def departure() -> None:
        while (await request.receive())["type"] != "http.disconnect":
            pass

    return departure


def _accepted_media_type(content_type: str) -> str:
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type in (JSON, FORM) or media_type in FILE_TYPES:
        return media_type
    raise ServiceError(
        "unsupported_media_type",
        f"A body of type `{media_type[:100]}` cannot be read. Set Content-Type to `{JSON}` or "
        f"`text/csv`, or upload a `file` as `{FORM}`.",
    )


class _Bound:
    def __init__(self, setting: str, max_bytes: int) -> None:
        self._setting = setting
        self.max_bytes = max_bytes
        self._total = 0

    def add(self, size: int) -> None:
        self._total += size
        self.check(self._total)

    def check(self, size: int) -> None:
        if size > self.max_bytes:
            raise ServiceError(
                "body_too_large",
                f"The body, once any compression is undone, passes the limit of "
                f"{self.max_bytes} bytes. Send less at a time, or raise "
                f"{PREFIX}{self._setting.upper()} on the server.",
            )


class _Inflater:
    """Undoes gzip or deflate in bounded pieces, however well the body was compressed."""

    _ANY_HEADER = zlib.MAX_WBITS | 32

    def __init__(self) -> None:
        self._stream = zlib.decompressobj(self._ANY_HEADER)

    @classmethod
    def of(cls, content_encoding: str | None) -> "_Inflater | None":
        name = (content_encoding or "identity").strip().lower()
        if name == "identity":
            return None
        if name in ("gzip", "x-gzip", "deflate"):
            return cls()
        raise ServiceError(
            "unsupported_content_encoding",
            f"Content-Encoding `{name[:100]}` cannot be read. Use `gzip`, `deflate` or none.",
        )

    def inflate(self, data: bytes) -> Iterator[bytes]:
        has_more = False
        while data or has_more:
            if self._stream.eof:  # gzip streams may follow one another
                self._stream = zlib.decompressobj(self._ANY_HEADER)
            try:
                piece = self._stream.decompress(data, INFLATED_PIECE)
            except zlib.error:
                raise self._broken() from None
            yield piece
            data = self._stream.unused_data or self._stream.unconsumed_tail
            has_more = len(piece) == INFLATED_PIECE and not self._stream.eof

    def finish(self) -> None:
        if not self._stream.eof:
            raise self._broken()

    @staticmethod
    def _broken() -> ServiceError:
        return ServiceError(
            "invalid_compression",
            "The body is cut short, or not compressed as Content-Encoding says. Compress it "
            "again, or leave that header out.",
        )
