import re
from pathlib import Path

from app.api.replies.statuses import status_of
from core.errors import RefusalError
from tests.support.api import JSON_BODY, problem

API_PAGE = Path(__file__).parents[4] / "docs" / "api.md"


def test_each_documented_code_has_its_documented_status():
    rows = re.findall(r"^\| ([45]\d\d)[^|]*\|(.*)\|$", API_PAGE.read_text(), re.MULTILINE)
    documented = {
        code: int(status) for status, codes in rows for code in re.findall(r"`([a-z_]+)`", codes)
    }
    assert documented.pop("invalid_json") == 400
    assert len(documented) > 50
    assert {code: status_of(RefusalError(code, "")) for code in documented} == documented


def test_broken_json_is_a_400_as_the_body_and_a_422_inside_a_file(client):
    broken = b'{"X": [[1,'
    problem(client.post("/tables/preview", content=broken, headers=JSON_BODY), 400, "invalid_json")
    problem(client.post("/tables/preview", files={"file": broken}), 422, "invalid_json")
