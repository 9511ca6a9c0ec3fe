"""What a caller may ask of a fit, and the checks that refuse a request before any work."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from core.data.duplicates import can_hold_out_groups
from core.data.rows import Rows
from core.data.splits import Holdout
from core.errors import InvalidProblemError
from core.numerics.arrays import Array

Method = Literal["auto", "spgp", "spgp-dr", "spgp-hs", "spgp-dr-hs", "spgp-pca", "exact"]
ObjectiveName = Literal["fitc", "vfe"]
KernelName = Literal["rbf", "matern52", "matern32"]
TransformName = Literal["none", "log"]
FittedTransform = Literal["none", "log", "asinh"]  # only `auto` chooses asinh
TermKind = Literal["slope", "curve", "product", "level", "level_slope"]
TargetShape = Literal["auto", "gaussian"]
Effort = Literal["fast", "normal", "thorough"]

MIN_ROWS = 3
# Variances are in the target's units squared, and must fit a float64 with room to spare.
LARGEST_TARGET = 1e100
SMALLEST_SPREAD = 1e-100


@dataclass(frozen=True)
class FitOptions:
    """The training fields. `None` leaves the choice to the method."""

    method: Method = "auto"
    pseudo_inputs: int | None = None
    dimensions: int | None = None
    objective: ObjectiveName | None = None
    kernel: KernelName | None = None
    noise_function: bool | None = None
    regularize: bool = True
    target_transform: TransformName | None = None
    log_offset: float | None = None
    holdout: Holdout = "random"
    effort: Effort = "normal"
    restarts: int = 1
    max_iterations: int | None = None
    time_limit: float | None = None
    seed: int = 0
    keep_rows: bool = True
    target_shape: TargetShape = "auto"
    target_min: float | None = None
    target_max: float | None = None

    @property
    def kept_rows_obstacle(self) -> str | None:
        """Why these fields rule out whatever keeps training rows, in a sentence for a user."""
        return None if self.keep_rows else "It predicts from training rows, and `keep_rows` is off."


@dataclass(frozen=True)
class FitLimits:
    """The operator's bounds on a model's size."""

    max_pseudo_inputs: int = 2048
    max_exact_rows: int = 5000


def check_options(options: FitOptions, limits: FitLimits) -> None:
    """Refuse fields that contradict each other or pass a limit."""
    method = options.method
    if method == "exact":
        for field in ("pseudo_inputs", "objective", "noise_function"):
            if getattr(options, field):
                raise _contradiction(f"`{field}` applies to sparse methods, not to `exact`")
    if options.dimensions is not None and method in ("spgp", "spgp-hs", "exact"):
        raise _contradiction(
            f"`dimensions` needs a projection (`spgp-dr`, `spgp-dr-hs` or `spgp-pca`), "
            f"and `{method}` has none"
        )
    if options.log_offset is not None and options.target_transform != "log":
        raise _contradiction("`log_offset` applies only when `target_transform` is `log`")
    if method == "auto" and not options.regularize:
        raise _contradiction(
            "`regularize: false` holds no rows out, and `method: auto` needs them to choose a "
            "model; it goes with a named method such as `spgp`"
        )
    low, high = options.target_min, options.target_max
    if method != "auto" and (low, high) != (None, None):
        raise _contradiction(f"`target_min` and `target_max` need `method: auto`, not `{method}`")
    if low is not None and high is not None and low >= high:
        raise _contradiction(f"`target_min` is {low:g}, which is not below `target_max`, {high:g}")
    if max(abs(low or 0.0), abs(high or 0.0)) > LARGEST_TARGET:
        raise InvalidProblemError(
            "target_too_large",
            f"`target_min` and `target_max` must lie within ±{LARGEST_TARGET:g}. For no bound, "
            "leave the field out.",
        )
    if (options.pseudo_inputs or 0) > limits.max_pseudo_inputs:
        raise InvalidProblemError(
            "too_many_pseudo_inputs",
            f"`pseudo_inputs` is {options.pseudo_inputs}, and the limit is "
            f"{limits.max_pseudo_inputs}. Ask for fewer.",
        )


def check_problem(table: Rows, options: FitOptions, limits: FitLimits) -> None:
    """Refuse finite rows and options that no fit could serve."""
    check_options(options, limits)
    X, y, rows, inputs = table.X, table.y, len(table), table.n_inputs
    inputs -= sum(described.kind == "level" for described in table.described)
    if rows < MIN_ROWS:
        raise InvalidProblemError(
            "too_few_rows",
            f"Training needs at least {MIN_ROWS} rows with a target, and the table has {rows}.",
        )
    if options.method == "exact":
        check_exact_rows(rows, limits)
    if table.group is not None and table.time_input is None and not can_hold_out_groups(table):
        raise InvalidProblemError(
            "too_few_groups",
            "All the rows, or all but one, are in one group, so that none can be held out. "
            "Check `group`, or leave it out.",
        )
    if options.dimensions is not None and options.dimensions > inputs:
        raise InvalidProblemError(
            "too_many_dimensions",
            f"`dimensions` is {options.dimensions}, but the table has only {inputs} usable "
            f"inputs. Ask for at most {inputs}, or leave it out.",
        )
    if not (X.max(axis=0) > X.min(axis=0)).any():
        raise InvalidProblemError(
            "constant_inputs", "Every input column is constant. Add a column that varies."
        )
    log_offset = (options.log_offset or 0.0) if options.target_transform == "log" else None
    check_targets(y, log_offset)
    check_bounds(table, options.target_min, options.target_max)
    if np.ptp(y + (log_offset or 0.0)) < SMALLEST_SPREAD:
        raise InvalidProblemError(
            "constant_target",
            f"The target is constant ({y[0]:g} in every row), so there is nothing to learn. "
            "Check `target` and `log_offset`.",
        )


def check_exact_rows(rows: int, limits: FitLimits) -> None:
    if rows > limits.max_exact_rows:
        raise InvalidProblemError(
            "too_many_rows_for_exact",
            f"`method: exact` takes at most {limits.max_exact_rows} rows, and this would be "
            f"{rows}. Use `auto` or `spgp`.",
        )


def check_bounds(rows: Rows, low: float | None, high: float | None) -> None:
    for field, bound, side in (("target_min", low, -1.0), ("target_max", high, 1.0)):
        if bound is not None and (outside := np.flatnonzero(side * (rows.y - bound) > 0)).size:
            raise InvalidProblemError(
                "target_out_of_bounds",
                f"`{field}` is {bound:g}, but the target passes it in {rows.locate(outside)}. "
                "Correct those rows, or train with another bound.",
            )


def check_targets(y: Array, log_offset: float | None) -> None:
    """Refuse targets that overflow, or that log(y + offset) cannot take."""
    largest = max(float(np.abs(y).max(initial=0.0)), abs(log_offset or 0.0))
    if largest > LARGEST_TARGET:
        raise InvalidProblemError(
            "target_too_large",
            f"The target or `log_offset` reaches {largest:g}, too large for a variance to be "
            f"computed. Use units that keep it below {LARGEST_TARGET:g}.",
        )
    if log_offset is not None and (outside := y + log_offset <= 0).any():
        raise InvalidProblemError(
            "target_not_positive",
            f"The log transform needs target + `log_offset` > 0, which fails in {outside.sum()} "
            f"of the rows (the smallest target is {y.min():g}). Train with a `log_offset` above "
            f"{0.0 - y.min():g}, or with `target_transform: none`.",
        )


def _contradiction(cause: str) -> InvalidProblemError:
    return InvalidProblemError("contradictory_fields", f"{cause}. Change one or leave it out.")
