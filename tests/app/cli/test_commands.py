import io
import json
import os
import pty
import shlex
import signal
import subprocess
import uuid
from contextlib import suppress
from pathlib import Path

import fastexcel
import pandas as pd
import pytest
from typer.main import get_command
from typer.testing import CliRunner

import spgp_client
from app.cli import app
from spgp_client import _connection, _fields
from tests.support.driving import call
from tests.support.live import SPGP, TIMEOUT, environment, live_service
from tests.support.stand_in import dead_url, in_turn, job_document, stand_in

ENGEL = Path(__file__).parents[3] / "examples" / "engel.csv"
QUICK = ["--method", "spgp", "--pseudo-inputs", "5", "--max-iterations", "10"]
HOSTILE = "[/red]:cat:\x1b[2J\x9b;=1"


def spgp(url, *words, code=0, input=None, key=None):
    result = CliRunner().invoke(
        app,
        list(map(str, words)),
        input=input,
        env={"SPGP_URL": url, "SPGP_API_KEY": key},
        catch_exceptions=False,
    )
    assert result.exit_code == code, result.output
    return result


@pytest.fixture(scope="module")
def trained(service):
    """A model's name, and what its training printed."""
    name = f"command-{uuid.uuid4().hex[:8]}"
    words = ["train", ENGEL, "--target", "foodexp", "--name", name, "--url", service.url, *QUICK]
    return name, spgp(None, *words)


@pytest.fixture(scope="module")
def guarded():
    """With a key and no worker, so that its jobs stay queued."""
    with live_service("--api-key", "sesame", "--train-workers", "0") as live:
        yield live


def test_a_second_target_is_refused():
    result = CliRunner().invoke(app, ["train", "t.csv", "--target", "a", "--target", "b"])
    assert result.exit_code == 2
    assert "one target for each model" in result.output


def test_training_ends_in_scores_and_a_command_that_predicts(service, trained):
    name, result = trained
    validation = call(service, "GET", f"/models/{name}").json()["report"]["validation"]
    [rmse] = [line for line in result.stdout.splitlines() if line.startswith("RMSE")]
    assert rmse.split()[-2:] == [f"{validation[key]['rmse']:.4g}" for key in ("scores", "baseline")]
    command = shlex.split(result.stdout.partition("To predict: spgp")[2])
    table = pd.read_csv(io.StringIO(spgp(None, *command).stdout))
    assert list(table) == ["mean", "variance", "lower", "upper"]
    assert len(table) == 235


@pytest.mark.parametrize(
    ("command", "fields"), [("train", _fields.TrainFields), ("predict", _fields.PredictFields)]
)
def test_every_field_has_a_flag(command, fields):
    flags = {parameter.name for parameter in get_command(app).commands[command].params}
    assert fields.__optional_keys__ - flags == {"columns"}


def test_flags_reach_the_server_and_json_is_the_job(service):
    table = "a;b;c;y\n" + "".join(f"{i},5;{i % 3};{i * i % 7};{i % 5}\n" for i in range(30))
    flags = ["--features", "a,b", "--categorical", "b", "--no-regularize", "--decimal", ","]
    result = spgp(service.url, "train", "-", "--target", "y", "--json", *flags, *QUICK, input=table)
    job = json.loads(result.stdout)
    assert job == call(service, "GET", f"/train/{job['id']}").json()
    model = json.loads(spgp(service.url, "models", "show", job["model"], "--json").stdout)
    assert model == call(service, "GET", f"/models/{job['model']}").json()
    assert [column["kind"] for column in model["encoding"]["columns"]] == ["number", "category"]
    assert model["options"]["regularize"] is False


