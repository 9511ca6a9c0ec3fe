"""What the server says about jobs and models, as plain data."""

from collections.abc import Callable
from dataclasses import MISSING, dataclass, field, fields
from datetime import datetime
from typing import Any, Literal, Self

Document = dict[str, Any]
JobStatus = Literal["queued", "running", "succeeded", "failed", "canceled"]


@dataclass(frozen=True)
class _Reply:
    @classmethod
    def _read(cls, document: Document) -> Self:
        """Read a reply of any release: a later one has more fields, and an earlier one fewer."""
        names = (f.name for f in fields(cls) if f.name in document or f.default is MISSING)
        return cls(**{name: _convert(name, document[name]) for name in names})


@dataclass(frozen=True)
class Progress(_Reply):
    fraction: float
    stage: str
    iteration: int
    objective: float | None


@dataclass(frozen=True)
class Job(_Reply):
    """A job as it stood when it was fetched."""

    id: str
    kind: Literal["train", "append"]
    name: str
    status: JobStatus
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    progress: Progress
    tries: int
    model: str | None  # "name:3", once it has succeeded
    warnings: list[str]
    error: str | None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True)
class Scores(_Reply):
    """Accuracy on labelled rows, in the target's own units."""

    rows: int
    nlpd: float | None
    mse: float
    rmse: float
    mae: float
    r2: float | None
    crps: float
    coverage: float  # the share of the targets inside the central 90% interval


@dataclass(frozen=True)
class Evaluation(Scores):
    model: str
    version: int
    warnings: list[str]


@dataclass(frozen=True)
class Suggestions(_Reply):
    """The runs to make next, the most promising first, and what the model expects of each."""

    model: str
    version: int
    records: list[dict[str, Any]]
    mean: list[float]
    variance: list[float]
    warnings: list[str]


@dataclass(frozen=True)
class KeptRows(_Reply):
    """Training rows that a model holds. A value is None if it was missing, or is not held."""

    model: str
    version: int
    records: list[dict[str, Any]]
    y: list[float | None]


@dataclass(frozen=True)
class ModelSummary(_Reply):
    """One version of a model. If it is damaged, the warnings say so and what is lost is None."""

    name: str
    version: int
    created_at: datetime
    aliases: list[str]
    job_id: str | None
    size_bytes: int
    target: str | None
    method: str | None
    rows: int | None
    scores: Scores | None
    warnings: list[str]

    @property
    def reference(self) -> str:
        return f"{self.name}:{self.version}"


@dataclass(frozen=True)
class Model(ModelSummary):
    """One version of a model, with all that is known of its fit."""

    encoding: Document = field(repr=False)
    options: Document = field(repr=False)
    report: Document = field(repr=False)
    relevance: dict[str, float] = field(repr=False)
    parent: str | None
    appended_rows: int
    kept_rows: int  # training rows that the model itself holds
    trained_by: str | None = None  # the service's version, from 0.3.0 on

    @property
    def baseline(self) -> Scores:
        """The scores of predicting the mean everywhere, on the same rows as `scores`."""
        return Scores._read(self.report["validation"]["baseline"])

    @property
    def strategy(self) -> str | None:
        """The strategy that trained the model, or None if its release did not record one."""
        return self.report.get("strategy")

    @property
    def skipped(self) -> list[dict[str, str]]:
        """Each `feature` that the table or the fields ruled out, with its `reason`."""
        return list(self.report.get("skipped", ()))


_CONVERTERS: dict[str, Callable[[Any], object]] = {
    "created_at": datetime.fromisoformat,
    "started_at": datetime.fromisoformat,
    "finished_at": datetime.fromisoformat,
    "progress": Progress._read,
    "scores": Scores._read,
}


def _convert(name: str, value: Any) -> Any:
    return _CONVERTERS[name](value) if name in _CONVERTERS and value is not None else value
