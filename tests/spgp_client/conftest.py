import os
import signal
import subprocess
import sys
import textwrap
import uuid
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from spgp_client import Client
from tests.support.driving import QUICK_FIT
from tests.support.live import environment


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    monkeypatch.delenv("SPGP_URL", raising=False)
    monkeypatch.delenv("SPGP_API_KEY", raising=False)


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, api_key="") as client:
        yield client


@pytest.fixture
def run_program(service):
    """Runs code in a fresh Python whose SPGP_URL is the service, and gives the words it prints."""

    def run(code, *arguments, timeout=90):
        with subprocess.Popen(
            [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
            env=environment({"SPGP_URL": service.url}),
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as program:
            try:
                printed, _ = program.communicate(timeout=timeout)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(program.pid, signal.SIGKILL)  # with any fork that hangs
        assert program.returncode == 0
        return printed.split()

    return run


@pytest.fixture
def name():
    return f"client-{uuid.uuid4().hex[:8]}"


@pytest.fixture(scope="session")
def houses():
    rng = np.random.default_rng(0)
    size, city = rng.uniform(20, 120, 80), rng.choice(["Lyon", "Lille"], 80)
    price = 3 * size + 40 * (city == "Lyon") + rng.normal(0, 5, 80)
    index = [f"house {number}" for number in range(80, 0, -1)]
    return pd.DataFrame({"size": size, "city": city, "price": price}, index=index)


@pytest.fixture(scope="session")
def model(client, houses):
    return client.train(houses, "price", **QUICK_FIT)