def test_predictions_are_the_servers_and_warnings_stay_apart(service, trained, tmp_path):
    name, rows = trained[0], "income\n500\n1e6\n"
    body = {"X": [[500], [1e6]], "quantiles": [0.1, 0.9]}
    expected = call(service, "POST", f"/predict/{name}", json=body).json()
    words = ["predict", name, "-", "--quantiles", "0.1,0.9"]
    assert json.loads(spgp(service.url, *words, "--json", input=rows).stdout) == expected

    result = spgp(service.url, *words, "-o", tmp_path / "out.csv", input=rows)
    assert (result.stdout, result.stderr) == ("", f"Warning: {expected['warnings'][0]}\n")
    table = pd.read_csv(tmp_path / "out.csv")
    assert table[["quantile_0.1", "quantile_0.9"]].to_numpy().tolist() == expected["quantiles"]


def test_a_failed_prediction_leaves_files_as_they_were(service, trained, tmp_path):
    (path := tmp_path / "rows.csv").write_text("income\n500\n")
    spgp(service.url, "predict", "no-such-model", ENGEL, "-o", path, code=3)
    spgp(service.url, "predict", trained[0], path, "-o", path, code=2)
    assert path.read_text() == "income\n500\n"


def test_models_are_moved_aliased_and_deleted(service, trained, tmp_path):
    def models(*words, code=0):
        return spgp(None, "models", "--url", service.url, *words, code=code).stdout

    copy, file = f"{trained[0]}-copy", tmp_path / "model.npz"
    models("export", trained[0], file)
    assert json.loads(models("--json", "import", copy, file))["model"] == f"{copy}:1"
    assert models("alias", copy, "live") == f"{copy}:live is now {copy}:1.\n"
    assert models("versions", copy).splitlines()[1].split()[:3] == [f"{copy}:1", "live", "foodexp"]
    assert f"{copy}:1" in models()
    models("delete", copy, code=3)
    models("unalias", copy, "live")
    models("delete", copy)
    assert copy not in [model["name"] for model in json.loads(models("--json"))]


def test_users_text_is_neither_markup_nor_an_escape(service):
    a, y = f"a{HOSTILE}", f"y{HOSTILE}"
    table = pd.DataFrame({a: range(20), f"same{HOSTILE}": 1, y: [i % 7 for i in range(20)]})
    rows, name = table.to_csv(index=False), f"text-{uuid.uuid4().hex[:8]}"
    results = [
        spgp(service.url, "train", "-", "--target", y, "--name", name, *QUICK, input=rows),
        spgp(service.url, "train", "-", "--target", "z", input=rows, code=3),
        spgp(service.url, "models", "versions", name),
        predicted := spgp(service.url, "predict", name, "-", "--outputs=mean_gradient", input=rows),
    ]
    for result in results:
        assert r"[/red]:cat:\x1b[2J\x9b" in result.output
        assert not {"\x1b", "\x9b"} & set(result.output)
    assert ";=" not in predicted.stdout


def test_jobs_are_listed_awaited_and_canceled(guarded):
    def run(*words, code=0):
        return spgp(guarded.url, *words, code=code, key="sesame")

    job = run("train", ENGEL, "--target", "foodexp", "--no-wait").stdout.strip()
    assert job in run("jobs", "--status", "queued").stdout
    waited = run("jobs", "wait", job, "--timeout", "0", "--json", code=6)
    assert json.loads(waited.stdout)["status"] == "queued"
    run("jobs", "cancel", job)
    assert "canceled" in run("jobs", "show", job).stdout
    assert "was canceled" in run("jobs", "wait", job, code=1).stderr


def test_a_key_comes_from_the_flag_or_the_environment(guarded):
    assert "--api-key" in spgp(guarded.url, "models", code=5).stderr
    spgp(guarded.url, "models", key="wrong", code=5)
    result = spgp(guarded.url, "models", "--json", "--api-key", "sesame", key="wrong")
    assert json.loads(result.stdout) == []


def test_no_server_gets_one_helpful_line(monkeypatch):
    monkeypatch.setattr(_connection, "FIRST_PAUSE_SECONDS", 0)
    with dead_url() as url:
        [line] = spgp(url, "jobs", code=4).stderr.splitlines()
    assert all(part in line for part in (url, "spgp serve", "--url"))


