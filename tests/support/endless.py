"""Work that never ends by itself, in a module that a helper process can import."""

import os
import time

from app.model.abandonment import stop_if_abandoned
from tests.support.live import TIMEOUT


def in_steps(folder, *_):
    """Leave the file `begun`, and the file `stopped` once told to stop."""
    (folder / "begun").touch()
    deadline = time.monotonic() + TIMEOUT  # lest a failing test hang the others
    try:
        while time.monotonic() < deadline:
            stop_if_abandoned()
            time.sleep(0.01)
    except Exception:
        (folder / "stopped").touch()
        raise


def in_one_step(folder):
    (folder / "begun").touch()
    time.sleep(TIMEOUT)


def crash():
    os._exit(1)
