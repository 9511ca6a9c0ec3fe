import numpy as np
import pytest

from spgp_client import ApiError, InputError, NotFoundError, _client


@pytest.fixture
def copy(client, model, name, tmp_path):
    """The shared model, as version 1 of a name of its own."""
    client.export_model(model, tmp_path / "model.npz")
    return client.import_model(name, tmp_path / "model.npz")


def test_a_model_says_how_good_it_is(client, model, houses):
    assert model.scores.rmse < model.baseline.rmse / 2
    assert client.job(model.job_id).model == model.reference
    assert client.parameters(model)["version"] == 1
    evaluation = client.evaluate(model, houses)
    errors = client.predict(model, houses).mean - houses["price"]
    assert evaluation.rmse == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert client.evaluate(model, houses, houses["price"]) == evaluation
    assert client.evaluate(model, houses.rename(columns={"price": "paid"}), "paid") == evaluation


def test_an_imported_model_predicts_as_the_exported_one(client, model, copy, houses):
    expected = client.predict(model, houses).variance
    np.testing.assert_array_equal(client.predict(copy, houses).variance, expected)


def test_append_promote_roll_back_and_delete(client, copy, name, houses, monkeypatch):
    second = client.append(name, houses.head(5))
    assert (second.version, second.rows, second.parent) == (2, 85, copy.reference)
    assert [job.kind for job in client.jobs(name=name, status="succeeded")] == ["append"]

    monkeypatch.setattr(_client, "PAGE_SIZE", 1)
    assert [version.version for version in client.versions(name)] == [2, 1]
    assert [version.version for version in client.versions(name, limit=1)] == [2]
    monkeypatch.undo()
    assert second.reference in [newest.reference for newest in client.models()]

    client.set_alias(name, "live")
    assert client.predict(f"{name}:live", houses).version == 2
    client.set_alias(copy, "live")
    assert client.model(f"{name}:live").version == 1
    with pytest.raises(ApiError) as refusal:
        client.delete(copy)
    assert refusal.value.status == 409

    client.delete_alias(name, "live")
    client.delete(copy)
    assert [version.version for version in client.versions(name)] == [2]
    client.delete(name, all_versions=True)
    with pytest.raises(NotFoundError, match=name):
        client.model(name)


@pytest.mark.parametrize("alias", ["..", "", "a/b"])
def test_a_name_cannot_lead_to_another_route(client, model, alias):
    with pytest.raises(InputError, match="cannot be the name"):
        client.delete_alias(model.name, alias)


def test_a_failed_export_leaves_the_old_file(client, name, tmp_path):
    (path := tmp_path / "model.npz").write_text("old")
    with pytest.raises(NotFoundError):
        client.export_model(name, path)
    assert path.read_text() == "old"
