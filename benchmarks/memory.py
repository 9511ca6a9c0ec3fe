"""The most memory that any one process has held."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def largest_process(pid: int) -> Iterator[Callable[[], float]]:
    """The peak resident MB so far among a process's descendants, as Linux has recorded it."""
    peaks, done = {0}, threading.Event()

    def watch() -> None:
        while not done.wait(0.25):
            for process in psutil.Process(pid).children(recursive=True):
                with suppress(OSError, IndexError):  # it has just ended
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    peaks.add(int(status.split("VmHWM:")[1].split()[0]))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield lambda: max(peaks) * 1024 / 1e6
    finally:
        done.set()
        watcher.join()
