import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin

import pytest

from tests.support.driving import call

EXAMPLE = Path(__file__).parents[3] / "examples" / "engel.csv"
LINKS = re.compile(r'(?:from |src=|src: |href=)"([^"]+\.(?:js|css|svg))"')
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def test_every_file_that_the_page_leads_to_is_served_with_its_type(service):
    seen, pending = set(), ["/"]
    while pending:
        path = pending.pop()
        reply = call(service, "GET", path).raise_for_status()
        assert reply.headers["content-type"].startswith(
            MEDIA_TYPES.get(Path(path).suffix, "text/html")
        )
        if path != "/console/plotly.min.js":
            links = LINKS.findall(reply.text)
            found = {urljoin(path if link.startswith(".") else "/", link) for link in links}
            pending += found - seen
            seen |= found
    assert {"/console/js/model/curve.js", "/console/plotly.min.js"} <= seen


def test_the_policy_allows_no_other_host_and_no_inline_script(service):
    policy = call(service, "GET", "/").headers["content-security-policy"]
    rules = {name: sources for name, *sources in map(str.split, policy.split(";"))}
    assert rules["default-src"] == rules["frame-ancestors"] == ["'none'"]
    assert rules["script-src"] == rules["connect-src"] == ["'self'"]
    assert "unsafe" not in policy


def test_the_example_is_the_one_in_the_repository(service):
    assert call(service, "GET", "/console/engel.csv").content == EXAMPLE.read_bytes()


def test_an_unchanged_file_is_not_sent_again(service):
    tag = call(service, "HEAD", "/console/plotly.min.js").headers["etag"]
    again = call(service, "GET", "/console/plotly.min.js", headers={"If-None-Match": tag})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("name", ["absent.js", "js", "..%2Froutes.py", "%00"])
def test_nothing_else_is_served(service, name):
    reply = call(service, "GET", f"/console/{name}")
    assert (reply.status_code, reply.json()["code"]) == (404, "route_not_found")


def test_plotly_is_not_imported():
    code = "import sys, app.console.routes; sys.exit('plotly' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
