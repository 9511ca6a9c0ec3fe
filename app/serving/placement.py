"""Decides where a prediction runs: in a batch on the event loop, in a thread or in a helper."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol, TypeVar, TypeVarTuple

from app.model.answers import Answer, Question
from app.model.table_model import TableModel
from app.serving.batching import Batcher
from app.serving.cache import Key, evict
from app.serving.limits import check_prediction
from app.serving.offload import Departure, Offloader, Weight
from app.settings import Settings
from app.tables import ReadOptions, Table

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Reply = TypeVar("Reply", covariant=True)

LIGHT_VALUES = 2_000
HEAVY_VALUES = 100_000  # writing this many numbers holds the interpreter for milliseconds
HEAVY_SECONDS = 1.0  # longer work would keep the threads from the requests that they are for
LIGHT_MODEL_BYTES = 32 << 20  # summed over the rows, each of which reads the whole model
HELPER_MODEL_BYTES = 256 << 20


class Enquiry(Protocol[Reply]):
    """A prediction request in some protocol. It may be sent to a helper, and read only there."""

    @property
    def weight(self) -> Weight:
        """How heavy it is to read the request."""

    @property
    def question(self) -> Question: ...

    def guess_rows(self, served: TableModel) -> int:
        """Estimate its rows without reading them, near enough to plan by."""

    def read(self, served: TableModel, settings: Settings) -> tuple[Table, ReadOptions]: ...

    def reply(self, served: TableModel, answer: Answer) -> Reply: ...


class Placement:
    def __init__(self, offloader: Offloader, settings: Settings) -> None:
        self._offloader, self._settings, self._batcher = offloader, settings, Batcher()

    async def predict(
        self, served: TableModel, enquiry: Enquiry[Reply], departure: Departure | None = None
    ) -> Reply:
        if (weight := enquiry.weight) is not Weight.HEAVY:
            question = enquiry.question
            weight = max(weight, _weigh(question, enquiry.guess_rows(served), served))
            if weight is Weight.LIGHT and not question.is_joint:
                table, options = enquiry.read(served, self._settings)
                check = partial(check_prediction, served, question, self._settings)
                rows = served.encode(table, options, check)
                return enquiry.reply(served, await self._batcher.answer(served, rows, question))
        return await self.run(
            weight, predict_here, served, enquiry, self._settings, departure=departure
        )

    async def run(
        self,
        weight: Weight,
        work: Callable[[TableModel, *Arguments], Result],
        served: TableModel,
        *arguments: *Arguments,
        departure: Departure | None = None,
    ) -> Result:
        """Do any work with a model. A helper is sent the model only if it lacks it."""
        run, key = self._offloader.run, (served.name, served.version)
        if weight is not Weight.HEAVY:
            return await run(weight, work, served, *arguments, departure=departure)
        with suppress(_NotHeldError):
            return await run(
                weight, _with_held_model, key, None, work, *arguments, departure=departure
            )
        return await run(
            weight, _with_held_model, key, served, work, *arguments, departure=departure
        )


def weigh_work(seconds: float) -> Weight:
    """Place work that is too long for the event loop."""
    return Weight.HEAVY if seconds > HEAVY_SECONDS else Weight.MEDIUM


def _weigh(question: Question, rows: int, served: TableModel) -> Weight:
    """Judge how heavy it is to compute an answer and write it out."""
    size = question.size(rows, served.model.n_inputs)
    if size > HEAVY_VALUES:
        return Weight.HEAVY
    if size > LIGHT_VALUES or rows * served.model.bytes_per_row > LIGHT_MODEL_BYTES:
        return weigh_work(question.seconds(served.costs, rows))
    return Weight.LIGHT


def predict_here(served: TableModel, enquiry: Enquiry[Reply], settings: Settings) -> Reply:
    table, options = enquiry.read(served, settings)
    check = partial(check_prediction, served, enquiry.question, settings)
    return enquiry.reply(served, served.predict(table, enquiry.question, options, check))


class _NotHeldError(Exception):
    """This helper has not been sent the model, or has dropped it."""


_held: OrderedDict[Key, TableModel] = OrderedDict()  # in a helper; least recently used first


def _with_held_model(
    key: Key,
    sent: TableModel | None,
    work: Callable[[TableModel, *Arguments], Result],
    *arguments: *Arguments,
) -> Result:
    served = _held.pop(key, sent)
    if served is None:
        raise _NotHeldError
    _held[key] = served
    evict(_held, HELPER_MODEL_BYTES)
    return work(served, *arguments)
