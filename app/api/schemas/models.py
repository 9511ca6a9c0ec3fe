"""What the registry says about models."""

from datetime import datetime
from typing import Annotated, Any

from pydantic import Field

from app.api.schemas.replies import Reply
from app.api.schemas.rows import Fields
from core.options import FitOptions, Method
from core.report import Report, Scores


class ModelSummary(Reply):
    """One version of a model."""

    name: str
    version: int
    created_at: datetime
    aliases: list[str]
    """Those that point to this version."""
    target: str
    method: Method
    rows: int
    """How many rows the model has seen, appended ones included."""
    scores: Scores
    """From the report's validation."""
    warnings: list[str]


class ModelDetail(ModelSummary):
    encoding: dict[str, Any]
    """How each column is read, and the inputs that it becomes."""
    options: FitOptions
    """The training fields, as they were given."""
    report: Report
    relevance: dict[str, float]
    """From column to its share of the mean's sensitivity, largest first."""
    parent: str | None
    """The version that rows were appended to, if that is how this one was made."""
    appended_rows: int
    """How many rows were added after the fit that `report` describes."""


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
    """Null if the targets are all equal."""
    crps: float
    coverage: float
    """The share of the targets inside the central 90% interval."""
    warnings: list[str]
