import asyncio
from concurrent.futures import ThreadPoolExecutor

import sqlalchemy as sa

from app.serving.cache import ModelCache
from models_store import schema
from tests.support.api import flats, import_model, metric, ok, problem
from tests.support.live import wait_until
from tests.support.storage import damage

ROW = {"records": flats(1)}


def loads_during(api, *names):
    before = metric(api, "spgp_model_loads_total")
    for name in names:
        ok(api.post(f"/predict/{name}", json=ROW))
    return metric(api, "spgp_model_loads_total") - before


def test_predicting_with_a_loaded_model_asks_the_database_nothing(app_with, model_file):
    api, statements = app_with(), []
    path = f"/predict/{import_model(api, model_file)}"
    ok(api.post(path, json=ROW))

    @sa.event.listens_for(api.services.database.engine, "before_cursor_execute")
    def note(_connection, _cursor, statement, *_):
        statements.append(statement)

    for _ in range(20):
        ok(api.post(path, json=ROW))

    wait_until(lambda: statements)
    assert all("FROM registry_state" in statement for statement in statements)


def test_the_least_recently_used_model_makes_room(app_with, model_file):
    roomy = app_with()
    for name in "abc":
        import_model(roomy, model_file, name)
    size = asyncio.run(ModelCache(roomy.services.registry, 0).get("a")).nbytes
    api = app_with(model_cache_bytes=2 * size)

    assert loads_during(api, "a", "b", "a", "b", "a") == 2
    assert loads_during(api, "c", "a") == 1
    assert loads_during(api, "b") == 1


def test_a_model_larger_than_the_cache_still_serves(app_with, model_file):
    api = app_with(model_cache_bytes=1)
    name = import_model(api, model_file)
    assert loads_during(api, name, name) == 1


def test_requests_that_arrive_together_share_one_load(app_with, model_file):
    api = app_with()
    path = f"/predict/{import_model(api, model_file)}"
    before = metric(api, "spgp_model_loads_total")
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: ok(api.post(path, json=ROW)), range(8)))
    assert metric(api, "spgp_model_loads_total") == before + 1


def test_changes_made_through_another_api_arrive(app_with, model_file):
    first, second = app_with(), app_with()

    def version_at_second(reference):
        return second.post(f"/predict/{reference}", json=ROW).json().get("version")

    import_model(first, model_file, "m")
    first.put("/models/m/aliases/live", json={"version": 1})
    assert (version_at_second("m"), version_at_second("m:live")) == (1, 1)

    import_model(first, model_file, "m")
    assert version_at_second("m:2") == 2
    wait_until(lambda: version_at_second("m") == 2)
    first.put("/models/m/aliases/live", json={"version": 2})
    wait_until(lambda: version_at_second("m:live") == 2)
    first.delete("/models/m:1")
    wait_until(lambda: version_at_second("m:1") is None)


def test_loaded_models_predict_while_the_database_is_away(app_with, model_file, postgres):
    api = app_with(database_url=postgres.new_database())
    loaded, unloaded = import_model(api, model_file), import_model(api, model_file)
    expected = ok(api.post(f"/predict/{loaded}", json=ROW))

    with postgres.away():
        for path in ("/health/ready", "/models", "/train", f"/models/{loaded}"):
            problem(api.get(path), 503, "database_unavailable")
        refused = api.post(f"/predict/{unloaded}", json=ROW)
        problem(refused, 503, "database_unavailable")
        assert refused.headers["retry-after"] == "1"
        assert ok(api.get("/health/live")) == {"status": "ok"}
        assert "spgp_database_up 0" in api.get("/metrics").text
        for reference in (loaded, f"{loaded}:1"):
            assert ok(api.post(f"/predict/{reference}", json=ROW)) == expected

    assert ok(api.post(f"/predict/{unloaded}", json=ROW))["mean"] == expected["mean"]


def test_a_damaged_file_is_reported_while_other_versions_serve(app_with, model_file):
    api = app_with()
    for _ in range(2):
        import_model(api, model_file, "m")
    damage(api.services.database, "m", 2)

    assert "m:2" in problem(api.post("/predict/m", json=ROW), 503, "model_damaged")
    problem(api.get("/models/m/file"), 503, "model_damaged")
    assert ok(api.post("/predict/m:1", json=ROW))["version"] == 1


def test_a_version_with_a_damaged_description_can_be_found_and_deleted(app_with, model_file):
    api = app_with()
    import_model(api, model_file, "m")
    with api.services.database.write() as connection:
        connection.execute(schema.versions.update().values(card="{"))

    (listed,) = ok(api.get("/models"))["items"]
    assert "damaged" in listed["warnings"][0]
    problem(api.get("/models/m"), 503, "model_damaged")
    assert api.delete("/models/m:1").status_code == 204
