"""Training from a folder and from S3, on one machine and on a Dask cluster."""

import json
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from distributed import Client as DaskClient
from typer.testing import CliRunner

from app.cli import app
from app.errors import ServiceError
from app.sources import cluster as clusters
from spgp_client import AccessError, Client, JobFailedError
from tests.support.api import problem
from tests.support.driving import call
from tests.support.live import live_service, wait_until
from tests.support.remote import KEY_ID, SECRET, TOKEN, dask_cluster, s3_server
from tests.support.stand_in import dead_url

# Dask and moto leave sockets for the collector.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")

FIT = {"target": "y", "method": "spgp", "pseudo_inputs": 20, "max_iterations": 25}
LONG_FIT = FIT | {"regularize": False, "max_iterations": 25}
ROWS = {"x": [-2.0, 0.3, 1.0], "z": [0, 0, 0], "site": ["a", "b", "a"]}
TRUTH = np.sin(2 * np.array(ROWS["x"])) + np.equal(ROWS["site"], "b")


@pytest.fixture(scope="module")
def variables(lake):
    with s3_server() as (s3, variables):
        s3.create_bucket(Bucket="lake")
        for file in (lake / "readings").rglob("*.*"):
            s3.upload_file(str(file), "lake", f"in/readings/time=12%3A00 a/{file.name}")
        s3.put_object(Bucket="lake", Key="in/readings-2/other.csv", Body=b"other\n1\n")
        s3.put_object(Bucket="lake", Key="in/broken/part-7.parquet", Body=b"PAR1 cut short")
        yield variables | {
            "SPGP_SOURCES": f"{lake},s3://lake/in,s3://absent",
            "SPGP_SOURCE_SAMPLE_ROWS": "2000",
            "SPGP_LOG_LEVEL": "debug",
        }


@pytest.fixture(scope="module")
def server(variables):
    with live_service(env=variables) as live:
        yield live


@pytest.fixture(scope="module")
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture(scope="module")
def cluster(variables):
    with dask_cluster(2, variables) as running, DaskClient(running) as dask:
        yield dask


@pytest.fixture(scope="module")
def on_cluster(variables, cluster):
    address = {"SPGP_DASK_ADDRESS": cluster.scheduler.address}
    with live_service(env=variables | address) as live, Client(live.url) as connected:
        yield connected


def answers(client, model):
    prediction = client.predict(model, ROWS)
    return np.array([prediction.mean, prediction.variance])


@pytest.mark.trials
def test_a_folder_and_its_copy_on_s3_give_one_model_of_all_rows(server, client, lake):
    model = client.train(source=str(lake / "readings"), **FIT)
    assert (model.rows, "of the source's 12,000 rows" in " ".join(model.warnings)) == (12_000, True)
    assert client.job(model.job_id).warnings == model.warnings
    assert answers(client, model)[0] == pytest.approx(TRUTH, abs=0.05)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in FIT.items()]
    words = ["train", "--source", "s3://lake/in/readings", "--url", server.url, "--json", *flags]
    copy = json.loads(CliRunner().invoke(app, words).stdout)["model"]
    np.testing.assert_array_equal(answers(client, copy), answers(client, model))


def test_one_file_can_be_named_in_a_form(server):
    source = "s3://lake/in/readings/time=12%3A00 a/part-2.csv"
    form = {name: (None, str(value)) for name, value in (FIT | {"source": source}).items()}
    job = call(server, "POST", "/train?wait=120", files=form).json()
    assert (job["status"], job["kind"]) == ("succeeded", "train"), job


def test_what_may_not_be_read_is_refused_at_once(service, server, client, lake):
    with Client(service.url) as without, pytest.raises(AccessError, match="SPGP_SOURCES is not"):
        without.train(source=str(lake), **FIT)
    with pytest.raises(AccessError, match="not under a prefix"):
        client.train(source=str(lake.parent), **FIT)
    both = FIT | {"source": str(lake), "X": [[1]]}
    problem(call(server, "POST", "/train", json=both), 422, "contradictory_fields")


def test_a_failure_names_its_part_and_no_credential(server, client):
    said = call(server, "POST", f"/train?source=s3://{KEY_ID}:{SECRET}@lake/in").text
    for source, cause in {
        "s3://lake/in/broken": "'part-7.parquet' cannot be read",
        "s3://lake/in/nothing": "has no file",
        "s3://absent/table": "cannot be read",
    }.items():
        with pytest.raises(JobFailedError, match=cause) as failure:
            client.train(source=source, **FIT)
        said += str(failure.value)
    assert [secret for secret in (KEY_ID, SECRET, TOKEN) if secret in said + server.log()] == []


@pytest.mark.faults
def test_a_cluster_gives_the_same_model_even_if_a_worker_is_killed(client, on_cluster, cluster):
    source = "s3://lake/in/readings"
    alone = answers(client, client.train(source=source, **LONG_FIT))
    job = on_cluster.submit_training(source=source, **LONG_FIT)
    wait_until(lambda: on_cluster.job(job).progress.stage == "fitting all rows")
    worker = next(iter(cluster.cluster.workers.values()))
    psutil.Process(worker.pid).kill()
    assert on_cluster.job(job).status == "running"
    np.testing.assert_allclose(answers(on_cluster, on_cluster.wait(job)), alone, rtol=1e-9)
    assert on_cluster.job(job).tries == 1
    with pytest.raises(JobFailedError, match=r"'part-7\.parquet' cannot be read"):
        on_cluster.train(source="s3://lake/in/broken", **FIT)


@pytest.mark.faults
def test_canceling_frees_the_cluster(on_cluster, cluster, lake):
    scheduler = cluster.cluster.scheduler
    job = on_cluster.submit_training(source=str(lake / "readings"), **LONG_FIT, restarts=100)
    wait_until(lambda: on_cluster.job(job).progress.stage == "fitting all rows" and scheduler.tasks)
    clients = len(scheduler.clients)
    on_cluster.cancel(job)
    wait_until(lambda: len(scheduler.clients) < clients and not scheduler.tasks, timeout=30)


@pytest.mark.faults
def test_a_cluster_that_is_absent_empty_or_lost_is_a_clear_failure(monkeypatch):
    monkeypatch.setattr(clusters, "CONNECT_SECONDS", 1.0)
    monkeypatch.setattr(clusters, "NO_WORKERS_SECONDS", 2.0)
    with dead_url() as url, pytest.raises(ServiceError, match="No Dask scheduler answers"):
        clusters.connected(f"tcp://{urlsplit(url).netloc}").__enter__()
    with dask_cluster(0) as empty, clusters.connected(empty.scheduler_address) as runner:
        with pytest.raises(ServiceError, match="no worker"):
            list(runner.map(abs, [1]))
        waiting = runner.map(abs, [1])
        empty.close()
        for results in (lambda: waiting, lambda: runner.map(abs, [1])):
            with pytest.raises(ServiceError, match="scheduler was lost"):
                list(results())
