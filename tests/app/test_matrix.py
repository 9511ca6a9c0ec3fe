"""Kinds of table and model, crossed with every operation, since faults lie where features meet.

To add a kind, add a line to `KINDS`. Each is checked as it was trained, and again after an append.
"""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_less

from core.components import COMPONENTS
from core.likelihoods import LIKELIHOODS
from core.search.strategies import STRATEGIES
from models_store.model_file import read_model_file
from tests.support import simulated as t
from tests.support.api import import_model, ok, succeeded
from tests.support.live import TIMEOUT

pytestmark = pytest.mark.trials


@dataclass(frozen=True)
class Kind:
    rows: int
    traits: list
    fields: dict = field(default_factory=dict)
    part: str | None = None  # an entry of a member's structure that the kind is there to reach


NO_ROWS = {"keep_rows": False}
FEW = {"pseudo_inputs": 16}

KINDS = {
    "tiny": Kind(24, [t.smooth]),
    "small": Kind(120, [t.smooth]),
    "large": Kind(900, [t.smooth]),
    "no kept rows": Kind(150, [t.smooth], NO_ROWS),
    "projection": Kind(240, [t.smooth], {"dimensions": 2}, "dimensions"),
    "outgrows its kept rows": Kind(240, [t.smooth], FEW),
    "noise free": Kind(45, [t.smooth, t.noise_free], part="noise_free"),
    "spgp": Kind(150, [t.smooth], {"method": "spgp"}),
    "spgp-dr-hs": Kind(150, [t.smooth], {"method": "spgp-dr-hs", "dimensions": 2}),
    "spgp-pca": Kind(150, [t.smooth], {"method": "spgp-pca", "dimensions": 4}),
    "exact": Kind(90, [t.smooth], {"method": "exact"}),
    "counts": Kind(120, [t.smooth, t.counts]),
    "zeros": Kind(150, [t.smooth, t.zeros]),
    "skew": Kind(120, [t.smooth, t.skew]),
    "heavy tails": Kind(600, [t.smooth, t.heavy_tails], NO_ROWS, "reweighted"),
    "bounded": Kind(150, [t.smooth, t.bounded]),
    "weight": Kind(90, [t.smooth, t.weight]),
    "group": Kind(120, [t.smooth, t.group]),
    "noise_sd": Kind(90, [t.smooth, t.noise_sd]),
    "many levels": Kind(270, [t.smooth, t.many_levels]),
    "missing values": Kind(180, [t.smooth, t.missing_values]),
    "neighbours": Kind(900, [t.fine_detail], FEW, "local"),
    "short series": Kind(60, [t.series], part="drift"),
    "long series": Kind(270, [t.series], part="drift"),
    "several series": Kind(150, [t.several_series], part="drift"),
    "series + columns": Kind(270, [t.series, t.smooth], part="drift"),
    "series + no kept rows": Kind(120, [t.series], NO_ROWS, "drift"),
    "dated": Kind(270, [t.smooth, t.dated], part="drift"),
    "zeros + group": Kind(150, [t.smooth, t.group, t.zeros]),
    "zeros + dated": Kind(150, [t.smooth, t.dated, t.zeros]),
    "weight + series": Kind(90, [t.series, t.weight], part="drift"),
    "noise_sd + series": Kind(90, [t.series, t.noise_sd], part="drift"),
    "noise_sd + group": Kind(120, [t.smooth, t.group, t.noise_sd]),
    "counts + neighbours": Kind(900, [t.fine_detail, t.counts], FEW, "local"),
    "counts + several series": Kind(150, [t.several_series, t.counts], part="drift"),
    "zeros + several series": Kind(150, [t.several_series, t.zeros], part="drift"),
    "several series + columns": Kind(150, [t.several_series, t.smooth], part="drift"),
    "holidays": Kind(150, [t.series], {"holidays": "US"}, "drift"),
    "weight + neighbours": Kind(900, [t.fine_detail, t.weight], FEW, "local"),
    "skew + missing values + many levels": Kind(
        480, [t.smooth, t.missing_values, t.many_levels, t.skew]
    ),
    "log + weight + exact": Kind(
        90, [t.smooth, t.weight, t.skew], {"method": "exact", "target_transform": "log"}
    ),
}

