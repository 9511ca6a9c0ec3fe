"""Decides where a prediction runs: in a batch on the event loop, in a thread or in a helper."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar, TypeVarTuple

from app.serving.answers import Answer, Question, ServedModel, answer, check_size
from app.serving.batching import Batcher
from app.serving.cache import Key, evict
from app.serving.offload import Offloader, Weight
from app.settings import Settings
from app.tables import Encoded, ReadOptions, Table

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Reply = TypeVar("Reply", covariant=True)

LIGHT_VALUES = 2_000
HEAVY_VALUES = 100_000  # writing this many numbers holds the interpreter for milliseconds
LIGHT_MODEL_BYTES = 32 << 20  # summed over the rows, each of which reads the whole model
HELPER_MODEL_BYTES = 256 << 20


class Enquiry(Protocol[Reply]):
    """A prediction request in some protocol. It may be sent to a helper, and read only there."""

    @property
    def weight(self) -> Weight:
        """Of reading it."""

    @property
    def question(self) -> Question: ...

    def guess_rows(self, served: ServedModel) -> int:
        """Near enough to plan by."""

    def read(self, served: ServedModel, settings: Settings) -> tuple[Table, ReadOptions]: ...

    def reply(self, served: ServedModel, answer: Answer) -> Reply: ...


class Placement:
    def __init__(self, offloader: Offloader, settings: Settings) -> None:
        self._offloader, self._settings, self._batcher = offloader, settings, Batcher()

    async def predict(self, served: ServedModel, enquiry: Enquiry[Reply]) -> Reply:
        if (weight := enquiry.weight) is not Weight.HEAVY:
            question = enquiry.question
            weight = max(weight, _weigh(question, enquiry.guess_rows(served), served))
            if weight is Weight.LIGHT and not question.is_joint:
                rows = _encode(served, enquiry, self._settings)
                return enquiry.reply(served, await self._batcher.answer(served, rows, question))
        return await self.run(weight, predict_here, served, enquiry, self._settings)

    async def run(
        self,
        weight: Weight,
        work: Callable[[ServedModel, *Arguments], Result],
        served: ServedModel,
        *arguments: *Arguments,
    ) -> Result:
        """Do any work with a model. A helper is sent the model only if it lacks it."""
        run, key = self._offloader.run, (served.name, served.version)
        if weight is not Weight.HEAVY:
            return await run(weight, work, served, *arguments)
        with suppress(_NotHeldError):
            return await run(weight, _with_held_model, key, None, work, *arguments)
        return await run(weight, _with_held_model, key, served, work, *arguments)


def _weigh(question: Question, rows: int, served: ServedModel) -> Weight:
    """Of computing an answer and writing it out."""
    size = question.size(rows, served.model.n_inputs)
    if size > HEAVY_VALUES:
        return Weight.HEAVY
    if size > LIGHT_VALUES or rows * served.model.bytes_per_row > LIGHT_MODEL_BYTES:
        return Weight.MEDIUM
    return Weight.LIGHT


def _encode(served: ServedModel, enquiry: Enquiry[object], settings: Settings) -> Encoded:
    table, options = enquiry.read(served, settings)
    check_size(enquiry.question, table.n_rows, served.model.n_inputs, settings)
    return served.encoding.encode(table, options)


def predict_here(served: ServedModel, enquiry: Enquiry[Reply], settings: Settings) -> Reply:
    rows = _encode(served, enquiry, settings)
    return enquiry.reply(served, answer(served, rows, enquiry.question))


class _NotHeldError(Exception):
    """This helper has not been sent the model, or has dropped it."""


_held: OrderedDict[Key, ServedModel] = OrderedDict()  # in a helper; least recently used first


def _with_held_model(
    key: Key,
    sent: ServedModel | None,
    work: Callable[[ServedModel, *Arguments], Result],
    *arguments: *Arguments,
) -> Result:
    served = _held.pop(key, sent)
    if served is None:
        raise _NotHeldError
    _held[key] = served
    evict(_held, HELPER_MODEL_BYTES)
    return work(served, *arguments)
