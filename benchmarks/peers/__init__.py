"""Other libraries to compare with. Each runs in an environment of its own.

The modules beside this one are scripts for those environments, and import nothing of ours.
"""

import json
import subprocess
import venv
from collections.abc import Sequence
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
    command = [str(python), str(Path(__file__).with_name(script)), *map(str, arguments)]
    finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(f"{script} failed:\n{finished.stderr}")
    return json.loads(finished.stdout.splitlines()[-1])
