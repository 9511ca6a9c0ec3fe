"""What a job asks for. Stored with the job as JSON, so a queued job outlives an upgrade."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field, TypeAdapter

from core.options import FitLimits, FitOptions


class _Rows(BaseModel):
    """The upload is X [rows, inputs] and then y [rows], as little-endian float64."""

    rows: int
    inputs: int
    encoding: dict[str, Any]
    limits: FitLimits


class TrainTask(_Rows):
    kind: Literal["train"] = "train"
    options: FitOptions
    warnings: list[str]


class AppendTask(_Rows):
    kind: Literal["append"] = "append"
    version: int | None  # None for whichever is newest when the job runs


Task = Annotated[TrainTask | AppendTask, Field(discriminator="kind")]
TASK = TypeAdapter[Task](Task)
UPLOAD_TYPE = "<f8"
