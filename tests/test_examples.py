"""The examples in the README and the docs work as they are written."""

import shutil
from pathlib import Path

import pytest

from spgp_client import Client
from tests.support.driving import QUICK_FIT
from tests.support.pages import ExampleError, blocks_of, run_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def server(service):
    with Client(service.url) as client:
        client.train(ROOT / "examples" / "engel.csv", "foodexp", name="engel", **QUICK_FIT)
    return service


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_of(page.read_text())], ids=lambda page: page.name
)
@pytest.mark.trials
def test_a_pages_examples_run(page, server, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_page(page.read_text(), server, tmp_path)


def fenced(*blocks):
    return "".join(f"```{language}\n{code}\n```\n" for language, code in blocks)


def test_blocks_run_in_order_and_keep_their_variables(server, tmp_path):
    page = fenced(
        ("bash", "word=one; echo $word > trail"),
        ("python", "word = open('trail').read() + 'two'"),
        ("sh", "false"),
        ("python", "with open('trail', 'w') as file: print(word, file=file)"),
        ("bash", "echo $word >> trail"),
    )
    run_page(page, server, tmp_path)
    assert (tmp_path / "trail").read_text().split() == ["one", "two", "one"]


@pytest.mark.parametrize(
    ("language", "code", "cause"),
    [
        ("bash", "false | cat\ntrue", "did not run to its end"),
        ("bash", "curl -s http://127.0.0.1:8000/models/unheard-of", "got 404"),
        ("python", "1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_broken_example_fails_its_page(server, tmp_path, language, code, cause):
    with pytest.raises(ExampleError, match=cause):
        run_page(fenced((language, code)), server, tmp_path)
