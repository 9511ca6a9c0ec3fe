"""A model's parameters in plain words: enough to recompute a prediction by hand.

docs/method.md gives the recipe. A `Vector` or `Matrix` stays an array until it is written out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from core.components.neighbours.kriging import Kriging
from core.components.time_series.component import Drift
from core.gp.bases import Basis
from core.gp.input_maps import InputMap, InputWarping, Projection
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.model.stored_drift import dump_drift
from core.model.stored_shape import dump_support
from core.model.trained import Model
from core.numerics.arrays import Array
from core.options import FittedTransform, KernelName, ObjectiveName, TermKind

Vector = list[float]
Matrix = list[list[float]]

_FARTHEST, _BISECTIONS = 1e4, 56


@dataclass(frozen=True)
class InputParameters:
    """x = (raw[used] − center)/spread. An input with a warp width passes through
    asinh((raw − warp_origin)/warp_width) first. With PCA, x is then multiplied by `pca_basis`.
    The raw inputs `codes` follow in x, as they are, for the terms and the local part alone."""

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


@dataclass(frozen=True)
class BasisParameters:
    """Functions of x. Each of `fields` has a value for each function."""

    kind: TermKind
    inputs: list[int]  # places in x
    fields: dict[str, Vector]
    weights: Vector  # for a term, its prior standard deviation relative to the signal's


@dataclass(frozen=True)
class BendParameters:
    """Before the length scales, each x becomes own · x plus its weighted ramps."""

    own: Vector
    ramps: BasisParameters


@dataclass(frozen=True)
class LocalParameters:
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
class DriftParameters:
    """An exact GP over time, on the residuals at its sites. Variances are over the signal's."""

    settings: dict[str, Any]
    kernels: list[str]
    variances: Vector  # of those
    sites: dict[str, Vector]


@dataclass(frozen=True)
class MemberParameters:
    """With u = x/length_scales or projection · x, and k the unit kernel between u and each
    pseudo-input: f has mean k · mean_weights and variance
    signal_variance · (1 − ‖variance_factor · k‖²) + noise_variance · exp(k · log_noise_weights).
    docs/method.md says what the parts from `terms` on add, which only `auto` has."""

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
    terms: list[BasisParameters]
    row_terms: (
        Matrix | None
    )  # for an exact member, the terms' values at its rows, [functions, rows]
    bends: BendParameters | None
    noise_curves: BasisParameters | None
    local: LocalParameters | None
    errors: ErrorParameters | None
    drift: DriftParameters | None


@dataclass(frozen=True)
class SpikeParameters:
    """The members give a Gaussian h, and the link turns that into the chance of `value`."""

    value: float
    link: dict[str, float]
    members: list[MemberParameters]


@dataclass(frozen=True)
class ModelParameters:
    """The members' values are held within `low` and `high`, and made whole if `whole`."""

    members: list[MemberParameters]
    low: float | None
    high: float | None
    whole: bool
    spikes: list[SpikeParameters]
    stand_ins: Matrix | None  # raw inputs, which are tried in place of a row's unknown ones


def describe_parameters(model: Model) -> ModelParameters:
    support = dump_support(model.support)
    return ModelParameters(
        members=[_describe(member) for member in model.members],
        low=support.get("low"),
        high=support.get("high"),
        whole=model.support.whole,
        spikes=[
            SpikeParameters(
                spike.value, spike.link._asdict(), [*map(_describe, spike.gate.members)]
            )
            for spike in model.spikes
        ],
        stand_ins=_listed(model.stand_ins),
    )


def _describe(member: Member) -> MemberParameters:
    inputs, target, posterior = member.inputs, member.target, member.posterior
    predictor, c = posterior.predictor, member.signal_variance
    hyper = predictor.hyper
    input_map, terms, curves = hyper.input_map, hyper.terms, hyper.noise_curves
    diagonal = not isinstance(input_map, Projection)
    weights = input_map.scales if isinstance(input_map, InputWarping) else input_map.weights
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
            codes=inputs.codes.tolist(),
        ),
        target=TargetParameters(
            target.name,
            target.origin,
            target.width,
            target.center,
            target.spread,
            None if target.name == "none" else target.largest_variance,
            None if target.span is None else list(target.span),
        ),
        length_scales=_listed(1.0 / weights if diagonal else None),
        projection=_listed(None if diagonal else weights),
        pseudo_inputs=_listed(hyper.pseudo_inputs),
        pseudo_input_locations=_listed(
            inputs.restore(_unmapped(input_map, hyper.pseudo_inputs)) if located else None
        ),
        pseudo_input_variances=_listed(
            None if hyper.pseudo_noise is None else c * hyper.pseudo_noise
        ),
        signal_variance=c,
        noise_variance=c * hyper.noise,
        mean_weights=_listed(predictor.mean_weights),
        log_noise_weights=_listed(predictor.log_noise_weights),
        variance_factor=_listed(predictor.variance_factor),
        terms=[
            _basis(basis, terms.scales[blocks])
            for basis, blocks in zip(terms.bases, terms.blocks_by_basis, strict=True)
        ]
        if terms
        else [],
        row_terms=_listed(predictor.phi),
        bends=_warping(input_map) if isinstance(input_map, InputWarping) else None,
        noise_curves=_basis(curves.splines, curves.weights) if curves else None,
        local=_local(member.local) if member.local else None,
        errors=ErrorParameters(*map(_listed, member.errors)) if member.errors else None,
        drift=_drift(member.drift) if member.drift else None,
    )


def _drift(drift: Drift) -> DriftParameters:
    sites = {name: _listed(values) for name, values in drift.sites._asdict().items()}
    return DriftParameters(
        dump_drift(drift)[0], drift.kernel.names, _listed(drift.variances), sites
    )


def _basis(basis: Basis, weights: Array) -> BasisParameters:
    fields = {name: _listed(array) for name, array in basis.arrays.items() if name != "inputs"}
    return BasisParameters(basis.kind, basis.inputs.tolist(), fields, _listed(weights))


def _warping(warping: InputWarping) -> BendParameters:
    _, own, weights = np.split(warping.weights, [warping.n_inputs, 2 * warping.n_inputs])
    return BendParameters(_listed(own), _basis(warping.splines, weights))


def _local(local: Kriging) -> LocalParameters:
    settings, metric = local.settings, local.settings.metric
    return LocalParameters(
        inputs=metric.inputs.tolist(),
        ramps=_basis(metric.splines, np.ones(len(metric.splines))),
        codes=metric.codes.tolist(),
        matrix=_listed(metric.matrix),
        neighbours=settings.neighbours,
        kernel=settings.kernel._asdict(),
        spread=settings.spread._asdict(),
        points=_listed(local.index.points),
        residuals=_listed(local.z),
        counts=_listed(local.counts),
    )


def _unmapped(input_map: InputMap, U: Array) -> Array:
    """The rows that have these points, under a map that treats each input alone."""
    if not isinstance(input_map, InputWarping):
        return U / input_map.weights
    low, high = np.full_like(U, -_FARTHEST), np.full_like(U, _FARTHEST)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_below = input_map.apply(middle) < U
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low


def _listed(array: object) -> Any:
    return array
