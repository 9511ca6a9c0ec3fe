"""Short ways to say what the API's tests say most often."""

import uuid

import httpx
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.support.live import PLAIN_HTTP, TIMEOUT

QUICK = {"method": "spgp", "pseudo_inputs": 8, "max_iterations": 20}
CSV_BODY = {"Content-Type": "text/csv"}
JSON_BODY = {"Content-Type": "application/json"}


def connect(url):
    return httpx.Client(base_url=url, timeout=TIMEOUT, **PLAIN_HTTP)


def new_name():
    return f"test-{uuid.uuid4().hex[:12]}"


def flats(rows=80, seed=0):
    """Records with two numbers, a category and a positive target."""
    rng = np.random.default_rng(seed)
    size, age = rng.uniform(20, 140, rows).round(1), rng.uniform(0, 60, rows).round(1)
    city = rng.choice(["Lyon", "Lille", "Nice"], rows)
    price = size * np.where(city == "Lille", 3, 5) * np.exp(rng.normal(-age / 200, 0.08))
    columns = {"size": size, "age": age, "city": city, "price": price.round(2)}
    return [{name: cells[row].item() for name, cells in columns.items()} for row in range(rows)]


def as_csv(records):
    lines = [records[0].keys(), *(record.values() for record in records)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def ok(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def succeeded(response):
    """The version that a job made."""
    job = ok(response)
    assert job["status"] == "succeeded", job
    return job["model"]


def train(client, **fields):
    return succeeded(client.post(f"/train?wait={TIMEOUT}", json=QUICK | fields))


def import_model(client, file, name=None):
    name = name or new_name()
    ok(client.post(f"/models/{name}/versions", files={"file": file}), 201)
    return name


def problem(response, status, code):
    """The `detail` of an error, once it is known to have the one shape."""
    body = ok(response, status)
    assert response.headers["content-type"] == "application/problem+json"
    assert set(body) == {"type", "title", "status", "code", "detail", "request_id"}
    assert (body["status"], body["code"]) == (status, code), body
    assert body["request_id"] == response.headers["x-request-id"]
    return body["detail"]


def metric(client, name, **labels):
    """The sum of the series that have these labels."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(s.value for s in samples if s.name == name and labels.items() <= s.labels.items())
