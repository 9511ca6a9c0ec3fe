import asyncio
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from app.model.answers import Question
from app.serving.batching import Batcher
from app.tables import ReadOptions, TableLimits, from_records
from core.data.rows import Uncertainty
from core.model.trained import Model
from tests.support.api import flats

QUESTION = Question(("mean", "mean_gradient"), quantiles=(0.1, 0.9))


@pytest.fixture
def tables(served):
    requests = flats(1), [*flats(1, seed=1), flats(1)[0] | {"size": 1e6}], flats(3, seed=2)
    return [served.encoding.encode(from_records(r, TableLimits()), ReadOptions()) for r in requests]


@pytest.fixture
def sizes(monkeypatch):
    """The number of rows in each computation."""
    sizes, predict = [], Model.predict
    monkeypatch.setattr(Model, "predict", lambda m, X, d: sizes.append(len(X)) or predict(m, X, d))
    return sizes


def test_requests_that_arrive_together_share_a_computation(served, tables, sizes):
    alone = [served.answer([table], QUESTION)[0] for table in tables]
    sizes.clear()

    async def ask():
        batcher = Batcher()
        batcher.answer(served, tables[0], QUESTION).cancel()
        other = batcher.answer(served, tables[0], Question())
        return await asyncio.gather(*(batcher.answer(served, t, QUESTION) for t in tables), other)

    *together, other = asyncio.run(ask())

    assert sizes == [7, 1]
    assert set(other.values) == {"mean", "variance"}
    assert [len(answer.warnings) for answer in together] == [0, 1, 0]
    for batched, single in zip(together, alone, strict=True):
        assert (batched.rows, batched.warnings) == (single.rows, single.warnings)
        for name in ("mean", "quantiles"):
            assert_allclose(batched.values[name], single.values[name], strict=True)
        assert_allclose(*(answer.values["mean_gradient"]["age"] for answer in (batched, single)))


def test_doubts_stay_with_their_own_rows(served, tables):
    gap = served.encoding.encode(from_records([flats(1)[0] | {"size": None}], TableLimits()))
    measured = replace(tables[0], uncertainty=Uncertainty(noise_sd=np.array([50.0])))
    for batch in ([tables[2], measured], [gap, tables[2], measured]):
        for table, batched in zip(batch, served.answer(batch, Question()), strict=True):
            [alone] = served.answer([table], Question())
            assert_allclose(batched.values["variance"], alone.values["variance"])


def test_a_request_from_the_loops_next_turn_joins_the_batch(served, tables, sizes):
    async def ask():
        batcher = Batcher()
        first = batcher.answer(served, tables[0], QUESTION)
        await asyncio.sleep(0)
        await asyncio.gather(first, batcher.answer(served, tables[2], QUESTION))

    asyncio.run(ask())

    assert sizes == [4]


def test_a_failed_computation_reaches_every_request(served, tables, monkeypatch):
    monkeypatch.setattr(Model, "predict", lambda *_: 1 / 0)

    async def ask():
        batcher = Batcher()
        futures = [batcher.answer(served, table, QUESTION) for table in tables]
        return await asyncio.gather(*futures, return_exceptions=True)

    assert [type(result) for result in asyncio.run(ask())] == [ZeroDivisionError] * 3


def test_a_request_that_raises_fails_alone(served, tables, monkeypatch):
    expected = [served.answer([table], QUESTION)[0].values["mean"] for table in tables]
    predict = Model.predict
    monkeypatch.setattr(Model, "predict", lambda m, X, d: 1 / 0 if 1e6 in X else predict(m, X, d))

    async def ask():
        batcher = Batcher()
        futures = [batcher.answer(served, table, QUESTION) for table in tables]
        return await asyncio.gather(*futures, return_exceptions=True)

    first, faulty, last = asyncio.run(ask())

    assert isinstance(faulty, ZeroDivisionError)
    assert_allclose(first.values["mean"], expected[0])
    assert_allclose(last.values["mean"], expected[2])
