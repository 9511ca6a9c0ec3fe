import gzip
import json
import socket
import zlib

import pytest

from tests.support.api import (
    CSV_BODY,
    JSON_BODY,
    as_csv,
    connect,
    flats,
    import_model,
    ok,
    problem,
)
from tests.support.live import TIMEOUT, live_service, wait_until

LIMIT = 2_000_000
ROW = json.dumps({"records": flats(1)}).encode()
GZIP = JSON_BODY | {"Content-Encoding": "gzip"}
FORM = {"Content-Type": "multipart/form-data; boundary=b"}
FILE_PART = b'--b\r\nContent-Disposition: form-data; name="file"; filename="t.csv"\r\n\r\n'


@pytest.fixture(scope="module")
def spool(tmp_path_factory):
    directory = tmp_path_factory.mktemp("spool")
    (directory / "spgp-upload-of-a-killed-server").write_text("rows")
    return directory


@pytest.fixture(scope="module")
def limited(spool, model_file):
    env = {f"SPGP_MAX_{what}_BYTES": str(LIMIT) for what in ("UPLOAD", "PREDICT", "MODEL")}
    with (
        live_service("--train-workers", "0", env=env | {"TMPDIR": str(spool)}) as live,
        connect(live.url) as client,
    ):
        import_model(client, model_file, "m")
        yield client


def spooled(spool):
    return list(spool.glob("spgp-upload-*"))


def start_upload(client, headers, data):
    """A connection on which a request has begun, and not ended."""
    connection = socket.create_connection((client.base_url.host, client.base_url.port), TIMEOUT)
    head = f"POST /train HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/csv\r\n{headers}\r\n\r\n"
    connection.sendall(head.encode() + data)
    return connection


@pytest.mark.parametrize(
    ("headers", "data"),
    [
        (f"Content-Length: {LIMIT + 1}", b""),
        ("Transfer-Encoding: chunked", b"%x\r\n%b\r\n" % (LIMIT + 1, b"1" * (LIMIT + 1))),
    ],
    ids=["declared", "chunked"],
)
def test_a_body_is_refused_before_it_ends(limited, spool, headers, data):
    with start_upload(limited, headers, data) as connection:
        assert connection.recv(12) == b"HTTP/1.1 413"
    assert not spooled(spool)


@pytest.mark.parametrize(
    ("path", "setting"),
    [
        ("/train", "SPGP_MAX_UPLOAD_BYTES"),
        ("/models/m/append", "SPGP_MAX_UPLOAD_BYTES"),
        ("/tables/preview", "SPGP_MAX_UPLOAD_BYTES"),
        ("/predict/m", "SPGP_MAX_PREDICT_BYTES"),
        ("/models/m/evaluate", "SPGP_MAX_PREDICT_BYTES"),
        ("/models/m/versions", "SPGP_MAX_MODEL_BYTES"),
    ],
)
def test_each_route_has_its_limit_on_the_inflated_body(limited, spool, path, setting):
    body = gzip.compress(FILE_PART + b"1\n" * LIMIT + b"\r\n--b--\r\n")
    response = limited.post(path, content=body, headers=FORM | {"Content-Encoding": "gzip"})
    assert setting in problem(response, 413, "body_too_large")
    assert not spooled(spool)


def test_a_gzipped_file_is_held_to_the_same_limit(limited):
    upload = {"file": gzip.compress(b"size\n" + b"1\n" * LIMIT)}
    problem(limited.post("/predict/m", files=upload), 413, "table_too_large")


