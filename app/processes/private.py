"""The service behind `spgp_client.local()`: `spgp serve`, for as long as its parent lives.

It prints its address, and keeps its data in a folder that goes when it does.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

from app.logs import configure_logging
from app.processes.lifetime import stop_with_parent
from app.processes.supervisor import serve
from app.settings import Settings


def main(parent: int) -> None:
    def watch() -> None:
        """Stop when the parent ends. This polls, since a fork of it may hold its pipe open."""
        while os.getppid() == parent:
            time.sleep(0.5)
        os.kill(os.getpid(), signal.SIGTERM)

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until `serve` listens for it
    with tempfile.TemporaryDirectory(prefix="spgp-local-") as folder:
        settings = Settings(data_dir=Path(folder), database_url=None)
        stop_with_parent(settings.shutdown_seconds + 2)
        threading.Thread(target=watch, daemon=True).start()
        configure_logging(settings.log_level)
        serve(settings, partial(print, flush=True))


if __name__ == "__main__":
    main(int(sys.argv[1]))
