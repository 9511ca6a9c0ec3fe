"""A model's parameters: enough to recompute a prediction by hand, as docs/method.md shows."""

from dataclasses import dataclass
from typing import Any

from core.options import FittedTransform, KernelName, ObjectiveName, TermKind

Vector = list[float]
Matrix = list[list[float]]


@dataclass(frozen=True)
class InputParameters:
    """x = (raw[used] − center)/spread. An input with a warp width passes through
    asinh((raw − warp_origin)/warp_width) first. With PCA, x is then multiplied by `pca_basis`.
    The raw inputs `codes` follow in x, as they are, for `terms` and `local` alone."""

    used: list[int]
    warp_origin: Vector
    warp_width: Vector
    center: Vector
    spread: Vector
    pca_basis: Matrix | None
    codes: list[int]


@dataclass(frozen=True)
class TargetParameters:
    """y = origin + width · g(center + spread · f), where g is the identity, exp or sinh."""

    transform: FittedTransform
    origin: float
    width: float
    center: float
    spread: float
    largest_variance: float | None  # the cap on the variance of f
    span: Vector | None  # beyond which the mean of f levels off
    series: dict[str, Vector] | None  # each series' own `origin` and `width`; a new one's are first


@dataclass(frozen=True)
class BasisParameters:
    """These are basis functions of x. Each of `fields` has a value for each function."""

    kind: TermKind
    inputs: list[int]  # places in x
    fields: dict[str, Vector]
    weights: Vector  # for a term, its prior standard deviation relative to the signal's


@dataclass(frozen=True)
class InputWarpParameters:
    """Input warping turns each x into `own` · x plus the weighted linear splines in `ramps`.
    It comes before the length scales."""

    own: Vector
    ramps: BasisParameters


@dataclass(frozen=True)
class NeighbourParameters:
    """A nearest-neighbour GP on the residuals of the kept rows. Equal rows share a site."""

    inputs: list[int]
    ramps: BasisParameters
    codes: list[int]
    matrix: Matrix  # from a row's features to its point
    neighbours: int
    kernel: dict[str, float]
    spread: dict[str, float]
    points: Matrix
    residuals: Vector  # the mean at each site
    counts: Vector


@dataclass(frozen=True)
class ErrorParameters:
    """The error of f, over its standard deviation, as a mixture of Gaussians."""

    shares: Vector
    shifts: Vector
    scales: Vector
    reach: float  # any more of the variance is Gaussian


@dataclass(frozen=True)
class TimeSeriesParameters:
    """The time-series component. Its lists have a new series first, and then one for each group."""

    kernel_entries: list[str]
    kernels: Matrix  # those entries, for each series
    variances: Vector  # of one step, in the units of f
    features: dict[str, Matrix]
    effects: Matrix  # of each feature on f, for each series


@dataclass(frozen=True)
class DriftParameters:
    """A time-series component's settings. Before 0.3.0 it was an exact GP over time at its sites,
    with variances relative to the signal's. A later one has no sites, and has `time_series`."""

    settings: dict[str, Any]
    kernels: list[str]
    variances: Vector  # of those kernels
    sites: dict[str, Vector]


@dataclass(frozen=True)
class MemberParameters:
    """With u = x/length_scales or projection · x, and k the unit kernel between u and each
    pseudo-input: f has mean k · mean_weights and variance
    signal_variance · (1 − ‖variance_factor · k‖²) + noise_variance · exp(k · log_noise_weights).
    docs/method.md says what the parts from `terms` on add, which only `auto` has.
    A member with no `kernel` has no GP: apart from any time-series component, f is
    noise about 0."""

    weight: float
    objective: ObjectiveName | None
    kernel: KernelName | None
    inputs: InputParameters
    target: TargetParameters
    length_scales: Vector | None
    projection: Matrix | None
    pseudo_inputs: Matrix  # in u-space; for `exact`, the training rows
    pseudo_input_locations: Matrix | None  # in the used inputs' own units; None with a projection
    pseudo_input_variances: Vector | None  # h
    signal_variance: float
    noise_variance: float
    mean_weights: Vector
    log_noise_weights: Vector
    variance_factor: Matrix
    terms: list[BasisParameters]
    row_terms: Matrix | None  # an exact member's basis values at its rows, [functions, rows]
    bends: InputWarpParameters | None
    noise_curves: BasisParameters | None
    local: NeighbourParameters | None
    errors: ErrorParameters | None
    drift: DriftParameters | None
    time_series: TimeSeriesParameters | None


@dataclass(frozen=True)
class PointMassParameters:
    """A hurdle model: its members give a Gaussian h, which the link turns into the probability
    of the point mass at `value`."""

    value: float
    link: dict[str, float]
    members: list[MemberParameters]


@dataclass(frozen=True)
class Parameters:
    """The members' values are held within `low` and `high`, and are integers if `whole`.
    `spikes` are the point masses, and `stand_ins` the imputation samples."""

    members: list[MemberParameters]
    low: float | None
    high: float | None
    whole: bool
    spikes: list[PointMassParameters]
    stand_ins: Matrix | None  # raw inputs, which are tried in place of a row's unknown ones
    model: str
    version: int
    input_names: list[str]  # of the encoded inputs, in the order that the members number them
