"""Computes together the small predictions that arrive together.

For a few rows, nearly all the time goes into calling NumPy, and not into the arithmetic. Nothing
waits for company: a batch holds what the event loop finds in a few turns, and an idle loop takes
those in microseconds.
"""

import asyncio

from app.model.answers import Answer, Question
from app.model.table_model import TableModel
from app.tables import Encoded

_TURNS = 3

Batch = dict[asyncio.Future[Answer], Encoded]


class Batcher:
    def __init__(self) -> None:
        self._open: dict[tuple[TableModel, Question], Batch] = {}

    def answer(
        self, served: TableModel, rows: Encoded, question: Question
    ) -> asyncio.Future[Answer]:
        """Join a batch. The question must not be joint, which would mix the requests' rows."""
        loop = asyncio.get_running_loop()
        batch = self._open.setdefault((served, question), {})
        if not batch:
            loop.call_soon(self._gather, served, question, _TURNS)
        future: asyncio.Future[Answer] = loop.create_future()
        batch[future] = rows
        return future

    def _gather(self, served: TableModel, question: Question, turns: int) -> None:
        if turns:
            asyncio.get_running_loop().call_soon(self._gather, served, question, turns - 1)
        else:
            _settle(served, question, self._open.pop((served, question)))


def _settle(served: TableModel, question: Question, batch: Batch) -> None:
    """Give each request its answer, or the error that it alone would have raised."""
    try:
        answers = served.answer(list(batch.values()), question)
    except Exception as error:
        if len(batch) == 1:
            [future] = batch
            if not future.cancelled():
                future.set_exception(error)
            return
    else:
        for future, answer in zip(batch, answers, strict=True):
            if not future.cancelled():
                future.set_result(answer)
        return
    for future, rows in batch.items():
        _settle(served, question, {future: rows})
