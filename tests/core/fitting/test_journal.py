"""A second try replays the first one's journal, and gives the model of an unbroken run."""

import numpy as np
import pytest

from app.jobs.checkpoints import read_entries, write_entries
from core.data.rows import Rows
from core.fitting import optimizer
from core.fitting.journal import Journal
from core.gp.sparse import SparseObjective
from core.options import FitOptions
from core.search.training import train
from tests.support.models import wave


class KilledError(Exception):
    pass


@pytest.mark.parametrize(
    ("options", "slow_seconds"),
    [
        (FitOptions(effort="fast", pseudo_inputs=12, max_iterations=12), np.inf),
        (FitOptions(method="spgp", pseudo_inputs=8, max_iterations=40), 0.0),
    ],
    ids=["by stage", "inside a slow stage"],
)
def test_a_resumed_fit_is_the_unbroken_one_for_less_work(options, slow_seconds, monkeypatch):
    rows, calls, evaluate = Rows(*wave(400)), [], SparseObjective.__call__
    monkeypatch.setattr(optimizer, "SLOW_SECONDS", slow_seconds)
    monkeypatch.setattr(SparseObjective, "__call__", lambda *a: calls.append(1) or evaluate(*a))
    unbroken, whole = train(rows, options)[0], len(calls)

    def die_late(_):
        if len(calls) > 1.8 * whole:
            raise KilledError

    with pytest.raises(KilledError):
        train(rows, options, on_progress=die_late, journal=(journal := Journal()))
    calls.clear()
    stored = memoryview(write_entries(journal.take_new()))
    resumed = train(rows, options, journal=Journal(read_entries(stored)))[0]

    assert len(calls) < 0.5 * whole
    for output in ("mean", "variance"):
        expected = getattr(unbroken.predict(rows.X), output)
        assert getattr(resumed.predict(rows.X), output).tolist() == expected.tolist()
    assert read_entries(stored[:-3]) == {}