APPENDED_ROWS, FRESH_ROWS, DRAWS = 30, 90, 4000
LEVELS = [0.05, 0.3, 0.5, 0.8, 0.95]
GRADIENTS = ["mean_gradient", "variance_gradient"]
OUTPUTS = ["mean", "variance", "latent_variance", "covariance", *GRADIENTS]
EVERYTHING = {"outputs": OUTPUTS, "quantiles": LEVELS, "below": [1.0], "samples": 3, "seed": 0}


class Version:
    """A stored model, the rows that it has seen, and fresh ones that come after those."""

    def __init__(self, client, kind, reply, seen):
        self.client, self.kind, self.seen = client, kind, seen
        self.reference = succeeded(reply)
        self.described = self.get("")
        self.fresh = t.Table(kind.traits, FRESH_ROWS, seed=2, start=len(seen))
        self.asked = [without(row, "y") for row in [*seen[:2], *self.fresh.records[:4]]]
        for name, cell in self.fresh.records[0].items():
            if name in ("colour", "shop", "batch", "store"):
                self.asked.append(self.asked[2] | {name: "unheard of"})
            elif name == "b" and cell is not None:
                self.asked.append(self.asked[3] | {name: None})

    @property
    def file(self):
        return self.client.get(f"/models/{self.reference}/file").content

    def get(self, path):
        return ok(self.client.get(f"/models/{self.reference}{path}"))

    def post(self, path, **body):
        return ok(self.client.post(f"/models/{self.reference}{path}", json=body))

    def predict(self, records=None, model=None, **fields):
        rows = {} if "horizon" in fields else {"records": records or self.asked}
        reply = ok(self.client.post(f"/predict/{model or self.reference}", json=rows | fields))
        return {key: np.array(v) if isinstance(v, list) else v for key, v in reply.items()}


def without(record, name):
    return {key: cell for key, cell in record.items() if key != name}


@cache
def versions_of(name, client):
    kind = KINDS[name]
    table = t.Table(kind.traits, kind.rows, seed=0)
    body = {"records": table.records, "target": "y", "effort": "fast"} | table.fields | kind.fields
    trained = Version(client, kind, client.post(f"/train?wait={TIMEOUT}", json=body), table.records)
    more = t.Table(kind.traits, APPENDED_ROWS, seed=1, start=kind.rows).records
    reply = client.post(
        f"/models/{trained.reference}/append?wait={TIMEOUT}", json={"records": more}
    )
    return {"trained": trained, "appended": Version(client, kind, reply, table.records + more)}


@pytest.fixture(scope="module", params=KINDS)
def versions(request, client):
    return versions_of(request.param, client)


@pytest.fixture(params=["trained", "appended"])
def model(request, versions):
    return versions[request.param]


def test_the_outputs_agree_on_the_moments(model):
    together = model.predict(outputs=OUTPUTS)
    for output in OUTPUTS[:4]:
        alone = model.predict(outputs=[output])[output]
        assert_allclose(alone, together[output], rtol=1e-7, atol=1e-10, err_msg=output)
    variance, covariance = together["variance"], together["covariance"]
    assert_allclose(covariance.diagonal(), variance, rtol=1e-6)
    assert_allclose(covariance, covariance.T, atol=1e-9 * variance.max())
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * variance.max()
    assert (together["latent_variance"] >= 0).all()
    assert_array_less(together["latent_variance"], variance * (1 + 1e-9))


def test_a_row_has_the_same_answer_alone_as_among_others(model):
    among, alone = model.predict(), model.predict(model.asked[-1:])
    for output in ("mean", "variance"):
        assert_allclose(alone[output], among[output][-1:], rtol=1e-6, atol=1e-10)


