"""Other libraries to compare with. Each runs in an environment of its own.

The modules beside this one are scripts for those environments, and import nothing of ours.
"""

import json
import os
import subprocess
import tempfile
import venv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

ENVIRONMENTS = Path(__file__).parents[2] / ".peers"


def peer_python(name: str, requirements: Sequence[str]) -> Path:
    """The interpreter of an environment with `requirements`, made on first use."""
    home = ENVIRONMENTS / name
    python, installed = home / "bin" / "python", home / "requirements.txt"
    wanted = "\n".join(requirements)
    if not installed.exists() or installed.read_text() != wanted:
        venv.create(home, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *requirements], check=True)
        installed.write_text(wanted)
    return python


def run_peer(python: Path, script: str, *arguments: object) -> Any:
    """Run one of the peer scripts, which prints its result as a last line of JSON."""
    finished = subprocess.run(_command(python, script, arguments), capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(f"{script} failed:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])


@contextmanager
def waiting_peer(python: Path, script: str, *arguments: object) -> Iterator[Callable[[], Any]]:
    """Keep a script running, which answers each line of input with a line of JSON."""
    command, pipe = _command(python, script, arguments), subprocess.PIPE
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, text=True) as process,
    ):

        def ask() -> Any:
            assert process.stdin
            assert process.stdout
            with suppress(BrokenPipeError):  # it has ended, and its log says why
                os.write(process.stdin.fileno(), b"\n")
            if reply := process.stdout.readline():
                return json.loads(reply)
            log.seek(0)
            raise RuntimeError(f"{script} failed:\n{log.read()}")

        yield ask


def _command(python: Path, script: str, arguments: Sequence[object]) -> list[str]:
    return [str(python), str(Path(__file__).with_name(script)), *map(str, arguments)]
