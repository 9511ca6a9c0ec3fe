import subprocess
import sys
from contextlib import ExitStack, closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from models_store import schema
from models_store.database import Database
from models_store.errors import DatabaseUnavailableError, StorageFullError, StoreError
from models_store.migrations import VERSION_TABLE
from models_store.registry import Registry
from tests.support.models import stored_model
from tests.support.storage import count_blobs, count_rows

MIGRATE_ON_CUE = """
import sys
import models_store.migrations
from app.jobs.dispatch import open_database
from app.settings import Settings
print(flush=True)
sys.stdin.read()
open_database(Settings(database_url=sys.argv[1])).close()
"""


def test_the_migrations_build_the_schema_that_the_code_expects(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, schema.metadata) == []


def test_several_processes_migrate_at_once(database_url):
    command = [sys.executable, "-c", MIGRATE_ON_CUE, database_url]
    with ExitStack() as stack:
        processes = [
            stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            )
            for _ in range(4)
        ]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.close()
        assert [process.wait() for process in processes] == [0] * 4
    with closing(Database(database_url)) as database:
        assert count_rows(database, schema.registry_state) == 1


def test_a_database_from_a_later_release_is_refused(database):
    with database.write() as connection:
        connection.execute(sa.text(f"UPDATE {VERSION_TABLE} SET version_num = '9999'"))
    with pytest.raises(StoreError, match="later release"):
        database.migrate()


@pytest.mark.parametrize("url", ["nonsense", "mysql://me:hunter2@localhost/db", "sqlite://"])
def test_an_unusable_url_is_refused_without_being_repeated(url):
    with pytest.raises(StoreError, match="must look like") as caught:
        Database(url)
    assert "hunter2" not in str(caught.value)


def test_an_outage_is_named_and_the_same_pool_recovers(postgres):
    with closing(Database(postgres.new_database())) as database:
        database.ping()
        with postgres.away(), pytest.raises(DatabaseUnavailableError):
            database.ping()
        database.ping()


def test_a_full_database_refuses_a_model_whole(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path / 'spgp.db'}")) as database:
        database.migrate()
        with database.read() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count=1")  # as many as it has now
        with pytest.raises(StorageFullError, match="disk is full"):
            Registry(database).add("wave", stored_model())
        assert count_rows(database, schema.versions) == 0
        assert count_blobs(database) == 0
