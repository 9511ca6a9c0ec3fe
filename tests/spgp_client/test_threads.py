"""Threads share a client, even while one of them is still importing a library."""

import datetime as dt
import sys
from types import ModuleType

import pytest

from spgp_client._tables import as_table


@pytest.mark.parametrize("library", ["polars", "numpy", "pandas", "scipy.sparse"])
def test_a_half_imported_library_is_passed_over(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, ModuleType(library))
    table = as_table([[1.5, dt.date(2025, 1, 2)]], [3], {})
    assert (table.rows.rows, table.fields) == ([[1.5, "2025-01-02"]], {"y": [3]})


@pytest.mark.faults
def test_eight_threads_share_a_client_in_a_fresh_process(run_program, model):
    code = """
        import sys, time
        from concurrent.futures import ThreadPoolExecutor
        from spgp_client import Client
        client = Client()

        def ask(size):
            time.sleep(size % 8 * 0.02)  # to arrive while another thread is importing
            answer = client.predict(sys.argv[1], {"size": [size], "city": ["Lyon"]}, keep="size")
            return (answer.to_pandas() if size % 2 else answer.to_polars())["size"][0]

        print(*ThreadPoolExecutor(8).map(ask, range(32, 72)))
    """
    assert run_program(code, model.reference) == [str(size) for size in range(32, 72)]
