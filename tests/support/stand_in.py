"""A server on loopback that answers as a test tells it to, or relays to a real one."""

import json
import socket
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tests.support.live import TIMEOUT

HANG_UP = None


@dataclass
class Received:
    method: str
    path: str
    headers: Message
    body: bytes

    def relayed_to(self, server):
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        with httpx.Client(timeout=TIMEOUT, trust_env=False, verify=False) as http:
            reply = http.request(
                self.method, server.url + self.path, headers=headers, content=self.body
            )
        return reply.status_code, reply.content, {}


def problem(status, code, **headers):
    return status, {"code": code, "detail": f"Because of {code}.", "request_id": "r1"}, headers


def job_document(status, **changes):
    return {
        "id": "j1",
        "kind": "train",
        "name": "m",
        "status": status,
        "created_at": "2025-01-01T00:00:00Z",
        "started_at": None,
        "finished_at": None,
        "progress": {"fraction": 0.5, "stage": "fitting", "iteration": 3, "objective": None},
        "tries": 1,
        "model": None,
        "warnings": [],
        "error": None,
    } | changes


def in_turn(*replies):
    """Gives these replies in order, and the last one for ever."""
    waiting = list(replies)
    return lambda request: waiting.pop(0) if len(waiting) > 1 else waiting[0]


@contextmanager
def stand_in(answer):
    """`answer(request)` gives (status, body, headers) or HANG_UP. Has `.url` and `.requests`."""

    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            server.requests.append(request := Received(self.command, self.path, self.headers, body))
            if (reply := answer(request)) is HANG_UP:
                return
            status, content, headers = reply
            content = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.send_response(status)
            for name, value in {**headers, "Content-Length": len(content)}.items():
                self.send_header(name.replace("_", "-"), str(value))
            self.end_headers()
            self.wfile.write(content)

        do_GET = do_POST = do_PUT = do_DELETE = respond

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def dead_url():
    """A port that is held, so that nothing else takes it, and that refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}"
