from contextlib import closing

import pytest

from models_store.database import Database
from models_store.registry import Registry


@pytest.fixture
def database(database_url):
    with closing(Database(database_url)) as database:
        database.migrate()
        yield database


@pytest.fixture
def registry(database):
    return Registry(database)
