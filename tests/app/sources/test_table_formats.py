"""The folder of a Delta, Iceberg or Hudi table holds deleted rows, so it is refused."""

import os
import uuid

import pytest

from app.errors import ServiceError
from app.sources import files
from app.sources.files import list_files
from tests.support.remote import s3_server

# moto leaves sockets for the collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")

PART = "data/day=1/part-0.parquet"
LOGS = [
    ("Delta", "_delta_log/00000000000000000000.json"),
    ("Iceberg", "metadata/v2.metadata.json"),
    ("Iceberg", "metadata/00001-9c12d441-03fe-4693-9a96-a0705ddf69c1.gz.metadata.json"),
    ("Hudi", ".hoodie/hoodie.properties"),
]


@pytest.fixture(scope="module")
def s3():
    with s3_server() as (client, variables), pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in variables.items():
            patch.setenv(name, value)
        yield client
    files._store.cache_clear()


@pytest.fixture(params=["disk", "s3"])
def stored(request, tmp_path):
    """Stores files of these names, and gives the address of the folder or bucket they are in."""

    def on_disk(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()
        return str(tmp_path)

    def on_s3(*names):
        s3, bucket = request.getfixturevalue("s3"), uuid.uuid4().hex
        s3.create_bucket(Bucket=bucket)
        for name in names:
            s3.put_object(Bucket=bucket, Key=name, Body=b"x")
        return f"s3://{bucket}"

    return on_disk if request.param == "disk" else on_s3


def parts(source, prefix):
    return [file.name for file in list_files(source, (prefix,))[0]]


@pytest.mark.parametrize(("kind", "log"), LOGS)
def test_a_table_is_refused_from_above_and_from_inside(stored, kind, log):
    lake = stored(f"in/sales/{log}", f"in/sales/{PART}", "in/plain/a.csv")
    for source, subject in {
        "in/sales": "The source is",
        "in/sales/data": "is a folder of",
        "in/sales/data/day=1": "is a folder of",
        "in": "folder 'sales' is",
        "": "folder 'in/sales' is",
    }.items():
        with pytest.raises(ServiceError, match=f"{subject} an? {kind} table.*Export") as refusal:
            parts(f"{lake}/{source}", lake)
        assert refusal.value.code == "source_unreadable"
        assert lake not in refusal.value.detail
    assert parts(f"{lake}/in/plain", lake) == ["a.csv"]
    assert parts(f"{lake}/in/sales/{PART}", lake) == ["part-0.parquet"]


def test_a_table_at_the_root_of_the_prefix_is_seen_from_inside(stored):
    lake = stored(LOGS[0][1], PART)
    with pytest.raises(ServiceError, match="Delta"):
        parts(f"{lake}/data", lake)


def test_nothing_above_the_prefix_is_looked_at(stored):
    folder = stored(LOGS[0][1], PART) + "/data"
    assert parts(folder, folder) == ["day=1/part-0.parquet"]


def test_a_hudi_partition_is_known_by_its_own_marker(stored):
    folder = stored("data/day=1/.hoodie_partition_metadata", PART) + "/data/day=1"
    with pytest.raises(ServiceError, match="Hudi"):
        parts(folder, folder)


def test_lookalikes_and_hidden_tables_are_not_refused(stored):
    others = "metadata/sales.metadata.json", "_delta_logs/a.json", f"_old/t/{LOGS[0][1]}"
    lake = stored(PART, *others)
    assert parts(lake, lake) == [PART]
    assert parts(f"{lake}/data", lake) == ["day=1/part-0.parquet"]
