"""What the registry says about models."""

from datetime import datetime
from typing import Annotated

from pydantic import Field

from app.api.schemas.replies import Reply
from app.api.schemas.rows import Fields
from app.tables import Encoding
from app.tables.encoding.decoding import Cell
from core.options import FitOptions, Method
from core.report import Report, Scores


class ModelSummary(Reply):
    """One version of a model. If it is damaged, the warnings say so and what is lost is null."""

    name: str
    version: int
    created_at: datetime
    aliases: list[str]
    """The aliases that point to this version."""
    job_id: str | None
    """The job that made this version; null if it was imported."""
    size_bytes: int
    target: str | None
    method: Method | None
    rows: int | None
    """How many rows the model has seen, appended ones included."""
    scores: Scores | None
    """The scores from the report's validation."""
    warnings: list[str]


class ModelDetail(ModelSummary):
    encoding: Encoding
    """How each column is read, and the inputs that it becomes."""
    options: FitOptions
    """The training fields, as they were given."""
    report: Report
    relevance: dict[str, float]
    """Each column's share of the loss in accuracy when a column is withheld, largest first."""
    parent: str | None
    """The version that rows were appended to, if that is how this one was made."""
    appended_rows: int
    """How many rows were added after the fit that `report` describes."""
    kept_rows: int
    """How many training rows the model holds. Whoever has its file or parameters can read them."""
    trained_by: str | None
    """The version of the service that trained it; null for one before 0.3.0."""


class ModelFile(Fields):
    file: bytes
    """A model file, as exported by `GET /models/{model}/file`."""


class AliasTarget(Fields):
    version: Annotated[int, Field(ge=1, le=2**31 - 1, strict=True)]


class Alias(Reply):
    name: str
    alias: str
    version: int


class Evaluation(Reply):
    """Accuracy on labelled rows, in the target's own units."""

    model: str
    version: int
    rows: int
    nlpd: float | None
    """Mean negative log predictive density; null if a target is outside the model's support."""
    mse: float
    rmse: float
    mae: float
    r2: float | None
    """The share of the variance that is explained; null if the targets are all equal."""
    crps: float
    coverage: float
    """The share of the targets inside the central 90% interval."""
    warnings: list[str]


class Future(Reply):
    """The next steps of each series, which become rows to predict once other columns are added."""

    model: str
    version: int
    columns: dict[str, list[str] | list[float]]
    """The time and each group column, by name, with a value for each step of each series."""
    warnings: list[str]


class KeptRows(Reply):
    """An even sample of the training rows that a model holds, or one series' latest."""

    model: str
    version: int
    records: list[dict[str, Cell]]
    """A value is null if it was missing, or if the model does not hold it."""
    y: list[float | None]
    """A target is null if the model holds only the row's inputs."""
