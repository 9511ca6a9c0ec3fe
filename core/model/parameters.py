"""A model's parameters in plain words: enough to recompute a prediction by hand.

docs/method.md gives the recipe.
"""

from dataclasses import dataclass
from typing import Any

from core.gp.input_maps import Scales
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.model.trained import Model
from core.numerics.arrays import Array
from core.options import FittedTransform, KernelName, ObjectiveName

Vector = list[float]
Matrix = list[list[float]]


@dataclass(frozen=True)
class InputParameters:
    """x = (raw[used] − center)/spread. An input with a warp width passes through
    asinh((raw − warp_origin)/warp_width) first. With PCA, x is then multiplied by `pca_basis`."""

    used: list[int]
    warp_origin: Vector
    warp_width: Vector
    center: Vector
    spread: Vector
    pca_basis: Matrix | None


@dataclass(frozen=True)
class TargetParameters:
    """y = origin + width · g(center + spread · f), where g is the identity, exp or sinh."""

    transform: FittedTransform
    origin: float
    width: float
    center: float
    spread: float
    largest_variance: float | None  # the cap on the variance of f


@dataclass(frozen=True)
class MemberParameters:
    """With u = x/length_scales or projection · x, and k the unit kernel between u and each
    pseudo-input: f has mean k · mean_weights and variance
    signal_variance · (1 − ‖variance_factor · k‖²) + noise_variance · exp(k · log_noise_weights)."""

    weight: float
    objective: ObjectiveName | None
    kernel: KernelName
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


@dataclass(frozen=True)
class ModelParameters:
    members: list[MemberParameters]


def describe_parameters(model: Model) -> ModelParameters:
    return ModelParameters([_describe(member) for member in model.members])


def _describe(member: Member) -> MemberParameters:
    inputs, target, posterior = member.inputs, member.target, member.posterior
    predictor, c = posterior.predictor, member.signal_variance
    hyper = predictor.hyper
    weights, diagonal = hyper.input_map.weights, isinstance(hyper.input_map, Scales)
    located = diagonal and inputs.basis is None
    return MemberParameters(
        weight=member.weight,
        objective=posterior.objective if isinstance(posterior, SparsePosterior) else None,
        kernel=hyper.kernel.name,
        inputs=InputParameters(
            used=inputs.used.tolist(),
            warp_origin=_listed(inputs.warp_origin),
            warp_width=_listed(inputs.warp_width),
            center=_listed(inputs.center),
            spread=_listed(inputs.spread),
            pca_basis=_listed(inputs.basis),
        ),
        target=TargetParameters(
            target.name,
            target.origin,
            target.width,
            target.center,
            target.spread,
            None if target.name == "none" else target.largest_variance,
        ),
        length_scales=_listed(1.0 / weights if diagonal else None),
        projection=_listed(None if diagonal else weights),
        pseudo_inputs=_listed(hyper.pseudo_inputs),
        pseudo_input_locations=_listed(
            inputs.restore(hyper.pseudo_inputs / weights) if located else None
        ),
        pseudo_input_variances=_listed(
            None if hyper.pseudo_noise is None else c * hyper.pseudo_noise
        ),
        signal_variance=c,
        noise_variance=c * hyper.noise,
        mean_weights=_listed(predictor.mean_weights),
        log_noise_weights=_listed(predictor.log_noise_weights),
        variance_factor=_listed(predictor.variance_factor),
    )


def _listed(array: Array | None) -> Any:
    return None if array is None else array.tolist()
