import subprocess
import sys
from pathlib import Path

import httpx
import psutil
import pytest

from spgp_client import NoAnswerError, SPGPRegressor, _local, local
from tests.support.driving import wait_until_gone
from tests.support.live import PLAIN_HTTP, environment

NOTEBOOK = """
import sys
import app, core, spgp_client

with spgp_client.local() as client:
    X, y = [[x] for x in range(20)], [2 * x + x % 2 for x in range(20)]
    model = client.train(X, y, method="exact")
    print(client.url, client.predict(model, [[10]]).mean[0], app.MINE, core.MINE, flush=True)
    input()
"""


@pytest.mark.parametrize(
    "ending",
    [
        pytest.param("normal", marks=pytest.mark.trials),
        pytest.param("kill -9", marks=pytest.mark.faults),
    ],
)
def test_it_works_beside_a_users_own_modules_and_leaves_nothing_behind(tmp_path, ending):
    for module in ("app", "core"):
        (tmp_path / f"{module}.py").write_text("MINE = 'mine'")
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    variables = environment({"PYTHONPATH": str(tmp_path), "TMPDIR": str(scratch)})
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", NOTEBOOK]
    with subprocess.Popen(command, cwd=tmp_path, env=variables, **pipes) as notebook:
        url, mean, *own = notebook.stdout.readline().split()
        assert (float(mean), own) == (pytest.approx(20.5, abs=1), ["mine", "mine"])
        assert httpx.get(f"{url}/models", **PLAIN_HTTP).status_code == 401
        children = psutil.Process(notebook.pid).children(recursive=True)
        assert len(children) >= 3
        if ending == "normal":
            notebook.communicate("\n")
        else:
            notebook.kill()
    wait_until_gone(*children)
    assert list(Path(scratch).iterdir()) == []
    assert not (tmp_path / "data").exists()


def test_windows_is_refused_with_what_to_do_instead(monkeypatch):
    monkeypatch.setattr(_local, "_WINDOWS", True)
    monkeypatch.setattr(_local._shared, "_values", {})  # another test may have started one
    with pytest.raises(NoAnswerError, match=r"Windows.*`url`"), local():
        pass
    with pytest.raises(NoAnswerError, match=r"Windows.*`url`"):
        SPGPRegressor().fit([[1.0], [2.0]], [1.0, 2.0])