def test_a_missing_file_is_a_usage_error(service, tmp_path):
    assert "Cannot read" in spgp(service.url, "train", tmp_path / "none.csv", code=2).stderr


def test_a_terminal_shows_live_progress_and_ctrl_c_leaves_the_job():
    ours, theirs = pty.openpty()
    shown = b""
    with stand_in(in_turn((200, job_document("running"), {}))) as server:
        command = [SPGP, "jobs", "wait", "j1", "--url", server.url, "--timeout", str(TIMEOUT)]
        with subprocess.Popen(command, stderr=theirs, env=environment({"TERM": "xterm"})) as child:
            os.close(theirs)
            while b"fitting" not in shown:
                shown += os.read(ours, 4096)
            child.send_signal(signal.SIGINT)
            with suppress(OSError):  # how Linux ends a terminal's output
                while more := os.read(ours, 4096):
                    shown += more
    os.close(ours)
    assert child.returncode == 130
    assert b"50%" in shown
    assert b"spgp jobs cancel j1" in shown
    assert {request.method for request in server.requests} == {"GET"}


def test_the_version_is_printed():
    assert spgp(None, "--version").stdout.split()[-1] == spgp_client.__version__


def test_labelled_rows_are_scored_and_appended(service, trained):
    name, _ = trained
    scores = json.loads(spgp(service.url, "evaluate", f"{name}:1", ENGEL, "--json").stdout)
    assert (scores["rows"], scores["r2"]) == (235, pytest.approx(0.87, abs=0.05))
    assert "RMSE" in spgp(service.url, "evaluate", name, ENGEL).stdout
    more = "income,spent\n1000,640\n"
    job = spgp(service.url, "append", name, "-", "--target", "spent", "--json", input=more).stdout
    assert call(service, "GET", f"/models/{json.loads(job)['model']}").json()["rows"] == 236


def test_suggestions_are_a_table_that_can_be_given_back_as_pending(service, trained, tmp_path):
    words, runs = ["suggest", trained[0], "--goal", "maximize", "--bounds"], tmp_path / "runs.csv"
    spgp(service.url, *words, "income=500,900", "--count", 2, "-o", runs)
    first = pd.read_csv(runs)
    assert (list(first), first["income"][0]) == (["income", "mean", "variance"], pytest.approx(900))
    later = pd.read_csv(
        io.StringIO(spgp(service.url, *words, "income=500,900", "--pending", runs).stdout)
    )
    assert (later["income"][0] - first["income"]).abs().min() > 1
    assert "a column, `=` and its value" in spgp(service.url, *words, "income", code=2).stderr


def test_an_exported_file_predicts_with_no_server(service, trained, tmp_path):
    model, file = f"{trained[0]}:1", tmp_path / "food.npz"
    spgp(service.url, "models", "export", model, file)
    asked = [ENGEL, "--interval", 0.9, "--keep", "foodexp"]
    with dead_url() as nowhere:
        assert (
            spgp(nowhere, "predict", file, *asked).stdout
            == spgp(service.url, "predict", model, *asked).stdout
        )
        assert "invalid_model_file" in spgp(nowhere, "predict", ENGEL, ENGEL, code=3).stderr


def test_kept_cells_stay_text(service, trained, tmp_path):
    ids = ["007", "1E5", "=1+1", "12345678901234567890", "a,b"]
    table = "id,income\n" + "".join(f'"{text}",800\n' for text in ids)
    words = ["predict", trained[0], "-", "--keep", "id"]
    assert json.loads(spgp(service.url, *words, "--json", input=table).stdout)["kept"] == {
        "id": ids
    }
    written = pd.read_csv(io.StringIO(spgp(service.url, *words, input=table).stdout), dtype=str)
    assert list(written["id"]) == [*ids[:2], "'=1+1", *ids[3:]]
    spgp(service.url, *words, "-o", tmp_path / "answers.xlsx", input=table)
    sheet = fastexcel.read_excel(tmp_path / "answers.xlsx").load_sheet(0).to_polars()
    assert sheet["id"].to_list() == ids
