"""An HTTP connection: uvicorn's, with fewer writes and with offers to upgrade ignored.

Both changes depend on uvicorn's internals, which is why pyproject.toml bounds its version.
"""

import asyncio
from typing import Any, cast

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_INVALID = "Invalid HTTP request received."


class PairingTransport:
    """Holds a write back until the next one, or until the event loop's next turn.

    uvicorn writes a reply's head and body apart, which costs a small prediction a twentieth of its
    time or more.
    """

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self._held = transport, b""
        self._call_soon = asyncio.get_running_loop().call_soon
        self.is_closing = transport.is_closing

    def write(self, data: bytes) -> None:
        if self._held:
            self._send(data)
        else:
            self._held = data
            self._call_soon(self._send)

    def close(self) -> None:
        self._send()
        self._transport.close()

    def _send(self, following: bytes = b"") -> None:
        held, self._held = self._held, b""
        if not held or self.is_closing():
            return
        if following:
            self._transport.writelines((held, following))
        else:  # given an empty piece, asyncio's `writelines` spins for good on Python 3.13
            self._transport.write(held)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)


class Connection(HttpToolsProtocol):
    """Serves a request that has an `Upgrade` header as if it had none (RFC 9110, 7.8).

    httptools stops at the end of such a request's head, and takes its body for another protocol.
    So the head is parsed again without that header, and the body follows it.
    """

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(cast(asyncio.Transport, PairingTransport(transport)))

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while True:
            try:
                self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as stop:
                if self._should_upgrade():  # otherwise it is a CONNECT, which the app refuses
                    data = self._head_without_offer() + data[stop.args[0] :]
                    self._renew_parser()
                    continue
            except httptools.HttpParserError:
                self.logger.warning(_INVALID)
                self.send_400_response(_INVALID)
            return

    def _should_upgrade(self) -> bool:
        """Return whether the request has an `Upgrade` header, which keeps it from the app."""
        return any(name == b"upgrade" for name, _ in self.headers)

    def _head_without_offer(self) -> bytes:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        fields = (b"%b: %b\r\n" % field for field in self.headers if field[0] != b"upgrade")
        return b"%b %b HTTP/%b\r\n%b\r\n" % (method, self.url, version, b"".join(fields))

    def _renew_parser(self) -> None:
        """Replace the parser, since one that has seen `Connection: close` reads no further."""
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
