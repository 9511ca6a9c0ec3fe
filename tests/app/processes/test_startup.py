import sqlite3
from contextlib import closing

import pytest

from app.processes.startup import StartupError, prepare_database
from app.settings import Settings
from models_store.blobs import Blobs
from models_store.database import Database


def refusal(**settings):
    with pytest.raises(StartupError) as caught:
        prepare_database(Settings(**settings))
    assert "\n" not in str(caught.value)
    return str(caught.value)


def test_an_old_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    assert "SQLite 3.34.1, and 3.35 or later" in refusal(data_dir=tmp_path)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_postgres_needs_a_name_and_unicode(postgres, encoding, monkeypatch):
    monkeypatch.delenv("PGDATABASE", raising=False)
    url = postgres.new_database(encoding)
    assert f"encoding is {encoding}" in refusal(database_url=url)
    assert "names no database" in refusal(database_url=url.rpartition("/")[0])


@pytest.mark.parametrize("folder", ["what?/x", "a%41 #b", "é:@&=;"])
def test_the_database_is_in_its_folder_whatever_that_is_called(tmp_path, folder):
    prepare_database(Settings(data_dir=tmp_path / folder))
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [
        tmp_path / folder / "spgp.db"
    ]


def test_a_database_that_an_odd_folder_misplaced_is_still_found(tmp_path):
    prepare_database(Settings(database_url=f"sqlite:///{tmp_path}/what"))
    assert Settings(data_dir=tmp_path / "what?/x").database == f"sqlite:///{tmp_path}/what"


def test_the_address_that_kubernetes_injects_is_no_port(monkeypatch):
    monkeypatch.setenv("SPGP_PORT", "tcp://10.0.0.7:80")
    assert Settings().port == 8000


def test_a_deletion_gives_its_space_back(tmp_path):
    def size():
        return sum(path.stat().st_size for path in tmp_path.iterdir())

    prepare_database(settings := Settings(data_dir=tmp_path))
    with closing(Database(settings.database)) as database:
        with Blobs(database).staged([bytes(3 << 20)]):
            assert size() > 3 << 20
        assert size() < 1 << 20
