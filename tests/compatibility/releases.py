"""Opens what a release left behind, and compares today's replies with the ones that it gave."""

import gzip
import json
from contextlib import contextmanager

import pytest

from tests.support.live import live_service


def unpacked(path):
    return gzip.decompress(path.read_bytes())


def recorded(path):
    return json.loads(unpacked(path))


@contextmanager
def serving(database, tmp_path_factory):
    """Today's service, on a copy of a release's gzipped database."""
    data_dir = tmp_path_factory.mktemp("released")
    (data_dir / "spgp.db").write_bytes(unpacked(database))
    with live_service(data_dir=data_dir) as server:
        yield server


def assert_holds(reply, expected, place="reply", *, rel=1e-7, near=1e-9):
    """A reply may gain keys. All else must stay, but for rounding on another processor."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in reply, f"{place}.{key}"
            assert_holds(reply[key], value, f"{place}.{key}", rel=rel, near=near)
    elif isinstance(expected, list):
        assert len(reply) == len(expected), place
        for index, pair in enumerate(zip(reply, expected, strict=True)):
            assert_holds(*pair, f"{place}[{index}]", rel=rel, near=near)
    elif isinstance(expected, float):
        assert reply == expected or reply == pytest.approx(expected, rel=rel, abs=near), place
    else:
        assert reply == expected, place
