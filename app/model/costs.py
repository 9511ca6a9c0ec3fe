"""About how long a model's answers take, in seconds of one core.

The estimates come from sizes alone, so a request is always judged alike. The rates were measured on
sparse, exact, mixed, hurdle and time-series models, and suit mixtures with skewed errors: a single
Gaussian member is often several times quicker.
"""

from typing import NamedTuple

from core.data.query import IMPUTATIONS
from core.data.rows import Uncertainty
from core.model.trained import Model

READ_ROW, READ_INPUT, WRITE_VALUE = 1.5e-6, 1e-7, 5e-8
# These are for each member.
_MOMENTS, _LATENT, _GRADIENT, _SCORE = 5e-7, 5e-6, 5e-6, 1e-5
_QUANTILE, _PROBABILITY, _DRAW = 8e-7, 2e-7, 8e-8
_COVARIANCE_CELL, _MULTIPLICATION = 1e-7, 4e-11
_PREDICTIONS_PER_GRADIENT = 4

_BLOCK_SECONDS = 0.1
_BLOCK_CELLS = 250_000
_MOST_BLOCK_ROWS = 4096


class Costs(NamedTuple):
    """The seconds that one model takes for one of each thing."""

    reading: float  # parsing and encoding a row
    prediction: float
    latent_variance: float
    gradient: float
    score: float
    quantile: float
    probability: float
    members: int  # with those of any hurdle's classifier
    inputs: int

    @classmethod
    def of(cls, model: Model) -> "Costs":
        mixed, members = len(model.members), len(model.all_members)
        prediction = model.seconds_per_row + _MOMENTS * members
        return cls(
            reading=READ_ROW + READ_INPUT * model.n_inputs,
            prediction=prediction,
            latent_variance=_LATENT * members,
            gradient=_PREDICTIONS_PER_GRADIENT * prediction + _GRADIENT * members,
            score=_SCORE * mixed,
            quantile=_QUANTILE * mixed,
            probability=_PROBABILITY * mixed,
            members=members,
            inputs=model.n_inputs,
        )

    def covariance(self, rows: int) -> float:
        """The seconds for building the covariance between so many rows, and factorising it."""
        per_cell = _COVARIANCE_CELL + _MULTIPLICATION * rows / 3
        return 2 * rows * self.prediction + self.members * rows**2 * per_cell

    def draws(self, rows: int, count: int) -> float:
        """The seconds for so many joint samples, once their covariance is factorised."""
        return count * rows * (_DRAW * self.members + _MULTIPLICATION * rows)

    def evaluation(self, rows: int, incomplete: int = 0) -> float:
        """The seconds for scoring labelled rows, of which `incomplete` have an unknown input."""
        predictions = rows + IMPUTATIONS * incomplete
        return rows * (self.reading + self.score) + predictions * self.prediction


def incomplete_rows(uncertainty: Uncertainty) -> int:
    """Count the rows that have an unknown input."""
    return 0 if uncertainty.unknown is None else int(uncertainty.unknown.any(axis=1).sum())


def row_blocks(rows: int, seconds: float, width: int) -> list[slice]:
    """Cut work of so many `seconds` in all, and `width` cells a row, into short and small runs."""
    in_time = rows if seconds <= _BLOCK_SECONDS else int(rows * _BLOCK_SECONDS / seconds)
    size = min(in_time, _BLOCK_CELLS // width, _MOST_BLOCK_ROWS) or 1
    return [slice(start, start + size) for start in range(0, rows, size)]
