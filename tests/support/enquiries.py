"""A protocol for tests of placement, in a module that a helper process can import."""

import multiprocessing
import threading
from typing import NamedTuple

from app.model.answers import Question
from app.serving.offload import Weight
from app.tables import ReadOptions, from_records
from tests.support.api import flats


class Whereabouts(NamedTuple):
    """Asks about one flat, and replies with where that was done and the mean."""

    weight: Weight
    question: Question = Question()

    def guess_rows(self, served):
        return 1

    def read(self, served, settings):
        return from_records(flats(1)), ReadOptions()

    def reply(self, served, answer):
        where = "loop" if threading.current_thread() is threading.main_thread() else "thread"
        return "helper" if multiprocessing.parent_process() else where, answer.values["mean"][0]
