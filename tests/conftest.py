import pytest

from tests.support.live import live_service
from tests.support.postgres import running_postgres


@pytest.fixture(scope="session")
def service():
    """A keyless `spgp serve` with one worker, shared by all: give your models their own names."""
    with live_service() as live:
        yield live


@pytest.fixture(scope="session")
def postgres():
    with running_postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """An empty database of each kind."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'spgp.db'}"
    return request.getfixturevalue("postgres").new_database()
