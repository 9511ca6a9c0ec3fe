import asyncio
import json
import socket
from http.client import HTTPResponse
from urllib.parse import urlsplit

import pytest

from app.processes.connections import PairingTransport
from tests.support.api import flats
from tests.support.live import TIMEOUT


class Wire:
    def __init__(self):
        self.writes, self.closed = [], False

    def write(self, data):
        self.writelines([data])

    def writelines(self, pieces):
        assert not self.closed
        assert all(pieces), "asyncio's own transport never finishes sending an empty piece"
        self.writes.append(b"".join(pieces))

    def is_closing(self):
        return self.closed

    def close(self):
        self.closed = True


def writes_after(act):
    """What reached the wire at once, and by the loop's next turn."""

    async def run():
        faults = []
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        act(PairingTransport(wire := Wire()), wire)
        at_once = list(wire.writes)
        await asyncio.sleep(0)
        assert not faults
        return at_once, wire.writes

    return asyncio.run(run())


def test_a_head_goes_with_its_body_and_a_lone_write_goes_a_turn_later():
    def act(transport, _):
        for data in (b"head ", b"body", b"alone"):
            transport.write(data)

    assert writes_after(act) == ([b"head body"], [b"head body", b"alone"])


def test_closing_sends_what_is_held():
    def act(transport, wire):
        transport.write(b"head")
        transport.close()
        assert wire.closed

    assert writes_after(act) == ([b"head"], [b"head"])


def test_nothing_is_sent_to_a_caller_who_has_gone():
    def act(transport, wire):
        transport.write(b"head")
        wire.close()

    assert writes_after(act) == ([], [])


def test_an_empty_body_sends_the_head_alone():
    def act(transport, _):
        for data in (b"", b"head", b""):
            transport.write(data)

    assert writes_after(act) == ([b"head"], [b"head"])


H2C = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"
OFFERS = [H2C, "connection: upgrade\r\nUPGRADE: websocket\r\nUpgrade: TLS/1.3, other\r\n"]


@pytest.fixture
def wire(service):
    address = urlsplit(service.url)
    with socket.create_connection((address.hostname, address.port), TIMEOUT) as connection:
        yield connection


def post(model, rows, headers, chunked=False, version="1.1"):
    """The head and the body of a request to predict so many rows."""
    body = json.dumps({"records": flats(rows)}).encode()
    framing = "Transfer-Encoding: chunked" if chunked else f"Content-Length: {len(body)}"
    if chunked:
        body = b"".join(b"%x\r\n%b\r\n" % (len(part), part) for part in (body[:9], body[9:], b""))
    start = f"POST /predict/{model}?interval=0.5 HTTP/{version}\r\nHost: localhost\r\n"
    return f"{start}{headers}{framing}\r\n\r\n".encode(), body


def rows_answered(wire):
    with HTTPResponse(wire) as response:
        response.begin()
        reply = json.loads(response.read())
    assert response.status == 200, reply
    return len(reply["lower"])


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("offer", OFFERS)
def test_an_offer_to_upgrade_is_ignored_on_every_request(wire, model, offer, chunked):
    for rows, headers in [(1, offer), (2, ""), (10_000, offer), (3, offer)]:
        wire.sendall(b"".join(post(model, rows, headers, chunked)))
        assert rows_answered(wire) == rows


def test_a_body_may_follow_the_offer_later(wire, model):
    head, body = post(model, 2, H2C + "Expect: 100-continue\r\n")
    wire.sendall(head)
    assert wire.recv(1000) == b"HTTP/1.1 100 Continue\r\n\r\n"
    wire.sendall(body)
    assert rows_answered(wire) == 2


@pytest.mark.parametrize(("headers", "version"), [("Connection: close\r\n", "1.1"), ("", "1.0")])
def test_an_offer_may_be_a_connections_last_request(wire, model, headers, version):
    wire.sendall(b"".join(post(model, 2, H2C + headers, version=version)))
    assert rows_answered(wire) == 2
    assert wire.recv(1) == b""


def test_pipelined_offers_are_each_answered_once(wire, model):
    requests = post(model, 1, H2C), post(model, 1, H2C), post(model, 1, "Connection: close\r\n")
    wire.sendall(b"".join(head + body for head, body in requests))
    replies = b"".join(iter(lambda: wire.recv(1 << 16), b""))
    assert replies.count(b"HTTP/1.1 ") == replies.count(b"HTTP/1.1 200") == 3


@pytest.mark.parametrize(
    ("sent", "status"),
    [
        (f"CONNECT /predict HTTP/1.1\r\nHost: localhost\r\n{H2C}\r\n", b"405"),
        (f"POST /predict HTTP/1.1\r\n{H2C}Transfer-Encoding: chunked\r\n\r\nnot hex\r\n", b"400"),
    ],
)
def test_a_bad_request_with_an_offer_is_refused(wire, sent, status):
    wire.sendall(sent.encode())
    assert wire.recv(1000).split()[1] == status
