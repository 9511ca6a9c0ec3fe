"""The HTTP API's fields, as keyword arguments. The server checks them and holds the defaults."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypedDict

Output = Literal[
    "mean", "variance", "latent_variance", "covariance", "mean_gradient", "variance_gradient"
]


class ReadFields(TypedDict, total=False):
    columns: Sequence[str] | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    date_format: str | None
    sheet: str | None
    header: bool | None
    missing_values: Sequence[str | float] | None
    earliest_year: int | None


class TrainFields(ReadFields, total=False):
    name: str | None
    source: str | None
    features: Sequence[str] | None
    ignore: Sequence[str] | None
    categorical: Sequence[str] | None
    weight: str | None
    noise_sd: str | None
    group: str | Sequence[str] | None
    time: str | None
    holidays: str | None
    target_shape: Literal["auto", "gaussian"]
    target_min: float | None
    target_max: float | None
    method: Literal["auto", "spgp", "spgp-dr", "spgp-hs", "spgp-dr-hs", "spgp-pca", "exact"]
    pseudo_inputs: int | None
    dimensions: int | None
    objective: Literal["fitc", "vfe"] | None
    kernel: Literal["rbf", "matern52", "matern32"] | None
    noise_function: bool | None
    regularize: bool
    target_transform: Literal["none", "log"] | None
    log_offset: float | None
    holdout: Literal["random", "last"]
    effort: Literal["fast", "normal", "thorough"]
    restarts: int
    max_iterations: int | None
    time_limit: float | None
    seed: int
    keep_rows: bool | None


class PredictFields(ReadFields, total=False):
    horizon: int | None
    series: Iterable[Any] | None
    outputs: Sequence[Output] | None
    interval: float | None
    quantiles: Sequence[float] | None
    below: Sequence[float] | None
    keep: Sequence[str] | None
    samples: int | None
    seed: int | None
