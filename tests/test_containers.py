import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from distributed.cli import dask_scheduler, dask_worker
from typer.main import get_command

from app.cli import app
from app.settings import Settings

COMPOSE_FILE = Path(__file__).parents[1] / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE_FILE.read_text())["services"]

SETTINGS = set(Settings().to_environment())
# The image fixes these. In `.env`, SPGP_PORT is the port that is published on the host.
OF_THE_CONTAINER = {"SPGP_HOST", "SPGP_PORT", "SPGP_DATA_DIR"}
KEYS = {"SPGP_API_KEY", "SPGP_PREDICT_KEY"}


def test_the_compose_file_follows_the_specification():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = subprocess.run([*check, COMPOSE_FILE], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("service", ["api", "worker"])
def test_the_compose_file_uses_real_flags_and_settings(service):
    name, *flags = SERVICES[service]["command"]
    get_command(app).commands[name].make_context(name, flags)
    variables = {name for name in SERVICES[service]["environment"] if name.startswith("SPGP_")}
    assert variables <= SETTINGS


@pytest.mark.parametrize(("service", "withheld"), [("api", set()), ("worker", KEYS)])
def test_every_setting_of_the_operator_reaches_the_containers(service, withheld):
    passed = {
        name
        for name, value in SERVICES[service]["environment"].items()
        if name.startswith("SPGP_") and (value is None or value.startswith(f"${{{name}:"))
    }
    assert passed == SETTINGS - OF_THE_CONTAINER - withheld


@pytest.mark.parametrize("service", ["api", "worker"])
def test_no_flag_overrides_a_setting_of_the_operator(service):
    assert len(SERVICES[service]["command"]) == 1


def test_by_default_the_api_leaves_training_to_the_workers():
    assert SERVICES["api"]["environment"]["SPGP_TRAIN_WORKERS"] == "${SPGP_TRAIN_WORKERS:-0}"


def test_secrets_must_come_from_the_operator():
    assert SERVICES["api"]["environment"]["SPGP_API_KEY"].startswith("${SPGP_API_KEY:?")
    password = SERVICES["postgres"]["environment"]["POSTGRES_PASSWORD"]
    assert password.startswith("${POSTGRES_PASSWORD:?")
    assert SERVICES["api"]["environment"]["PGPASSWORD"] == password
    assert SERVICES["worker"]["environment"]["PGPASSWORD"] == password


def test_only_the_api_is_published_and_workers_can_be_scaled():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert "container_name" not in SERVICES["worker"]


@pytest.mark.parametrize(
    ("service", "command"), [("dask-scheduler", dask_scheduler), ("dask-worker", dask_worker)]
)
def test_dask_is_optional_and_started_with_real_flags(service, command):
    name, *flags = SERVICES[service]["command"]
    assert command.main.make_context(name, flags).command.name == name
    assert SERVICES[service]["profiles"] == ["dask"]


def test_only_workers_reach_dask_and_it_reaches_no_secret_of_the_service():
    on = {name: service.get("networks", ["default"]) for name, service in SERVICES.items()}
    assert {name for name in on if "cluster" in on[name]} == {
        "worker",
        "dask-scheduler",
        "dask-worker",
    }
    assert on["dask-scheduler"] == on["dask-worker"] == ["cluster"]
    for dask in (SERVICES["dask-scheduler"], SERVICES["dask-worker"]):
        assert "env_file" not in dask
        assert not {*dask.get("environment", ())} & {*SETTINGS, "PGPASSWORD", "POSTGRES_PASSWORD"}
    assert SERVICES["dask-worker"]["volumes"] == SERVICES["worker"]["volumes"]


def test_blanks_in_the_env_file_turn_sources_and_dask_off(monkeypatch):
    for name in ("SPGP_SOURCES", "SPGP_DASK_ADDRESS"):
        monkeypatch.setenv(name, "")
    assert (Settings().sources, Settings().dask_address) == ((), None)
