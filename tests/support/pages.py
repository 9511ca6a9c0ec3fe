"""Runs the `bash` and `python` blocks of a Markdown page, as a reader who follows it would."""

import os
import re
import select
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

from tests.support.driving import call
from tests.support.live import TIMEOUT, environment

DOCUMENTED_SERVER = re.compile(r"(http://)?(127\.0\.0\.1|localhost):8000")

# Each runs the files that are named on its standard input, and answers each with a line. Living
# through the page, it carries variables from one block to the next.
_BASH = """
set -eo pipefail; shopt -s inherit_errexit
while read -r _block; do source "$_block" </dev/null >&2; echo; done
"""
_PYTHON = """
import os, pathlib, sys
done, names = os.dup(1), {"__name__": "__main__"}
os.dup2(2, 1)
for line in sys.stdin:
    exec(compile(pathlib.Path(line.strip()).read_text(), line.strip(), "exec"), names)
    os.write(done, b"\\n")
"""
INTERPRETERS = {"bash": ["bash", "-c", _BASH], "python": [sys.executable, "-u", "-c", _PYTHON]}


class ExampleError(AssertionError):
    pass


@dataclass(frozen=True)
class Block:
    language: str
    line: int
    code: str


def blocks_of(markdown):
    return [
        Block(language, token.map[0] + 1, token.content)
        for token in MarkdownIt().parse(markdown)
        if token.type == "fence" and (language := token.info.partition(" ")[0]) in INTERPRETERS
    ]


def run_page(markdown, server, directory):
    """A block fails if a command in it does, if a request is refused, or if a job fails."""
    output = directory / ".output"
    with ExitStack() as stack:
        log = stack.enter_context(output.open("ab"))
        running, known = {}, _server_faults(server)
        for block in blocks_of(markdown):
            if block.language not in running:
                interpreter = _interpreter(block.language, server, directory, log)
                running[block.language] = stack.enter_context(interpreter)
            script = directory / f".line-{block.line}"
            script.write_text(DOCUMENTED_SERVER.sub(server.url, block.code))
            log.truncate(0)
            faults = [] if _run(running[block.language], script) else ["it did not run to its end"]
            if faults := faults + [f for f in _server_faults(server) if f not in known]:
                raise ExampleError(
                    f"The block at line {block.line} failed: {'; '.join(faults)}\n\n"
                    f"{block.code}\n{output.read_text(errors='replace')[-4000:]}"
                )


@contextmanager
def _interpreter(language, server, directory, log):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        INTERPRETERS[language],
        cwd=directory,
        env=environment({"PATH": path, "SPGP_URL": server.url, "no_proxy": "127.0.0.1"}),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=log,
        bufsize=0,
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def _run(interpreter, script):
    interpreter.stdin.write(f"{script}\n".encode())
    answered, _, _ = select.select([interpreter.stdout], [], [], 3 * TIMEOUT)
    return bool(answered and interpreter.stdout.readline())


def _server_faults(server):
    """From the server's side, since neither curl nor httpx fails on a 4xx unless told to."""
    reply = call(server, "GET", "/train?status=failed").raise_for_status()
    server.wait_for(lambda: server.records(request_id=reply.headers["x-request-id"]))
    return [
        f"{record['method']} {record['path']} got {record['status']} ({record['request_id']})"
        for record in server.records(message="Request")
        if record["status"] >= 400 and record["path"] != "/health/ready"
    ] + [f"job {job['id']} failed: {job['error']}" for job in reply.json()["items"]]
