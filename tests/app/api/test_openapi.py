import re
import subprocess
import sys
from pathlib import Path

import pytest

from app.api.openapi import EXAMPLE_MODEL
from tests.support.api import connect, import_model, ok, succeeded
from tests.support.live import TIMEOUT, live_service

SCHEMATHESIS = Path(sys.executable).with_name("schemathesis")
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)


def example_requests(document):
    """Each operation's examples, filled in as the docs page would."""
    for template, operations in document["paths"].items():
        for method, operation in operations.items():
            values = {
                parameter["name"]: example["value"]
                for parameter in operation.get("parameters", [])
                for example in parameter.get("examples", {}).values()
            }
            content = operation.get("requestBody", {}).get("content", {})
            for media_type, body in content.items():
                examples = [example["value"] for example in body.get("examples", {}).values()]
                for example in [body["example"]] if "example" in body else examples:
                    kind = "content" if isinstance(example, str) else "json"
                    request = {kind: example, "headers": {"Content-Type": media_type}}
                    yield method, template.format(**values), request


def test_every_example_works(client):
    examples = list(example_requests(ok(client.get("/openapi.json"))))
    examples.sort(key=lambda example: example[1] != "/train")
    assert len(examples) >= 15

    for method, path, request in examples:
        if path.endswith(("/train", "/append")):
            succeeded(client.request(method, path, params={"wait": TIMEOUT}, **request))
        else:
            ok(client.request(method, path, **request))


def test_the_docs_page_loads_only_our_own_files(client):
    addresses = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert len(addresses) >= 2
    for address in addresses:
        assert address.startswith("/docs/")
        assert client.get(address).is_success


@pytest.mark.trials
def test_schemathesis_finds_no_crash_and_no_reply_outside_the_schema(tmp_path, model_file):
    # With no worker a wait could only run out; and deleting the model would spare later routes.
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"query.wait" = 0\n\n'
        '[[operations]]\ninclude-operation-id = "delete_model"\nparameters.model = "spare"\n'
    )
    with live_service("--train-workers", "0") as live, connect(live.url) as api:
        for name in (EXAMPLE_MODEL, "spare"):
            import_model(api, model_file, name)
        options = ["--phases=examples,fuzzing", "--max-examples=12", "--seed=1"]
        options += [f"--checks={','.join(CHECKS)}", "--suppress-health-check=all"]
        run = subprocess.run(
            [SCHEMATHESIS, "run", f"{live.url}/openapi.json", *options],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout + run.stderr
        assert len(live.records(message="Request")) > 200