def test_an_abandoned_upload_leaves_nothing(limited, spool):
    with start_upload(limited, f"Content-Length: {LIMIT}", b"1\n" * (LIMIT // 4 + 100_000)):
        wait_until(lambda: spooled(spool))
    wait_until(lambda: not spooled(spool))
    assert ok(limited.get("/train"))["total"] == 0


@pytest.mark.parametrize(
    ("encoding", "compress"),
    [
        ("gzip", lambda body: gzip.compress(body[:9]) + gzip.compress(body[9:])),
        ("deflate", zlib.compress),
        ("identity", bytes),
    ],
)
def test_a_body_may_come_compressed_and_in_any_pieces(client, model, encoding, compress):
    pieces = (bytes([byte]) for byte in compress(ROW))
    headers = JSON_BODY | {"Content-Encoding": encoding}
    reply = client.post(f"/predict/{model}", content=pieces, headers=headers)
    assert ok(reply) == ok(client.post(f"/predict/{model}", content=ROW))


def test_a_body_that_inflates_to_many_pieces_arrives_whole(client, model):
    body = gzip.compress(b" " * (3 << 20) + ROW)
    assert len(ok(client.post(f"/predict/{model}", content=body, headers=GZIP))["mean"]) == 1


@pytest.mark.parametrize(
    ("body", "headers", "status", "code"),
    [
        (b"", JSON_BODY, 400, "empty_body"),
        (b"", CSV_BODY, 400, "empty_body"),
        (b'{"X": [[1', JSON_BODY, 400, "invalid_json"),
        pytest.param(b"[" * 100_000, JSON_BODY, 400, "invalid_json", id="deep"),
        (b'{"X": [[NaN]]}', JSON_BODY, 422, "not_finite"),
        (b'{"X": [[1]], "seed": 1e999}', JSON_BODY, 422, "not_finite"),
        (b"[[1, 2]]", JSON_BODY, 422, "invalid_body"),
        (b'{"X": [[1, 2], [3]]}', JSON_BODY, 422, "ragged_rows"),
        (ROW, {"Content-Type": "application/xml"}, 415, "unsupported_media_type"),
        (ROW, JSON_BODY | {"Content-Encoding": "br"}, 415, "unsupported_content_encoding"),
        (ROW, GZIP, 400, "invalid_compression"),
        (gzip.compress(ROW, mtime=0)[:-9], GZIP, 400, "invalid_compression"),
        (ROW, {"Content-Type": "multipart/form-data"}, 400, "invalid_form"),
        (ROW, FORM, 400, "invalid_form"),
        (FILE_PART + b"size\n1\n", FORM, 400, "invalid_form"),
        (2 * (FILE_PART + b"size\n1\n\r\n") + b"--b--", FORM, 422, "invalid_field"),
    ],
)
@pytest.mark.parametrize("route", ["/train", "/predict/{}"])
def test_a_broken_body_gets_the_one_error_shape(client, model, route, body, headers, status, code):
    problem(client.post(route.format(model), content=body, headers=headers), status, code)


def test_a_form_explains_its_usual_mistakes(client):
    table = as_csv(flats()).encode()
    for files in ({"table": table}, {"file": (None, "flats.csv")}):
        assert "file=@" in problem(client.post("/train", files=files), 422, "missing_file")
    twice = client.post("/train?target=age", files={"file": table}, data={"target": "price"})
    assert "twice" in problem(twice, 422, "invalid_field")
    problem(client.post("/train", files={"table": table * 1000}), 413, "form_too_large")


def test_the_router_uses_the_one_error_shape_too(client):
    problem(client.get("/nowhere"), 404, "route_not_found")
    problem(client.get("/docs/static/nothing.js"), 404, "route_not_found")
    response = client.put("/train")
    problem(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "GET, HEAD, POST"
    assert "`wait`" in problem(client.get("/train/1?wait=nan"), 422, "invalid_field")


def test_a_connection_serves_on_after_a_body_that_was_not_read(limited):
    problem(limited.post("/predict/m", content=b" " * (LIMIT + 1)), 413, "body_too_large")
    ok(limited.post("/predict/m", content=ROW.ljust(LIMIT // 10)))


@pytest.mark.parametrize(
    "request_",
    [
        {"json": {"records": [{"a": 1, "b": 2}], "target": ["a", "b"]}},
        {"json": {"records": [{"a": 1, "b": 2}], "targets": "a"}},
        {"json": {"X": [[1], [2]], "y": [[1, 2], [3, 4]]}},
        {"files": {"file": b"x,a,b\n1,2,3\n"}, "data": {"target": ["a", "b"]}},
        {"content": b'{"target": "a", "target": "b"}'},
    ],
)
def test_there_is_one_target_for_each_model(client, request_):
    reply = client.post("/train", **request_)
    assert (reply.status_code, "one target for each model" in reply.text) == (422, True)


@pytest.mark.parametrize("marks", ["-200,zz", '[-200, "zz"]', ["-200", "zz"]])
def test_missing_values_in_any_spelling_of_a_list(client, marks):
    file = {"file": b"x,y\n1,2\n-200,3\nzz,4\n5,6\n"}
    shown = client.post("/tables/preview", files=file, data={"missing_values": marks}).json()
    assert (shown["columns"][0]["missing"], shown["columns"][0]["low"]) == (2, 1)
