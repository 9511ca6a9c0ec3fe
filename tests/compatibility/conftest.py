import pytest

from tests.compatibility.releases import serving
from tests.support.api import connect


@pytest.fixture(scope="module")
def server(request, tmp_path_factory):
    """Today's service, on a copy of the release's gzipped `DATABASE` that the module names."""
    with serving(request.module.DATABASE, tmp_path_factory) as live:
        yield live


@pytest.fixture(scope="module")
def client(server):
    with connect(server.url) as connected:
        yield connected
