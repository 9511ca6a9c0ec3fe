import json

import pytest

from tests.support.api import flats, import_model, ok, problem
from tests.support.live import wait_until

FULL, OTHER, PREDICT_ONLY = ({"Authorization": f"Bearer {key}"} for key in ("one", "two", "three"))
ROW = {"records": flats(1)}
OPEN = {"/health/live", "/health/ready", "/v2/health/live", "/v2/health/ready"}


@pytest.fixture
def keyed(app_with):
    return app_with(api_key="one,two", predict_key="three")


def operations(api):
    for template, methods in ok(api.get("/openapi.json"))["paths"].items():
        yield from ((method, template.replace("{", "").replace("}", "")) for method in methods)


def test_with_keys_only_health_and_static_pages_are_open(keyed):
    answered = {p for method, p in operations(keyed) if keyed.request(method, p).status_code != 401}
    assert answered == OPEN
    assert keyed.get("/docs").is_success
    assert keyed.get("/docs/static/swagger-ui.css").is_success


def test_any_of_the_keys_opens_and_nothing_else_does(keyed):
    for headers in (FULL, OTHER, {"Authorization": "bearer one"}):
        ok(keyed.get("/models", headers=headers))
    for wrong in (b"Bearer on", b"Bearer one,two", b"Bearer", b"Bearer \xe9"):
        problem(keyed.get("/models", headers={"Authorization": wrong}), 401, "invalid_key")
    refused = keyed.get("/models", headers={"Authorization": "Basic one"})
    problem(refused, 401, "missing_key")
    assert refused.headers["www-authenticate"] == "Bearer"
    assert set(ok(keyed.get("/v2"), 401)) == {"error"}


def test_a_predict_only_key_can_do_just_that(keyed, model_file):
    ok(keyed.post("/models/m/versions", files={"file": model_file}, headers=FULL), 201)
    keyed.headers.update(PREDICT_ONLY)

    ok(keyed.post("/predict/m", json=ROW))
    ok(keyed.get("/v2/models/m"))
    for method, path in operations(keyed):
        if path.startswith(("/train", "/models", "/tables", "/metrics")):
            problem(keyed.request(method, path), 403, "predict_only_key")


def test_keys_stay_out_of_the_log(keyed, capfd):
    keyed.get("/models?key=secret", headers={"Authorization": "Bearer secret"})
    line = wait_until(lambda: capfd.readouterr().err)
    assert json.loads(line)["status"] == 401
    assert "secret" not in line


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://foreign.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_without_keys_a_foreign_page_is_refused(client, model, headers):
    problem(client.post(f"/predict/{model}", json=ROW, headers=headers), 403, "origin_not_allowed")


def test_without_keys_a_rebound_name_is_refused(client):
    rebound = {"Host": "localhost.foreign.example", "Origin": "http://localhost.foreign.example"}
    assert "SPGP_ALLOWED_HOSTS" in problem(
        client.get("/models", headers=rebound), 403, "host_not_allowed"
    )


@pytest.mark.parametrize("host", ["localhost:8000", "127.0.0.1:8000", "[::1]:8000", "[::1]"])
def test_the_services_own_pages_may_call_it(client, host):
    ok(client.get("/models", headers={"Host": host, "Origin": f"http://{host}"}))


def test_the_operator_can_allow_a_name_and_an_origin(app_with, model_file):
    api = app_with(allowed_hosts="GP.example", allowed_origins="https://app.example/")
    path = f"/predict/{import_model(api, model_file)}"
    api.headers.update({"Host": "gp.example:8000", "Origin": "https://app.example"})

    preflight = api.options(path, headers={"Access-Control-Request-Method": "POST"})
    for response in (preflight, api.post(path, json=ROW)):
        assert response.is_success
        assert response.headers["access-control-allow-origin"] == "https://app.example"
    problem(api.get("/models", headers={"Origin": "https://b.example"}), 403, "origin_not_allowed")
