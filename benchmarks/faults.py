"""A service on loopback, and the things that can go wrong with it."""

import random
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil

from tests.support.live import SPGP, environment
from tests.support.postgres import Postgres

TAKEOVER_SECONDS = 3.0

_KILLS = {"fitting process": 8, "worker": 4, "API process": 2, "spgp serve": 0.5}
_PAUSES = {"fitting process": 4, "worker": 6, "API process": 2}


class Cluster:
    """One `spgp serve` with a worker, and lone workers. It restarts only what nothing else does."""

    def __init__(self, folder: Path, workers: int, postgres: Postgres | None) -> None:
        self._folder, self._postgres = folder, postgres
        self._env = {"SPGP_TAKEOVER_SECONDS": str(TAKEOVER_SECONDS), "TMPDIR": str(folder)}
        self._env |= {"SPGP_DATA_DIR": str(folder / "data"), "SPGP_TRAIN_THREADS": "1"}
        if postgres:
            self._env["SPGP_DATABASE_URL"] = postgres.new_database()
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.url, self.log = f"http://127.0.0.1:{port}", folder / "log"
        self._commands = [["serve", "--port", str(port)], *[["worker"]] * (workers - 1)]
        self._processes = [self._start(command) for command in self._commands]
        self._spells: list[threading.Thread] = []
        self._database_is_free = threading.Lock()

    def strike(self, rng: random.Random) -> str | None:
        """One fault, which may go on beside later ones. None if it found no victim."""
        self.mend()
        seconds = rng.uniform(0.5, 2 * TAKEOVER_SECONDS)
        faults: list[tuple[str, float, Callable[[], bool]]] = []
        for role, weight in _KILLS.items():
            faults.append((f"{role} killed", weight, partial(self._kill, role, rng)))
        for role, weight in _PAUSES.items():
            faults.append((f"{role} paused", weight, partial(self._pause, role, rng)))
        if database := self._postgres:
            away = database.away(rng.choice(["fast", "immediate"]))
            faults.append(("database restarted", 2, partial(self._disturb, away, seconds / 3)))
            read_only = database.read_only()
            faults.append(("database read-only", 3, partial(self._disturb, read_only, seconds)))
        [(name, _, fault)] = rng.choices(faults, [weight for _, weight, _ in faults])
        return name if fault() else None

    def mend(self) -> None:
        for slot, process in enumerate(self._processes):
            if process.poll() is not None:
                self._processes[slot] = self._start(self._commands[slot])

    def calm(self) -> None:
        for spell in self._spells:
            spell.join()

    def close(self) -> None:
        self.calm()
        for process in self._processes:
            process.terminate()
        for process in self._processes:
            process.wait()

    def _start(self, command: list[str]) -> subprocess.Popen[bytes]:
        with self.log.open("ab") as log:
            return subprocess.Popen(
                [SPGP, *command], env=environment(self._env), cwd=self._folder, stderr=log
            )

    def _victim(self, role: str, rng: random.Random) -> psutil.Process | None:
        """Only ever a process that this cluster started, or a child of one."""
        words = {
            "fitting process": {"app.jobs.fit_program"},
            "worker": {"app.processes.worker", "worker"},
            "API process": {"app.processes.api"},
            "spgp serve": {"serve"},
        }[role]
        found = []
        for started in self._processes:
            with suppress(psutil.Error):
                root = psutil.Process(started.pid)
                found += [p for p in [root, *root.children(True)] if words & set(p.cmdline())]
        return rng.choice(found) if found else None

    def _kill(self, role: str, rng: random.Random) -> bool:
        with suppress(psutil.NoSuchProcess):
            if victim := self._victim(role, rng):
                victim.kill()
                return True
        return False

    def _pause(self, role: str, rng: random.Random) -> bool:
        if victim := self._victim(role, rng):
            self._for_a_while(_paused(victim), rng.uniform(1.2, 2) * TAKEOVER_SECONDS)
        return bool(victim)

    def _disturb(self, spell: AbstractContextManager[None], seconds: float) -> bool:
        if is_free := self._database_is_free.acquire(blocking=False):
            self._for_a_while(spell, seconds, self._database_is_free.release)
        return is_free

    def _for_a_while(
        self,
        spell: AbstractContextManager[None],
        seconds: float,
        then: Callable[[], None] = lambda: None,
    ) -> None:
        def last() -> None:
            with spell:
                time.sleep(seconds)
            then()

        self._spells.append(threading.Thread(target=last))
        self._spells[-1].start()


@contextmanager
def _paused(process: psutil.Process) -> Iterator[None]:
    with suppress(psutil.NoSuchProcess):
        process.suspend()
    yield
    with suppress(psutil.NoSuchProcess):
        process.resume()