def test_the_interval_the_quantiles_and_the_probabilities_agree(model):
    reply = model.predict(interval=0.9, quantiles=LEVELS)
    quantiles, step = reply["quantiles"], 1e-5 * np.sqrt(reply["variance"])[:, None]
    assert (np.diff(quantiles) >= 0).all()
    assert_allclose([reply["lower"], reply["upper"]], quantiles.T[[0, -1]], rtol=1e-7, atol=1e-9)

    def chances(values):
        """Each row's, at its own values."""
        rows = np.arange(len(values))
        table = model.predict(below=values.ravel().tolist())["probabilities"]
        return table.reshape(len(rows), *values.shape)[rows, rows]

    # A point mass or an integer makes the chance jump, so a level need only lie within the jump.
    assert_array_less(chances(quantiles - step) - LEVELS, 1e-6)
    assert_array_less(LEVELS - chances(quantiles + step), 1e-6)


def test_the_samples_follow_the_distribution(model):
    values = np.quantile([row["y"] for row in model.seen], [0.2, 0.5, 0.8]).tolist()
    reply = model.predict(outputs=["mean", "covariance"], below=values, samples=DRAWS, seed=0)
    errors = reply["samples"] - reply["mean"]
    products = errors[:, :, None] * errors[:, None, :]
    for draws, expected in ((errors, 0), (products, reply["covariance"])):
        standard_error = draws.std(axis=0) / np.sqrt(DRAWS)
        assert_array_less(abs(draws.mean(axis=0) - expected), 6 * standard_error + 1e-12)
    shares = (reply["samples"][:, :, None] <= values).mean(axis=0)
    assert_allclose(shares, reply["probabilities"], atol=2.5 / np.sqrt(DRAWS))


def test_the_gradients_match_differences(model):
    rows, step = [row for row in model.asked[2:] if None not in row.values()], 1e-7
    reply = model.predict(rows, outputs=["mean", "variance", *GRADIENTS])
    numbers = {"a", "b"} & rows[0].keys()
    assert reply["mean_gradient"].keys() == reply["variance_gradient"].keys() == numbers
    scales = {"mean": np.sqrt(reply["variance"]).max(), "variance": reply["variance"].max()}
    for name in numbers:
        up, down = (
            model.predict([row | {name: row[name] + move} for row in rows])
            for move in (step, -step)
        )
        for output, scale in scales.items():
            differences = (up[output] - down[output]) / (2 * step)
            slopes = reply[f"{output}_gradient"][name]
            assert_allclose(slopes, differences, 2e-3, 2e-3 * scale, err_msg=f"{output} by {name}")


def test_evaluate_scores_the_predictions_and_they_beat_the_mean(model):
    fresh = model.fresh
    scores = model.post("/evaluate", records=fresh.records)
    reply = model.predict(fresh.records)

    def average(values):
        return np.average(values, weights=fresh.columns.get("w"))

    assert scores["rows"] == FRESH_ROWS
    assert scores["rmse"] == pytest.approx(np.sqrt(average((reply["mean"] - fresh.y) ** 2)))
    assert scores["mae"] == pytest.approx(average(abs(reply["mean"] - fresh.y)))
    assert scores["mse"] <= average((np.mean([row["y"] for row in model.seen]) - fresh.y) ** 2)


def test_a_horizon_answers_as_its_rows_do_or_is_refused(model):
    names = model.fresh.columns.keys()
    if "day" not in names or "a" in names:
        refusal = ok(model.client.post(f"/predict/{model.reference}", json={"horizon": 4}), 422)
        assert refusal["code"] == ("horizon_needs_inputs" if "day" in names else "no_time_column")
        return
    ahead = model.predict(horizon=4)
    assert ahead["time"][0] == model.fresh.records[0]["day"]
    rows = [{"day": day} for day in ahead["time"].tolist()]
    if "store" in names:
        rows = [row | {"store": s} for row, s in zip(rows, ahead["group"].tolist(), strict=True)]
    by_rows = model.predict(rows)
    for output in ("mean", "variance"):
        assert_allclose(ahead[output], by_rows[output], rtol=1e-7)


