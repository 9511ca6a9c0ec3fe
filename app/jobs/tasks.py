"""What a job asks for. Stored with the job as JSON, so a queued job outlives an upgrade."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, TypeAdapter

from core.data.rows import Input, Part
from core.options import FitLimits, FitOptions
from core.report import Progress
from models_store.model_file import StoredOptions

if TYPE_CHECKING:
    from app.tables import EncodedRows


class _Upload(BaseModel):
    """What it takes to read the job's rows."""

    rows: int
    inputs: int
    described: tuple[Input, ...] = ()
    parts: tuple[Part, ...] = ()
    encoding: dict[str, Any]
    limits: FitLimits


class TrainTask(_Upload):
    kind: Literal["train"] = "train"
    options: StoredOptions
    warnings: list[str]

    @classmethod
    def of(cls, encoded: "EncodedRows", options: FitOptions, limits: FitLimits) -> Self:
        return cls(
            rows=len(encoded.rows),
            inputs=encoded.rows.n_inputs,
            parts=tuple(encoded.rows.parts),
            described=encoded.rows.described,
            encoding=encoded.encoding.model_dump(mode="json"),
            limits=limits,
            options=options,
            warnings=list(encoded.warnings),
        )


class SourceTask(BaseModel):
    """Training on files, which the fit reads for itself."""

    kind: Literal["source"] = "source"
    source: str
    choices: dict[str, Any]
    read_options: dict[str, Any]
    table_limits: dict[str, int]
    limits: FitLimits
    options: FitOptions


class AppendTask(_Upload):
    kind: Literal["append"] = "append"
    version: int | None  # None for whichever is newest when the job runs
    groups: list[str] = []  # the name of each code that the rows have for a group


Task = Annotated[TrainTask | SourceTask | AppendTask, Field(discriminator="kind")]
TASK = TypeAdapter[Task](Task)


def internal_error(error: BaseException) -> str:
    """Describe a fault by its kind alone: its text may quote an address or another user's rows."""
    kind = type(getattr(error, "orig", None) or error).__name__
    return f"The job met a fault in the service ({kind}). The worker's log has it under its id."


class SourceSettings(BaseModel):
    """The worker's settings for sources, which may differ from the API's."""

    prefixes: tuple[str, ...] = ()
    sample_rows: int = 0
    dask_address: str | None = None


class Order(BaseModel):
    """A task as a worker gives it to the fitting process."""

    job_id: str
    task: Task
    threads: int
    sources: SourceSettings = SourceSettings()
    parent: str | None = None  # for an append, the version whose file follows the upload
    parent_bytes: int = 0
    checkpoint_bytes: int = 0  # what earlier tries left, which comes last


class Message(BaseModel):
    """One line from the fitting process. An error or a model file is its last."""

    progress: Progress | None = None
    error: str | None = None
    checkpoint_bytes: int | None = None
    model_bytes: int | None = None
