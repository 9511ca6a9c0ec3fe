from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from models_store import schema
from models_store.errors import ConflictError, DamagedModelError, InvalidNameError, NotFoundError
from models_store.model_file import read_model_file
from tests.support.models import stored_model, wave
from tests.support.storage import count_blobs, damage


def add(registry, name, count=1):
    return [registry.add(name, stored_model(seed)).version for seed in range(count)]


def test_each_version_predicts_as_the_model_that_was_stored(registry):
    assert add(registry, "wave", 2) == [1, 2]
    X, _ = wave(5)
    for reference, seed in [("wave:1", 0), ("wave:2", 1), ("wave", 1)]:
        expected = stored_model(seed).model.mean(X)
        np.testing.assert_array_equal(registry.load(reference).model.mean(X), expected)
        exported = read_model_file(registry.export(reference))
        np.testing.assert_array_equal(exported.model.mean(X), expected)
        assert registry.describe(reference).card == stored_model(seed).card


def test_a_version_number_is_never_reused(registry, database):
    add(registry, "wave", 3)
    assert registry.delete("wave:3") == [3]
    assert registry.resolve("wave") == ("wave", 2)
    assert add(registry, "wave") == [4]
    assert registry.delete("wave", all_versions=True) == [1, 2, 4]
    assert count_blobs(database) == 0
    assert add(registry, "wave") == [5]


def test_versions_added_together_get_distinct_numbers(registry):
    stored = stored_model()
    with ThreadPoolExecutor(6) as pool:
        added = pool.map(lambda _: registry.add("wave", stored).version, range(12))
        assert sorted(added) == list(range(1, 13))


def test_an_alias_promotes_and_rolls_back(registry):
    add(registry, "wave", 2)
    add(registry, "other", 2)
    registry.set_alias("other", "live", 2)
    for version in (1, 2, 1):
        registry.set_alias("wave", "live", version)
        assert registry.resolve("wave:live") == ("wave", version)
    assert list(registry.describe("wave:1").aliases) == ["live"]
    assert [item.aliases for item in registry.list_versions("wave", 10).items] == [[], ["live"]]


def test_many_references_resolve_as_each_does_alone(registry):
    add(registry, "wave", 3)
    add(registry, "other")
    registry.set_alias("wave", "live", 2)
    present = ["wave", "wave:1", "wave:02", "wave:live", "other"]
    absent = ["wave:4", "other:live", "nothing", "\0"]
    expected = {reference: registry.resolve(reference) for reference in present}
    assert registry.resolve_all(present + absent) == expected


def test_a_version_with_an_alias_cannot_be_deleted(registry):
    add(registry, "wave", 2)
    registry.set_alias("wave", "live", 1)
    for reference, all_versions in [("wave:1", False), ("wave:live", False), ("wave", True)]:
        with pytest.raises(ConflictError, match="'live' points to wave:1"):
            registry.delete(reference, all_versions=all_versions)
    assert registry.list_versions("wave", 10).total == 2
    registry.delete_alias("wave", "live")
    assert registry.delete("wave:1") == [1]


def test_what_is_missing_is_named(registry):
    add(registry, "wave")
    for reference, code in {
        "nothing": "model_not_found",
        "WAVE": "model_not_found",
        "wa\0ve:1": "model_not_found",
        "wave:0": "version_not_found",
        "wave:2": "version_not_found",
        "wave:" + "9" * 30: "version_not_found",
        "wave:live": "alias_not_found",
        "wave:": "alias_not_found",
        "wave:\0": "alias_not_found",
        "wave:²": "alias_not_found",
    }.items():
        with pytest.raises(NotFoundError) as caught:
            registry.resolve(reference)
        assert caught.value.code == code, reference
    with pytest.raises(NotFoundError, match="no version 7; its newest is 1"):
        registry.set_alias("wave", "live", 7)
    with pytest.raises(NotFoundError, match="no alias 'live'"):
        registry.delete_alias("wave", "live")


def test_names_and_aliases_follow_the_rules(registry):
    for name in ["", "..", "a b", "a:1", "a/b", "é", "a\n", "x" * 129]:
        with pytest.raises(InvalidNameError):
            registry.add(name, stored_model())
    assert add(registry, "Price_2.0-b") == [1]
    with pytest.raises(InvalidNameError, match="read as a version number"):
        registry.set_alias("Price_2.0-b", "12", 1)


def test_lists_are_paged(registry):
    for name, count in [("a", 3), ("b", 1), ("c", 2)]:
        add(registry, name, count)

    def references(page):
        return [item.reference for item in page.items], page.total

    assert references(registry.list_models(2)) == (["c:2", "b:1"], 3)
    assert references(registry.list_models(2, offset=2)) == (["a:3"], 3)
    assert references(registry.list_models(2, offset=10**30)) == ([], 3)
    assert references(registry.list_versions("a", 1, offset=1)) == (["a:2"], 3)


def test_the_revision_grows_with_every_change_and_with_nothing_else(registry):
    for change in (
        lambda: add(registry, "wave"),
        lambda: registry.set_alias("wave", "live", 1),
        lambda: registry.delete_alias("wave", "live"),
        lambda: registry.delete("wave"),
    ):
        before = registry.revision()
        change()
        assert registry.revision() > before
    before = registry.revision()
    with pytest.raises(NotFoundError):
        registry.delete("wave")
    assert registry.revision() == before


def test_a_damaged_version_is_named_and_can_be_deleted_while_others_load(registry, database):
    add(registry, "wave", 2)
    damage(database, "wave", 1)
    with database.write() as connection:
        connection.execute(schema.versions.update().filter_by(version=1).values(card="{"))
    for opening in (registry.load, registry.export):
        with pytest.raises(DamagedModelError, match="wave:1 is damaged"):
            opening("wave:1")
    cards = [item.card for item in registry.list_versions("wave", 10).items]
    assert cards == [registry.load("wave:2").card, None]
    assert registry.delete("wave:1") == [1]
