"""Every part of a model that the second release made. Never regenerate these files.

In `format_2/kinds`, each `KIND.npz.gz` is a model file that the release trained on a simulated
table. Its `KIND.json.gz` holds `requests` and the release's `answers` to them; then rows to
`append`, and `later_requests` with the `later_answers` of the version that those rows made.

What the release got wrong is left out: the empty `/rows` of a long series, the `kept_rows` of a
model whose rows an append has dropped, the kernel and the terms that it names for a plain series,
and suggestions from a local part.
"""

import io
import json
from pathlib import Path

import numpy as np
import pytest

from tests.compatibility.questions import answers, appended
from tests.compatibility.releases import assert_holds, recorded, unpacked
from tests.support.api import connect, import_model

FILES = Path(__file__).with_name("format_2") / "kinds"
ROUNDING = {"rel": 1e-6, "near": 1e-8}
# A suggestion is where an optimiser stopped, which rounding moves further.
SEARCH_ROUNDING = {"rel": 1e-3, "near": 1e-3}

# From each kind to the parts that it is here for, as `parts_of` names them.
KINDS = {
    "terms": {"sparse", "terms.slope", "terms.curve", "terms.level", "terms.level_slope"},
    "exact": {"exact", "rows.y", "terms.curve", "terms.level_slope", "bends", "runs"},
    "input_warp": {"input_warp"},
    "learned_warp": {"sparse", "bends", "pseudo_noise"},
    "projection": {"projection", "terms.slope"},
    "pca": {"basis"},
    "named": {"projection", "pseudo_noise"},
    "named_exact": {"exact", "variance_factor"},
    "noise_function": {"sparse", "noise_weights"},
    "noise_curves": {"noise_curves"},
    "local": {"local", "codes"},
    "reweighted": {"reweighted", "errors"},
    "asinh": {"transform asinh", "errors"},
    "log": {"transform log"},
    "bounds": {"support low", "support high"},
    "whole": {"support whole"},
    "one_spike": {"spike0", "exact"},
    "two_spikes": {"spike0", "spike1", "sparse"},
    "weights": {"column weight", "rows.weight"},
    "groups": {"column group", "exact"},
    "sparse_groups": {"column group", "sparse"},
    "known_noise": {"column noise_sd", "rows.noise_sd"},
    "sparse_known_noise": {"column noise_sd", "sparse"},
    "many_levels": {"effects", "local"},
    "series": {"plain series"},
    "long_series": {"plain series", "over 250 kept rows"},
    "numeric_time": {"plain series", "time in numbers"},
    "several_series": {"plain series", "column group"},
    "series_with_columns": {"series", "drift", "exact"},
    "series_without_rows": {"series", "drift", "no kept rows"},
    "dated": {"dated table", "drift"},
    "noise_free": {"noise_free", "terms.product"},
    "appended": {"appended", "column group"},
}


def model_file(kind):
    return unpacked(FILES / f"{kind}.npz.gz")


def parts_of(file):
    """What a file holds, by its arrays' names and its header."""
    with np.load(io.BytesIO(file)) as arrays:
        header = json.loads(arrays["header"].tobytes())
        paths = [name.removeprefix("member").lstrip("0123456789.").split(".") for name in arrays]
    model, card = header["model"], header["card"]
    encoding, report = card["encoding"], card["report"]
    structures = [member["structure"] for member in report["members"]]
    is_series = report["validation"]["source"] == "origins"
    facts = {
        "format 2": header["format_version"] == 2,
        "projection": any(structure["dimensions"] for structure in structures),
        "effects": any(column.get("effects") for column in encoding["columns"]),
        "series": is_series,
        "plain series": is_series and all(s["method"] == "auto" for s in structures),
        "dated table": encoding["time"] and not is_series,
        "time in numbers": encoding["time"] and encoding["time"]["unit"] == "number",
        "no kept rows": not card["kept_rows"],
        "over 250 kept rows": card["kept_rows"] > 250,
        "appended": card["appended_rows"],
    }
    return {
        *(".".join(path[:depth]) for path in paths for depth in (1, 2)),
        *(name for name, is_so in facts.items() if is_so),
        *(name for structure in structures for name, value in structure.items() if value is True),
        *("sparse" if member["objective"] else "exact" for member in model["members"]),
        *(f"transform {member['target_transform']}" for member in model["members"]),
        *(f"support {name}" for name, value in model["support"].items() if value is not False),
        *(f"column {role}" for role in ("weight", "noise_sd", "group") if encoding[role]),
    }


@pytest.fixture(scope="module")
def client(service):
    with connect(service.url) as client:
        yield client


def assert_answers(client, model, requests, expected):
    replies = answers(client, model, requests)
    assert replies.keys() == expected.keys()
    for name, reply in replies.items():
        rounding = SEARCH_ROUNDING if name.startswith("suggest") else ROUNDING
        assert_holds(reply, expected[name], name, **rounding)


def test_the_files_hold_every_part_that_they_are_here_for():
    assert {path.name.partition(".")[0] for path in FILES.iterdir()} == KINDS.keys()
    lacking = {
        kind: {"format 2", *parts} - parts_of(model_file(kind)) for kind, parts in KINDS.items()
    }
    assert {kind: parts for kind, parts in lacking.items() if parts} == {}


@pytest.mark.parametrize("kind", KINDS)
def test_every_answer_is_as_it_was(client, kind):
    released = recorded(FILES / f"{kind}.json.gz")
    model = import_model(client, model_file(kind))
    assert_answers(client, model, released["requests"], released["answers"])


@pytest.mark.parametrize("kind", KINDS)
def test_an_append_gives_the_answers_that_it_did_and_so_does_its_exported_file(client, kind):
    released = recorded(FILES / f"{kind}.json.gz")
    grown = appended(client, import_model(client, model_file(kind)), released["append"])
    copy = import_model(client, client.get(f"/models/{grown}/file").content)
    for model in (grown, copy):
        assert_answers(client, model, released["later_requests"], released["later_answers"])
