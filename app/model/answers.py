"""From encoded rows and a question to the answer, whatever the protocol and wherever it runs.

Rows are worked in blocks, so that memory stays near the answer's own size and the work can stop.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from app.model.abandonment import stop_if_abandoned
from app.model.costs import WRITE_VALUE, Costs, incomplete_rows, row_blocks
from core.data.query import IMPUTATIONS
from core.data.rows import CERTAIN, Uncertainty
from core.model.scores import RowScores
from core.model.trained import Model
from core.numerics.arrays import Array, Mask
from core.report import Scores

if TYPE_CHECKING:
    from app.tables import Encoded, EncodedRows, Encoding

Output = Literal[
    "mean", "variance", "latent_variance", "covariance", "mean_gradient", "variance_gradient"
]
DEFAULT_OUTPUTS: tuple[Output, ...] = ("mean", "variance")
GRADIENTS: tuple[Output, ...] = ("mean_gradient", "variance_gradient")

_FEW_ROWS = 16  # so few make one block, and are spared the cost of planning it

Values = dict[str, Array | dict[str, Array]]


class Question(NamedTuple):
    """The outputs that a request wants for each row."""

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
        """Estimate how many numbers the answer holds."""
        per_row = len(self.outputs) + len(self.quantiles) + len(self.below) + self.samples
        if self.is_joint:
            per_row += rows
        for gradient in GRADIENTS:
            per_row += inputs * (gradient in self.outputs)
        return rows * per_row

    def seconds(self, costs: Costs, rows: int, incomplete: int = 0) -> float:
        """Estimate the time to answer, if `incomplete` of the rows have an unknown input."""
        outputs = self.outputs
        joints = bool(self.samples) + ("covariance" in outputs)
        per_prediction = costs.prediction
        if "mean_gradient" in outputs or "variance_gradient" in outputs:
            per_prediction += costs.gradient
        per_row = (
            costs.reading
            + costs.latent_variance * ("latent_variance" in outputs)
            + costs.quantile * (len(self.quantiles) + 2 * bool(self.interval))
            + costs.probability * len(self.below)
        )
        total = rows * per_row + (rows + IMPUTATIONS * incomplete) * per_prediction
        if joints:
            total += joints * (costs.covariance(rows) + IMPUTATIONS * incomplete * costs.prediction)
            total += costs.draws(rows, self.samples)
        return total + WRITE_VALUE * self.size(rows, costs.inputs)


class Answer(NamedTuple):
    rows: int
    values: Values  # under the names of the reply's fields
    warnings: list[str]


def answer(
    model: Model,
    encoding: "Encoding",
    costs: Costs,
    tables: Sequence["Encoded"],
    question: Question,
) -> list[Answer]:
    alone = len(tables) == 1
    X = tables[0].X if alone else np.concatenate([table.X for table in tables])
    uncertainty = tables[0].uncertainty if alone else _joined_uncertainty(tables)
    values = _with_gradients_by_column(encoding, _compute(model, costs, X, uncertainty, question))
    outside = model.out_of_range(X)
    any_outside = outside.any()
    answers, end = [], 0
    for table in tables:
        rows = slice(end, end := end + len(table.X))
        far = _range_warnings(model, encoding, table.X, outside[rows]) if any_outside else []
        selected = values if alone else _part(values, rows)
        answers.append(Answer(len(table.X), selected, table.warnings + far))
    return answers


def _joined_uncertainty(tables: Sequence["Encoded"]) -> Uncertainty:
    if all(table.uncertainty is CERTAIN for table in tables):
        return CERTAIN
    unknown = [
        np.zeros(t.X.shape, np.intp) if t.uncertainty.unknown is None else t.uncertainty.unknown
        for t in tables
    ]
    sd = [
        np.zeros(len(t.X)) if t.uncertainty.noise_sd is None else t.uncertainty.noise_sd
        for t in tables
    ]
    has_sd = any(table.uncertainty.noise_sd is not None for table in tables)
    return Uncertainty(np.vstack(unknown), np.concatenate(sd) if has_sd else None)


def _range_warnings(model: Model, encoding: "Encoding", X: Array, outside: Mask) -> list[str]:
    warnings = encoding.range_warnings(outside)
    if warnings and (bound := model.pressed_bound(X[outside.any(axis=1)])) is not None:
        warnings.append(
            f"Out of range, some predictions are held at {bound:g}, which no training target "
            "passed. If the target can, train with `target_min` or `target_max` beyond it."
        )
    return warnings


def evaluate(
    model: Model, encoding: "Encoding", costs: Costs, labelled: "EncodedRows"
) -> tuple[Scores, list[str]]:
    rows, uncertainty = labelled.rows, labelled.uncertainty
    seconds = costs.evaluation(len(rows), incomplete_rows(uncertainty))
    scores = RowScores.joined(
        RowScores.of(model.predict(X, block_uncertainty), rows.y[block], rows.part("weight")[block])
        for block, X, block_uncertainty in _blocks(
            row_blocks(len(rows), seconds, rows.n_inputs), rows.X, uncertainty
        )
    ).summary()
    warnings = encoding.range_warnings(model.out_of_range(rows.X))
    if scores.nlpd is None:
        warnings.append(
            "`nlpd` is null: the model gives no density to some of these targets: one beyond "
            "its bounds, or one at or below -`log_offset` under the log transform."
        )
    if model.support.is_integer and (fractions := np.flatnonzero(rows.y % 1)).size:
        warnings.append(
            f"The model predicts integers, and the target is not one in {rows.locate(fractions)}. "
            "There, `nlpd` uses a density between the probabilities of the integers on either side."
        )
    return scores, warnings


def _compute(
    model: Model, costs: Costs, X: Array, uncertainty: Uncertainty, question: Question
) -> dict[str, Array]:
    arrays = _in_blocks(model, costs, X, uncertainty, question)
    # Joint outputs cannot be cut into blocks. Their rows are limited instead.
    if "covariance" in question.outputs:
        stop_if_abandoned()
        arrays["covariance"] = model.covariance(X, uncertainty)
    if question.samples:
        stop_if_abandoned()
        arrays["samples"] = model.samples(X, question.samples, question.seed, uncertainty)
    return arrays


def _with_gradients_by_column(encoding: "Encoding", arrays: dict[str, Array]) -> Values:
    values: Values = {**arrays}
    for name in GRADIENTS:
        if name in values:
            del values[name]  # a reply lists the gradients last
            values[name] = encoding.gradient_by_column(arrays.pop(name))
    return values


def _in_blocks(
    model: Model, costs: Costs, X: Array, uncertainty: Uncertainty, question: Question
) -> dict[str, Array]:
    """Compute the outputs that each row has by itself."""
    rows = len(X)
    if rows <= _FEW_ROWS:
        return _by_row(model, X, uncertainty, question)
    incomplete = incomplete_rows(uncertainty)
    levels = len(question.quantiles) + len(question.below)
    width = levels * len(model.members) + model.n_inputs * (IMPUTATIONS if incomplete else 1)
    blocks = row_blocks(rows, question.seconds(costs, rows, incomplete), width)
    if len(blocks) == 1:
        return _by_row(model, X, uncertainty, question)
    outputs: dict[str, Array] = {}
    for block, block_X, block_uncertainty in _blocks(blocks, X, uncertainty):
        for name, part in _by_row(model, block_X, block_uncertainty, question).items():
            if name not in outputs:
                outputs[name] = np.empty((rows, *part.shape[1:]))
            outputs[name][block] = part
    return outputs


def _blocks(
    blocks: list[slice], X: Array, uncertainty: Uncertainty
) -> Iterator[tuple[slice, Array, Uncertainty]]:
    """Give each block with its inputs and their uncertainty, while the answer is still wanted."""
    for block in blocks:
        stop_if_abandoned()
        yield block, X[block], Uncertainty._make(d if d is None else d[block] for d in uncertainty)


def _by_row(
    model: Model, X: Array, uncertainty: Uncertainty, question: Question
) -> dict[str, Array]:
    outputs = question.outputs
    values: dict[str, Array] = {}
    of_the_shape = question.interval or question.quantiles or question.below
    if of_the_shape or {"variance", "latent_variance"} & {*outputs}:
        prediction = model.predict(X, uncertainty)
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
        values["mean"] = model.mean(X, uncertainty)
    if {*GRADIENTS} & {*outputs}:
        for name, gradient in zip(GRADIENTS, model.gradients(X, uncertainty), strict=True):
            if name in outputs:
                values[name] = gradient
    return values


def _part(values: Values, rows: slice) -> Values:
    return {
        name: {column: slopes[rows] for column, slopes in value.items()}
        if isinstance(value, dict)
        else value[rows]
        for name, value in values.items()
    }
