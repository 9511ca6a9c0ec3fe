import re
from pathlib import Path

from app.settings import Settings


def test_a_child_process_reads_the_same_settings(monkeypatch):
    settings = Settings(
        api_key="one, two",
        database_url="postgresql://me:secret@localhost/spgp",
        allowed_hosts=("a.example", "b.example"),
        allow_unauthenticated=True,
        max_upload_bytes="3MiB",
        takeover_seconds=1.5,
    )
    for name, value in settings.to_environment().items():
        monkeypatch.setenv(name, value)
    assert Settings() == settings
    assert [key.get_secret_value() for key in settings.api_key] == ["one", "two"]
    assert settings.max_upload_bytes == 3 << 20


def test_secrets_are_not_shown():
    settings = Settings(api_key="hunter2", database_url="postgresql://me:hunter2@localhost/spgp")
    assert "hunter2" not in repr(settings)


def test_the_manual_lists_exactly_the_settings_there_are():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert set(re.findall(r"SPGP_[A-Z_]+", manual)) == set(Settings().to_environment())
