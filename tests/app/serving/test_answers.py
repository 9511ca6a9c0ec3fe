import tracemalloc
from dataclasses import asdict, replace
from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.model import costs
from app.model.abandonment import AbandonedError, run_until
from app.model.answers import Output, Question
from app.model.table_model import TableModel
from app.serving import suggestions
from app.serving.suggestions import Wish, suggest_rows
from app.tables import from_records
from core.model.scores import RowScores
from core.model.trained import Model
from tests.support.api import flats

EVERYTHING = Question(get_args(Output), 0.9, (0.1, 0.5), samples=3, seed=1, below=(200.0, 400.0))


@pytest.fixture
def mixed(client, mixture):
    return TableModel.load(client.get(f"/models/{mixture}/file").content)


@pytest.fixture
def records():
    """Flats, some with a missing value, an unseen level or a size far out of range."""
    records = flats(30)
    records[3]["age"], records[17]["city"], records[29]["size"] = None, "Metz", 900.0
    return records


def with_noise(encoded):
    return replace(
        encoded, uncertainty=encoded.uncertainty._replace(noise_sd=np.linspace(1, 20, 30))
    )


def test_blocks_change_no_answer(mixed, records, monkeypatch):
    rows = with_noise(mixed.encoding.encode(from_records(records)))
    [whole] = mixed.answer([rows], EVERYTHING)
    monkeypatch.setattr(costs, "_MOST_BLOCK_ROWS", 7)
    [cut] = mixed.answer([rows], EVERYTHING)

    assert (cut.rows, cut.warnings, list(cut.values)) == (30, whole.warnings, list(whole.values))
    for name, expected in whole.values.items():
        found = cut.values[name]
        if isinstance(expected, dict):
            found, expected = [*found.values()], [*expected.values()]
        assert_allclose(found, expected, rtol=1e-6, atol=1e-9, strict=True, err_msg=name)


def test_blocks_change_no_score(mixed, records, monkeypatch):
    labelled = with_noise(mixed.encoding.encode_labelled(from_records(records)))
    rows = replace(labelled.rows, weight=np.linspace(0.5, 1.5, 30))
    whole = RowScores.of(mixed.model.predict(rows.X, labelled.uncertainty), rows.y, rows.weight)
    monkeypatch.setattr(costs, "_MOST_BLOCK_ROWS", 7)
    scores, _ = mixed.evaluate(replace(labelled, rows=rows))
    assert asdict(scores) == pytest.approx(asdict(whole.summary()))


def test_many_quantiles_take_little_memory_beyond_the_answer(mixed):
    rows = mixed.encoding.encode(from_records(flats(1000)))
    tracemalloc.start()
    try:
        [found] = mixed.answer([rows], Question(quantiles=tuple(np.linspace(0.001, 0.999, 1000))))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < found.values["quantiles"].nbytes + (30 << 20)


@pytest.mark.parametrize("labelled", [False, True])
def test_no_block_is_begun_once_the_caller_has_gone(served, labelled, monkeypatch):
    table, done, predict = from_records(flats(10_000)), [], Model.predict
    monkeypatch.setattr(Model, "predict", lambda m, X, d: done.append(len(X)) or predict(m, X, d))
    work = (served.predict, table)
    if labelled:
        work = (served.evaluate, served.encoding.encode_labelled(table))
    with pytest.raises(AbandonedError):
        run_until(lambda: bool(done), *work)
    assert sum(done) < 5_000


def test_a_search_ends_at_its_next_round_once_the_caller_has_gone(served, monkeypatch):
    rounds, suggest = [], suggestions.suggest

    def counting(model, space, *rest):
        def inputs(points):
            rounds.append(space.inputs(points))
            return rounds[-1]

        return suggest(model, replace(space, inputs=inputs), *rest)

    monkeypatch.setattr(suggestions, "suggest", counting)
    with pytest.raises(AbandonedError):
        run_until(lambda: len(rounds) >= 5, suggest_rows, served, Wish("explore", 3, {}, {}, [], 0))
    assert len(rounds) == 5