def test_an_imported_file_answers_as_the_original(model):
    name = import_model(model.client, model.file)
    original, copy = model.predict(**EVERYTHING), model.predict(model=name, **EVERYTHING)
    for output in (*OUTPUTS[:4], "quantiles", "probabilities", "samples"):
        assert_allclose(copy[output], original[output], rtol=1e-9, err_msg=output)
    described = ok(model.client.get(f"/models/{name}"))
    for key in ("rows", "kept_rows", "appended_rows", "encoding", "options", "report"):
        assert described[key] == model.described[key], key


def test_the_kept_rows_show_and_are_training_rows(model):
    kept, shown = model.described["kept_rows"], model.get("/rows?limit=20")
    assert kept <= len(model.seen) * model.kind.fields.get("keep_rows", True)
    assert len(shown["records"]) == len(shown["y"]) == min(kept, 20)
    for record, y in zip(shown["records"], shown["y"], strict=True):
        held = {name: cell for name, cell in record.items() if cell is not None}
        assert held, record
        # A GP holds a row appended after its last date at that date, and less the time's effect.
        is_altered = y is None and "day" in record and "day" not in held
        rows = model.seen[model.kind.rows :] if is_altered else model.seen
        wanted = {
            name: cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-4, abs=1e-5)
            for name, cell in (held if is_altered else held | {"y": y}).items()
        }
        assert any({name: row[name] for name in wanted} == wanted for row in rows), wanted


def test_an_append_adds_its_rows_to_a_new_version(versions):
    trained, appended = versions["trained"], versions["appended"]
    assert appended.described["parent"] == trained.reference
    assert appended.described["appended_rows"] == APPENDED_ROWS
    assert appended.described["rows"] == trained.described["rows"] + APPENDED_ROWS
    rows = appended.seen[-APPENDED_ROWS:]
    before, after = (version.post("/evaluate", records=rows) for version in (trained, appended))
    assert after["crps"] < before["crps"]


def test_the_suggestions_differ_and_come_with_their_predictions(versions):
    model = versions["appended"]
    reply = model.post("/suggest", goal="maximize", count=2, seed=0)
    first, second = reply["records"]
    assert first != second
    predicted = model.predict(reply["records"])
    for output in ("mean", "variance"):
        assert_allclose(reply[output], predicted[output], rtol=1e-6)


def test_the_description_names_the_members_that_the_parameters_hold(versions):
    model = versions["trained"]
    reported, members = model.described["report"]["members"], model.get("/parameters")["members"]
    assert [m["weight"] for m in reported] == pytest.approx([m["weight"] for m in members])
    if model.kind.part:
        assert any(m["structure"][model.kind.part] for m in reported)
    for described, member in zip(reported, members, strict=True):
        projection = member["projection"] or member["inputs"]["pca_basis"]
        held = {
            "kernel": member["kernel"],
            "terms": sorted(basis["kind"] for basis in member["terms"]),
            "target_transform": member["target"]["transform"],
            "learned_warp": member["bends"] is not None,
            "input_warp": any(member["inputs"]["warp_width"]),
            "local": member["local"] is not None,
            "drift": member["drift"] is not None and member["time_series"] is not None,
            "objective": member["objective"],
            "pseudo_inputs": member["objective"] and len(member["pseudo_inputs"]),
            "dimensions": projection and len(projection),
        }
        said = described["structure"] | {"terms": sorted(described["structure"]["terms"])}
        assert {key: said[key] for key in held} == held


def test_the_report_names_its_strategy(model):
    strategy = model.described["report"]["strategy"]
    assert strategy in {known.name for known in STRATEGIES}
    assert (strategy == "paper") == ("method" in model.kind.fields)


def test_every_component_likelihood_and_strategy_is_in_some_kind(client):
    """If a new one fails this, add a line to `KINDS` with a table that calls for it."""
    stored = [read_model_file(versions_of(name, client)["trained"].file) for name in KINDS]
    members = [member for one in stored for member in one.model.all_members]
    components = {component.name for member in members for component in member.components}
    assert components == {kind.name for kind in COMPONENTS}
    assert {member.likelihood.name for member in members} == {kind.name for kind in LIKELIHOODS}
    assert {one.card.report.strategy for one in stored} == {known.name for known in STRATEGIES}
