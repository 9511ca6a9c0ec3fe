"""From encoded rows and a question to the answer, whatever the protocol and wherever it runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from app.errors import ServiceError
from app.settings import Settings
from app.tables import Encoded, EncodedRows, Encoding
from core.model.scores import score
from core.model.trained import Model
from core.numerics.arrays import Array, Mask
from core.report import Scores
from core.rows import NO_DOUBTS, Doubts

Output = Literal[
    "mean", "variance", "latent_variance", "covariance", "mean_gradient", "variance_gradient"
]
DEFAULT_OUTPUTS: tuple[Output, ...] = ("mean", "variance")
GRADIENTS: tuple[Output, ...] = ("mean_gradient", "variance_gradient")

_ENCODING_BLOWUP = 10  # an encoding's size in memory, against its size as JSON

Values = dict[str, Array | dict[str, Array]]


@dataclass(frozen=True, eq=False)
class ServedModel:
    model: Model
    encoding: Encoding
    name: str = "model"
    version: int = 1

    @cached_property
    def nbytes(self) -> int:
        return self.model.nbytes + _ENCODING_BLOWUP * len(self.encoding.model_dump_json())


class Question(NamedTuple):
    """What is asked about each row."""

    outputs: tuple[Output, ...] = DEFAULT_OUTPUTS
    interval: float | None = None
    quantiles: tuple[float, ...] = ()
    samples: int = 0
    seed: int | None = None
    below: tuple[float, ...] = ()

    @property
    def is_joint(self) -> bool:
        return bool(self.samples) or "covariance" in self.outputs

    def size(self, rows: int, inputs: int) -> int:
        """About how many numbers it takes to answer."""
        per_row = len(self.outputs) + len(self.quantiles) + len(self.below) + self.samples
        if self.is_joint:
            per_row += rows
        for gradient in GRADIENTS:
            per_row += inputs * (gradient in self.outputs)
        return rows * per_row


class Answer(NamedTuple):
    rows: int
    values: Values  # under the names of the reply's fields
    warnings: list[str]


def answer(served: ServedModel, rows: Encoded, question: Question) -> Answer:
    return answer_each(served, [rows], question)[0]


def answer_each(served: ServedModel, tables: Sequence[Encoded], question: Question) -> list[Answer]:
    """Answer for several tables in one computation. A joint question takes one table."""
    alone = len(tables) == 1
    X = tables[0].X if alone else np.concatenate([table.X for table in tables])
    doubts = tables[0].doubts if alone else _joined_doubts(tables)
    values, outside = _compute(served, X, doubts, question), served.model.out_of_range(X)
    any_outside = outside.any()
    answers, end = [], 0
    for table in tables:
        rows = slice(end, end := end + len(table.X))
        far = _range_warnings(served, table.X, outside[rows]) if any_outside else []
        own = values if alone else _part(values, rows)
        answers.append(Answer(len(table.X), own, table.warnings + far))
    return answers


def _joined_doubts(tables: Sequence[Encoded]) -> Doubts:
    if all(table.doubts is NO_DOUBTS for table in tables):
        return NO_DOUBTS
    unknown = [
        np.zeros(t.X.shape, np.intp) if t.doubts.unknown is None else t.doubts.unknown
        for t in tables
    ]
    sd = [np.zeros(len(t.X)) if t.doubts.noise_sd is None else t.doubts.noise_sd for t in tables]
    has_sd = any(table.doubts.noise_sd is not None for table in tables)
    return Doubts(np.vstack(unknown), np.concatenate(sd) if has_sd else None)


def _range_warnings(served: ServedModel, X: Array, outside: Mask) -> list[str]:
    warnings = served.encoding.range_warnings(outside)
    if warnings and (bound := served.model.pressed_bound(X[outside.any(axis=1)])) is not None:
        warnings.append(
            f"Out of range, some predictions are held at {bound:g}, which no training target "
            "passed. If the target can, train with `target_min` or `target_max` beyond it."
        )
    return warnings


def evaluate(served: ServedModel, labelled: EncodedRows) -> tuple[Scores, list[str]]:
    rows = labelled.rows
    scores = score(served.model.predict(rows.X, labelled.doubts), rows.y, rows.weight)
    warnings = served.encoding.range_warnings(served.model.out_of_range(rows.X))
    if scores.nlpd is None:
        warnings.append(
            "`nlpd` is null: the model gives no density to some of these targets: one beyond "
            "its bounds, a fraction where it has whole numbers, or one at or below -`log_offset` "
            "under the log transform."
        )
    return scores, warnings


def _compute(served: ServedModel, X: Array, doubts: Doubts, question: Question) -> Values:
    model, outputs = served.model, question.outputs
    values: Values = {}
    of_the_shape = question.interval or question.quantiles or question.below
    if of_the_shape or {"variance", "latent_variance"} & {*outputs}:
        prediction = model.predict(X, doubts)
        for moment in ("mean", "variance", "latent_variance"):
            if moment in outputs:
                values[moment] = np.ascontiguousarray(getattr(prediction, moment))
        if question.interval:
            values["lower"], values["upper"] = prediction.interval(question.interval)
        if question.quantiles:
            values["quantiles"] = prediction.quantiles(question.quantiles)
        if question.below:
            values["probabilities"] = prediction.probabilities(question.below)
    elif "mean" in outputs:
        values["mean"] = model.mean(X, doubts)
    if "covariance" in outputs:
        values["covariance"] = model.covariance(X, doubts)
    if question.samples:
        values["samples"] = model.samples(X, question.samples, question.seed, doubts)
    if {*GRADIENTS} & {*outputs}:
        for name, gradient in zip(GRADIENTS, model.gradients(X, doubts), strict=True):
            if name in outputs:
                values[name] = served.encoding.gradient_by_column(gradient)
    return values


def _part(values: Values, rows: slice) -> Values:
    return {
        name: {column: slopes[rows] for column, slopes in value.items()}
        if isinstance(value, dict)
        else value[rows]
        for name, value in values.items()
    }


def check_size(question: Question, rows: int, inputs: int, settings: Settings) -> None:
    if question.is_joint and rows > settings.max_joint_rows:
        raise ServiceError(
            "too_many_joint_rows",
            f"`covariance` and `samples` take at most {settings.max_joint_rows} rows, and this "
            f"request has {rows}. Send fewer rows.",
        )
    if (size := question.size(rows, inputs)) > settings.max_reply_values:
        raise ServiceError(
            "reply_too_large",
            f"The reply would take {size} numbers, and the limit is {settings.max_reply_values}. "
            "Send fewer rows, or ask for fewer `samples`, `quantiles` or `outputs`.",
        )
