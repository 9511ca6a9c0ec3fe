import asyncio
from contextlib import closing

import pytest

from app.model.answers import Question
from app.model.table_model import TableModel
from app.serving import offload
from app.serving.offload import Offloader, Weight
from app.serving.placement import Placement
from app.settings import Settings
from app.tables import from_records
from tests.support.api import flats
from tests.support.enquiries import Whereabouts


@pytest.fixture
def place(monkeypatch):
    monkeypatch.setattr(offload, "HELPERS", 1)
    with closing(Offloader()) as offloader:
        placement = Placement(offloader, Settings())
        yield lambda served, enquiry: asyncio.run(placement.predict(served, enquiry))


@pytest.mark.parametrize(
    ("enquiry", "where"),
    [
        (Whereabouts(Weight.LIGHT), "loop"),
        (Whereabouts(Weight.MEDIUM), "thread"),
        (Whereabouts(Weight.LIGHT, Question(samples=5_000)), "thread"),
        (Whereabouts(Weight.LIGHT, Question(samples=100_000)), "helper"),
        (Whereabouts(Weight.HEAVY), "helper"),
    ],
)
def test_the_heavier_of_reading_and_answering_decides_where(place, served, enquiry, where):
    assert place(served, enquiry)[0] == where


def test_a_helper_is_sent_each_version_once(place, served, monkeypatch):
    sent = []

    def state(model):
        sent.append(model.version)
        return vars(model)

    monkeypatch.setattr(TableModel, "__getstate__", state, raising=False)
    doubled = served.model.append(served.encoding.encode_labelled(from_records(flats())).rows)
    newer = TableModel(doubled, served.card, version=2)

    heavy = [place(model, Whereabouts(Weight.HEAVY))[1] for model in (served, newer) * 2]

    assert sent == [1, 2]
    light = [place(model, Whereabouts(Weight.LIGHT))[1] for model in (served, newer)]
    assert heavy == pytest.approx(light * 2, rel=1e-12)
    assert light[0] != light[1]
