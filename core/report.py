"""What a fit says about itself. Plain data, stored with the model and shown to users."""

from dataclasses import dataclass, field
from typing import Literal

from core.options import FittedTransform, KernelName, Method, ObjectiveName, TermKind

Ending = Literal["converged", "early_stopping", "max_iterations", "time_limit", "stalled"]
StrategyName = Literal["paper", "series", "small_tables", "large_tables"]
Source = Literal["holdout", "folds", "origins"]


@dataclass(frozen=True)
class Progress:
    fraction: float
    stage: str
    iteration: int
    objective: float | None


@dataclass(frozen=True)
class Scores:
    """Accuracy on labelled rows, in the target's own units."""

    rows: int
    nlpd: float | None  # None if the model rules a target out
    mse: float
    rmse: float
    mae: float
    r2: float | None  # None if the targets are all equal
    crps: float
    coverage: float  # share of the targets inside the central 90% interval


@dataclass(frozen=True)
class Structure:
    """What one member is made of."""

    method: Method  # `auto` for a member with no GP: the mean, or a time series alone
    objective: ObjectiveName | None  # None unless it has a sparse GP
    kernel: KernelName | None  # None if it has no GP
    pseudo_inputs: int | None  # None unless it has a sparse GP
    dimensions: int | None  # None without a projection
    noise_function: bool
    target_transform: FittedTransform
    input_warp: bool
    learned_warp: bool = False  # a monotone warp of each input, learned with the rest
    terms: tuple[TermKind, ...] = ()  # its kinds of basis function
    noise_free: bool = False  # it passes through the training rows
    local: bool = False  # a nearest-neighbour GP on the residuals
    reweighted: bool = False  # rows in the tails of its errors count for less
    drift: bool = False  # a time-series component


@dataclass(frozen=True)
class OptimizerReport:
    ending: Ending
    iterations: int
    objective: float  # per row, on the standardised target


@dataclass(frozen=True)
class MemberReport:
    weight: float
    structure: Structure
    optimizer: OptimizerReport


@dataclass(frozen=True)
class CandidateReport:
    """One model that was tried, scored alone on the rows that choose."""

    structure: Structure
    nlpd: float
    rmse: float
    weight: float  # its share of the final model; 0 if it was dropped


@dataclass(frozen=True)
class CalibrationPoint:
    level: float
    coverage: float


@dataclass(frozen=True)
class Ahead:
    """A backtest's forecasts, at a range of distances in the table's own steps."""

    first_step: int
    last_step: int
    rows: int
    rmse: float
    crps: float
    coverage: float


@dataclass(frozen=True)
class SeriesScores:
    """A backtest's scores for each series that it forecast, and those of naive forecasts."""

    group: list[str]
    rows: list[int]
    rmse: list[float]
    coverage: list[float]
    naive_rmse: list[float]


@dataclass(frozen=True)
class History:
    """The latest rows of a series, for plots."""

    time: list[float]  # for dates, seconds since 1970
    target: list[float]
    group: list[int]  # a place among the encoding's levels


@dataclass(frozen=True)
class ValidationReport:
    """Scores, and the rows that they come from."""

    source: Source
    chose_model: bool  # true if these rows also stopped or picked the fit
    description: str
    scores: Scores
    baseline: Scores  # of predicting the training mean and variance everywhere
    calibration: list[CalibrationPoint]
    # A bounded sample of those rows, for plots.
    actual: list[float]
    predicted: list[float]
    predicted_sd: list[float]
    ahead: list[Ahead] = field(default_factory=list)
    naive: Scores | None = None  # for a series, of repeating its last season or value
    series: SeriesScores | None = None
    worse_than_naive: list[str] = field(default_factory=list)  # series, the worst first
    independent: int | None = None  # as how many independent rows the scores count


@dataclass(frozen=True)
class Shape:
    """The values that the target takes, as `auto` found them or was told."""

    description: str
    min: float | None
    max: float | None
    whole: bool
    spikes: list[float]  # point masses, each of which has a hurdle model


@dataclass(frozen=True)
class Skipped:
    """A feature that this table or these fields ruled out."""

    feature: str
    reason: str


@dataclass(frozen=True)
class Report:
    method: Method
    rows: int
    seconds: float
    members: list[MemberReport]
    candidates: list[CandidateReport]
    validation: ValidationReport
    relevance: list[float]  # per encoded input, and shared evenly within a column; sums to 1
    warnings: list[str]
    shape: Shape | None = None
    history: History | None = None
    strategy: StrategyName | None = None  # formats 1 and 2 do not record it
    skipped: list[Skipped] = field(default_factory=list)
