"""Each distribution works away from its source, beside a user's `app/` and `core/`."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.app.tables.dressing import dressed
from tests.support.driving import call
from tests.support.live import environment, live_service

pytestmark = pytest.mark.packaging

ROOT = Path(__file__).parents[1]
STATIC = ROOT / "app" / "console" / "static"
CLIENT = "distributions/spgp-client"
OUTSIDE = {"PYTHONPATH": ""}

CLIENT_SCRIPT = """
import importlib.resources, sys
import polars, spgp_client

assert spgp_client.__file__.startswith(sys.prefix)
assert importlib.resources.files("spgp_client").joinpath("py.typed").is_file()
client = spgp_client.Client(sys.argv[1])
model = client.append("engel", polars.read_csv("engel.csv").head(5))
print(model.version, client.predict(model, [[1000]]).mean[0])
"""

LOCAL_SCRIPT = """
import spgp_client

with spgp_client.local() as client:
    print(client.train("engel.csv", "foodexp", method="spgp").rows)
"""

BARE_CLIENT_SCRIPT = """
import importlib.metadata, importlib.resources, sys
import spgp_client

assert spgp_client.__version__ == importlib.metadata.version("spgp-client")
assert importlib.resources.files("spgp_client").joinpath("py.typed").is_file()
client = spgp_client.Client(sys.argv[1])
model = client.train("engel.csv", "foodexp", method="spgp", progress=True)
rows = {"id": ["007", "008"], "income": [500, 1000]}
columns = client.predict(model, rows, keep="id", quantiles=[0.1, 0.9]).to_columns()
assert columns["id"] == rows["id"]
assert columns["quantile_0.1"][1] < 650 < columns["quantile_0.9"][1]
try:
    spgp_client.local().__enter__()
except spgp_client.SpgpError as error:
    print(error)
try:
    from spgp_client import SPGPRegressor
except ImportError as error:
    print(error)
"""


def run(*command, cwd=None):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=environment(OUTSIDE), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(scratch, folder=""):
    """By way of the source distribution, so that it is checked too."""
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", ROOT / folder)
    [built] = (scratch / "dist").glob("*.whl")
    return built


def git_url(scratch, folder=""):
    """Of a new repository that holds the working tree, committed or not."""
    repository = scratch / "repository"
    run("git", "init", repository)
    git = ["git", "--git-dir", repository / ".git", "--work-tree", ROOT]
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    run(*git, "add", ".", cwd=ROOT)
    run(*git, *author, "commit", "--no-verify", "--no-gpg-sign", "--message", "Snapshot", cwd=ROOT)
    return f"git+{repository.as_uri()}" + f"#subdirectory={folder}" * bool(folder)


def pinned(scratch):
    return ROOT / "constraints.txt"


def oldest(scratch):
    """Every dependency at the lower bound that the project declares."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    bounds = (re.match(r"([\w-]+)(?:\[.*\])?>=([\w.]+)", entry) for entry in declared)
    (file := scratch / "oldest.txt").write_text("".join(f"{b[1]}=={b[2]}\n" for b in bounds))
    return file


@pytest.fixture(scope="module", params=[(wheel, oldest), (git_url, pinned)], ids=["oldest", "git"])
def programs(request, tmp_path_factory):
    """The `bin` of a fresh environment that holds the project."""
    scratch = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", scratch / "venv")
    programs = scratch / "venv" / "bin"
    source, versions = (make(scratch) for make in request.param)
    run(programs / "pip", "install", "--no-compile", "--constraint", versions, source)
    yield programs
    shutil.rmtree(scratch)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A user's directory, whose packages have the names of ours."""
    directory = tmp_path_factory.mktemp("project")
    for name in ("app", "core", "models_store"):
        (directory / name).mkdir()
        (directory / name / "__init__.py").write_text(f"raise SystemExit('the wrong {name}')")
    shutil.copy(ROOT / "examples" / "engel.csv", directory)
    return directory


@pytest.fixture(scope="module")
def server(programs, project):
    with live_service(executable=str(programs / "spgp"), cwd=project, env=OUTSIDE) as live:
        yield live


def test_the_command_and_the_client_train_and_predict(programs, project, server):
    def spgp(*words):
        return json.loads(
            run(programs / "spgp", *words, "--json", "--url", server.url, cwd=project)
        )

    assert "predict" in run(programs / "spgp", "--help")
    assert "--target" in run(programs / "spgp", "train", "--help")
    assert (
        spgp("train", "engel.csv", "--target", "foodexp", "--name", "engel")["model"] == "engel:1"
    )
    assert len(spgp("predict", "engel", "engel.csv")["variance"]) == 235
    version, mean = run(programs / "python", "-c", CLIENT_SCRIPT, server.url, cwd=project).split()
    assert version == "2"
    assert 550 < float(mean) < 750

    for path in ("/metrics", "/openapi.json", "/models/engel/parameters", "/v2/models/engel"):
        call(server, "GET", path).raise_for_status()
    for seed in range(12):  # sheets and text in many forms
        shown = call(server, "POST", "/tables/preview", files={"file": dressed(seed)[0]})
        assert shown.json()["row_count"] == 36

    # A body this large is read in a process of its own, which must find our packages too.
    reply = call(server, "POST", "/predict/engel", json={"X": [[1000.0]] * 300_000})
    assert len(reply.raise_for_status().json()["mean"]) == 300_000


def test_the_console_and_the_api_page_have_all_their_files(server):
    for file in STATIC.rglob("*.*"):
        served = call(server, "GET", f"/console/{file.relative_to(STATIC).as_posix()}")
        assert served.raise_for_status().content == file.read_bytes()
    for name in ("plotly.min.js", "engel.csv"):  # these come from elsewhere
        call(server, "GET", f"/console/{name}").raise_for_status()
    for page in ("/", "/docs"):
        html = call(server, "GET", page).raise_for_status().text
        links = re.findall(r'<(?:script|link)[^>]* (?:src|href)="([^"]+)"', html)
        assert links
        for link in links:
            call(server, "GET", "/" + link.lstrip("./")).raise_for_status()


def test_a_private_service_trains(programs, project):
    assert run(programs / "python", "-c", LOCAL_SCRIPT, cwd=project) == "235\n"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_the_client_alone_is_small_and_says_what_it_lacks(source, project, service, tmp_path):
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python = tmp_path / "venv" / "bin" / "python"
    pip = [sys.executable, "-m", "pip", "--python", python]
    run(*pip, "install", "--constraint", pinned(tmp_path), source(tmp_path, CLIENT))

    [packages] = (tmp_path / "venv").glob("lib/*/site-packages")
    assert not {"app", "core", "models_store", "numpy"} & {p.name for p in packages.iterdir()}
    assert sum(file.stat().st_size for file in packages.rglob("*") if file.is_file()) < 10_000_000
    said = run(python, "-c", BARE_CLIENT_SCRIPT, service.url, cwd=project)
    assert "only spgp-client is installed" in said
    assert "needs scikit-learn" in said
