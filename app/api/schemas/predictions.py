"""The prediction request and its reply."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import Field

from app.api.schemas.replies import Reply
from app.api.schemas.rows import ReadFields, Seed
from app.errors import ServiceError
from app.model.answers import DEFAULT_OUTPUTS, Output, Question
from app.model.table_model import TableModel
from app.serving.horizon import LONGEST_HORIZON, horizon_rows
from app.serving.limits import check_horizon
from app.serving.reading import Reading, Sent, read_horizon, read_rows
from app.serving.series import Series
from app.settings import Settings
from app.tables import TableLimits

Level = Annotated[float, Field(gt=0, lt=1)]


class PredictFields(ReadFields):
    model: str | None = None
    """`name`, `name:3` or `name:alias`. Needed unless the path names the model."""
    horizon: Annotated[int, Field(ge=1, le=LONGEST_HORIZON)] | None = None
    """In place of rows, predict this many steps after each series' last time."""
    series: Annotated[list[Series], Field(min_length=1)] | None = None
    """With `horizon`, only these series. With several group columns, each is an object from column
    to value, a list in the columns' order, or text such as `north / tea`."""
    outputs: Annotated[list[Output], Field(min_length=1)] | None = None
    """What to compute; by default `mean` and `variance`. The mean alone is the fastest."""
    interval: Level | None = None
    """The probability of a central interval, returned as `lower` and `upper`."""
    quantiles: Annotated[list[Level], Field(min_length=1, max_length=1000)] | None = None
    """The levels at which to return quantiles."""
    below: Annotated[list[float], Field(min_length=1, max_length=1000)] | None = None
    """Values of the target, for which to return `probabilities`."""
    samples: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """How many joint draws to return."""
    seed: Seed | None = None
    """A seed, which makes `samples` repeatable."""
    keep: Annotated[list[str], Field(max_length=2000)] | None = None
    """Columns to send back beside the answers, such as ids."""

    @cached_property
    def question(self) -> Question:
        outputs, quantiles = tuple(self.outputs or DEFAULT_OUTPUTS), tuple(self.quantiles or ())
        below = tuple(self.below or ())
        return Question(outputs, self.interval, quantiles, self.samples or 0, self.seed, below)

    def check_model(self, reference: str) -> None:
        """Refuse a `model` that differs from the one which the caller has already chosen."""
        if self.model not in (None, reference):
            raise ServiceError(
                "contradictory_fields",
                "`model` differs from the model in the path. Name it in one place.",
            )

    def read(
        self, served: TableModel, sent: Sent, settings: Settings, limits: TableLimits
    ) -> Reading:
        """Return the rows that were sent with these fields, or those that `horizon` stands for."""
        keep = self.keep or ()
        if not self.horizon:
            if self.series:
                raise ServiceError(
                    "contradictory_fields",
                    "`series` picks the series of a `horizon`, and there is none. Add `horizon` "
                    "in place of rows, or name each row's series in its group columns.",
                )
            return read_rows(served.encoding, sent, self.read_options, limits, keep)
        check_horizon(served, self.question, settings, self.horizon_rows(served), sent)
        return read_horizon(served.encoding, self.horizon, self.series, keep)

    def horizon_rows(self, served: TableModel) -> int:
        """Count the rows that `horizon` stands for, which are none without it."""
        return horizon_rows(served.encoding, self.horizon, self.series) if self.horizon else 0


class Predictions(Reply):
    """The requested outputs, in the target's own units and the order of the request's rows."""

    model: str
    version: int
    kept: dict[str, list[Any]] | None = None
    """The cells of each column in `keep`, as they were sent."""
    time: list[str] | list[float] | None = None
    """With `horizon`, the time of each row, in ISO 8601 if it is a date."""
    group: list[str] | dict[str, list[str]] | None = None
    """With `horizon`, the series of each row, if the model has several. With several group
    columns, it is an object from column to values."""
    mean: list[float] | None = None
    variance: list[float] | None = None
    """The variance of a new observation, noise included."""
    latent_variance: list[float] | None = None
    """The variance of the underlying function. Under FITC it holds part of the noise too."""
    covariance: list[list[float]] | None = None
    """The covariance between new observations at the rows; its diagonal is `variance`."""
    mean_gradient: dict[str, list[float]] | None = None
    """For each numeric column, the mean's slope at each row, per unit of that column."""
    variance_gradient: dict[str, list[float]] | None = None
    lower: list[float] | None = None
    upper: list[float] | None = None
    quantiles: list[list[float]] | None = None
    """For each row, its quantiles at the requested levels."""
    probabilities: list[list[float]] | None = None
    """For each row, the probability that a new observation is at most each value of `below`."""
    samples: list[list[float]] | None = None
    """For each joint draw, a value for every row."""
    warnings: list[str]
