"""A program written against a release keeps working. Never regenerate a release's list."""

from pathlib import Path

import pytest

from tests.compatibility.releases import unpacked
from tests.compatibility.surface import surface
from tests.support.driving import call

REQUIRED = " is required"


@pytest.fixture(params=["format_1", "format_2"])
def released(request):
    lines = unpacked(Path(__file__).with_name(request.param) / "surface.txt.gz")
    return set(lines.decode().splitlines())


@pytest.fixture(scope="module")
def offered(service):
    return surface(call(service, "GET", "/openapi.json").json())


def test_every_released_route_field_flag_setting_and_name_is_still_offered(offered, released):
    # What a program had to send may become optional. What it was sure to be given may not.
    relaxed = {line + REQUIRED for line in offered if " takes " in line}
    assert sorted(released - offered - relaxed) == []


def test_nothing_that_was_released_demands_more_than_it_did(offered, released):
    demands = {line for line in offered - released if " takes " in line and line.endswith(REQUIRED)}
    assert sorted(line for line in demands if line.partition(" takes ")[0] in released) == []
