"""The training request."""

from dataclasses import fields
from typing import Annotated

from pydantic import Field

from app.api.schemas.rows import PreviewFields, Seed
from core.data.splits import Holdout
from core.options import (
    Effort,
    FitOptions,
    KernelName,
    Method,
    ObjectiveName,
    TargetShape,
    TransformName,
)
from models_store.names import NAME_PATTERN


class TrainFields(PreviewFields):
    name: Annotated[str, Field(json_schema_extra={"pattern": NAME_PATTERN})] | None = None
    """The model's name; generated if left out. An existing name gets a new version."""
    source: Annotated[str, Field(max_length=4096)] | None = None
    """In place of rows: a Parquet or CSV file, or a folder of them, by path or `s3://` address,
    under a prefix in the server's `SPGP_SOURCES`."""
    target: str | None = None
    """The column to predict. Not needed with `y`."""
    features: list[str] | None = None
    """The only columns to predict from."""
    ignore: list[str] | None = None
    """Columns to leave out."""
    weight: str | None = None
    """A column of relative weights, for the fit and the scores. A row of weight 0 is left out."""
    noise_sd: str | None = None
    """A column of each row's known measurement error, as a standard deviation."""
    group: str | Annotated[list[str], Field(max_length=100)] | None = None
    """A column, or several, whose values tell the series apart. Without a time, its groups, such
    as batches or people, are each held out together."""
    time: str | None = None
    """The column of dates or numbers that orders the rows; by default the only one of dates."""
    holidays: Annotated[str, Field(max_length=100)] | None = None
    """A country, or a country and region, whose holidays' effects are learned: `US`, `DE-BY`."""
    target_shape: TargetShape = FitOptions.target_shape
    """`auto` finds bounds, point masses, integer targets, heavy tails and outliers; `gaussian`
    looks for none of them."""
    target_min: float | None = None
    """A lower bound that the target never passes. It replaces any that is found."""
    target_max: float | None = None
    """An upper bound that the target never passes. It replaces any that is found."""
    method: Method = FitOptions.method
    """`auto` searches whatever the other fields leave open."""
    pseudo_inputs: Annotated[int, Field(ge=1)] | None = None
    """How many pseudo-inputs (inducing points) summarise the table; by default from its size."""
    dimensions: Annotated[int, Field(ge=1)] | None = None
    """The size of the projection in `dr` and `pca`; by default chosen by validation."""
    objective: ObjectiveName | None = None
    kernel: KernelName | None = None
    noise_function: bool | None = None
    """Whether to learn how the noise varies with the inputs (heteroscedastic noise)."""
    regularize: bool = FitOptions.regularize
    """Whether to use priors and early stopping; false is plain maximum likelihood on all rows."""
    target_transform: TransformName | None = None
    """`log` models log(y + `log_offset`). Replies stay in the target's own units."""
    log_offset: float | None = None
    holdout: Holdout = FitOptions.holdout
    """Which rows are held out; `last` suits rows in time order."""
    effort: Effort = FitOptions.effort
    """How widely `auto` searches."""
    restarts: Annotated[int, Field(ge=1, le=100)] = FitOptions.restarts
    """How many starting points to try."""
    max_iterations: Annotated[int, Field(ge=1, le=1_000_000)] | None = None
    time_limit: Annotated[float, Field(gt=0)] | None = None
    """The seconds after which the job keeps its best fit so far."""
    seed: Seed = FitOptions.seed
    keep_rows: bool | None = None
    """Whether `auto` may keep training rows in the model, which makes it more accurate. By default
    it may, unless the server sets `SPGP_KEEP_ROWS=false`."""

    def fit_options(self, keep_rows_by_default: bool) -> FitOptions:
        values = {field.name: getattr(self, field.name) for field in fields(FitOptions)}
        if self.keep_rows is None:
            values["keep_rows"] = keep_rows_by_default
        return FitOptions(**values)
