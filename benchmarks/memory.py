"""The most memory that a service has held."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def peak_memory(pid: int, *, together: bool = False) -> Iterator[Callable[[], float]]:
    """The peak resident MB so far of a process's largest descendant, or of them all `together`.

    Linux records the first. The second is sampled four times a second.
    """
    peaks, done, field = {0}, threading.Event(), "VmRSS:" if together else "VmHWM:"

    def watch() -> None:
        while not done.wait(0.25):
            sizes = [0]
            for process in psutil.Process(pid).children(recursive=True):
                with suppress(OSError, IndexError):  # it has just ended
                    status = Path(f"/proc/{process.pid}/status").read_text()
                    sizes.append(int(status.split(field)[1].split()[0]))
            peaks.add(sum(sizes) if together else max(sizes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield lambda: max(peaks) * 1024 / 1e6
    finally:
        done.set()
        watcher.join()
