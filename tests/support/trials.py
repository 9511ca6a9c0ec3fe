"""A model trained through HTTP on columns of values, and its answers as arrays."""

from copy import copy

import numpy as np

from tests.support.api import ok, succeeded
from tests.support.live import TIMEOUT


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def plain(rows, rng):
    """Three columns, and a smooth function of them."""
    a, b, c = rng.uniform(0, 1, (3, rows))
    return {"a": a, "b": b, "c": c}, np.sin(3 * a) + 2 * b + c**2


def as_records(columns):
    cells = (np.asarray(values).tolist() for values in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


class Trained:
    def __init__(self, client, columns, y, **fields):
        body = {"records": as_records(columns | {"y": y}), "target": "y", **fields}
        self.reference = succeeded(client.post(f"/train?wait={TIMEOUT}", json=body))
        self.client = client

    @property
    def described(self):
        return ok(self.client.get(f"/models/{self.reference}"))

    @property
    def warnings(self):
        return " ".join(self.described["warnings"])

    @property
    def file(self):
        return self.client.get(f"/models/{self.reference}/file").content

    def as_model(self, reference):
        other = copy(self)
        other.reference = reference
        return other

    def predict(self, columns, **fields):
        body = {"records": as_records(columns), **fields}
        reply = ok(self.client.post(f"/predict/{self.reference}", json=body))
        return {key: np.array(v) if isinstance(v, list) else v for key, v in reply.items()}

    def coverage(self, columns, y, level=0.9):
        reply = self.predict(columns, interval=level)
        return np.mean((reply["lower"] <= y) & (y <= reply["upper"]))

    def evaluate(self, columns, y):
        body = {"records": as_records(columns | {"y": y})}
        return ok(self.client.post(f"/models/{self.reference}/evaluate", json=body))

    def append(self, columns, y):
        body = {"records": as_records(columns | {"y": y})}
        path = f"/models/{self.reference}/append?wait={TIMEOUT}"
        self.reference = succeeded(self.client.post(path, json=body))


def months(count, first="2010-01"):
    return (np.datetime64(first) + np.arange(count)).astype("datetime64[D]").astype(str)


def days(count, first="2024-01-01"):
    return (np.datetime64(first) + np.arange(count)).astype(str)


def ahead(model, horizon, **fields):
    reply = ok(model.client.post(f"/predict/{model.reference}", json={"horizon": horizon} | fields))
    return {key: np.array(value) for key, value in reply.items()}
