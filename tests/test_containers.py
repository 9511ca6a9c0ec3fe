import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from typer.main import get_command

from app.cli import app
from app.settings import Settings

COMPOSE_FILE = Path(__file__).parents[1] / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE_FILE.read_text())["services"]


def test_the_compose_file_follows_the_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*check, COMPOSE_FILE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("service", ["api", "worker"])
def test_the_compose_file_uses_real_flags_and_settings(service):
    name, *flags = SERVICES[service]["command"]
    get_command(app).commands[name].make_context(name, flags)
    variables = {name for name in SERVICES[service]["environment"] if name.startswith("SPGP_")}
    assert variables <= set(Settings().to_environment())


def test_secrets_must_come_from_the_operator():
    assert SERVICES["api"]["environment"]["SPGP_API_KEY"].startswith("${SPGP_API_KEY:?")
    password = SERVICES["postgres"]["environment"]["POSTGRES_PASSWORD"]
    assert password.startswith("${POSTGRES_PASSWORD:?")
    assert SERVICES["api"]["environment"]["PGPASSWORD"] == password
    assert SERVICES["worker"]["environment"]["PGPASSWORD"] == password


def test_only_the_api_is_published_and_workers_can_be_scaled():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert "container_name" not in SERVICES["worker"]
