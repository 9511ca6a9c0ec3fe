"""A model as plain values and named arrays, and back.

This is the numeric part of the model file, so a change here or in what a component or a likelihood
stores needs a new format version. Each format has only added entries, and one reader serves all.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from core.components import COMPONENTS, RETIRED
from core.components.base import Component, FirstComponent
from core.data.query import IMPUTATIONS
from core.likelihoods import LIKELIHOODS
from core.likelihoods.series_transform import SeriesTransform
from core.likelihoods.support import OPEN, Support
from core.likelihoods.transforms import TRANSFORMS, Transform
from core.model.hurdle import Link, PointMass
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.trained import MOST_RUNS, Model
from core.options import LARGEST_TARGET
from core.stored import (
    LARGEST_FACTOR,
    Arrays,
    Fields,
    State,
    StoredArrays,
    dump_rows,
    invalid,
    nested,
    number,
    positive,
    require,
)

_MOST_MEMBERS, _MOST_POINT_MASSES = 16, 2
_TRANSFORM_FIELDS = {"origin": -1e103, "width": 1e-120, "center": -1e103, "spread": 1e-120}


def dump_model(model: Model) -> State:
    optional = {"input_margins": model.margins, "stand_ins": model.imputations}
    arrays: Arrays = {"input_low": model.input_low, "input_high": model.input_high}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    arrays |= nested("runs", dump_rows(model.runs)) if model.runs else {}

    def dumped(members: Sequence[Member], prefix: str) -> list[dict[str, Any]]:
        states = [_dump_member(member) for member in members]
        for index, state in enumerate(states):
            arrays.update(nested(f"{prefix}member{index}", state.arrays))
        return [state.fields for state in states]

    support = model.support
    bounds = {
        name: b for name, b in (("low", support.low), ("high", support.high)) if math.isfinite(b)
    }
    header = {
        "rows": model.n_rows,
        "kept_rows": model.kept_count,
        "members": dumped(model.members, ""),
        "support": bounds | {"whole": support.is_integer, "given": list(support.given)},
        "spikes": [
            {"value": mass.value, "members": dumped(mass.classifier.members, f"spike{index}.")}
            | mass.link._asdict()
            for index, mass in enumerate(model.point_masses)
        ],
    }
    return State(header, arrays)


def _dump_member(member: Member) -> State:
    transform = member.likelihood.transform
    fields: dict[str, Any] = {
        "weight": float(member.weight),
        "components": [component.name for component in member.components],
        "likelihood": member.likelihood.name,
        "signal_variance": float(member.signal_variance),
        "target_transform": transform.name,
        "target": {name: float(getattr(transform, name)) for name in _TRANSFORM_FIELDS},
    }
    arrays: Arrays = {"target_span": np.array(transform.span)} if transform.span else {}
    if isinstance(transform, SeriesTransform):
        arrays |= nested("series_scales", transform.dump())
    for state in (member.likelihood.dump(), *(component.dump() for component in member.components)):
        fields, arrays = fields | state.fields, arrays | state.arrays
    return State(fields, arrays)


def loading_bytes(header: Fields, arrays: Mapping[str, Any]) -> int:
    """The memory of all that `load_model` would compute, found before it does."""
    with _readable():
        return sum(
            kind.loading_bytes(stored)
            for prefix, mixture in _mixtures(header).items()
            for fields, stored in _members(mixture, arrays, prefix)
            for kind in _component_kinds(fields)
        )


def load_model(header: Fields, arrays: Mapping[str, Any]) -> Model:
    """Rebuild a model from values that may come from anywhere."""
    shared = StoredArrays(arrays, "")
    low = shared.floats("input_low", None, bound=np.inf)
    high, D = shared.floats("input_high", len(low), bound=np.inf), len(low)
    require(bool((low <= high).all()), "`input_low` exceeds `input_high`")

    def members(prefix: str, mixture: Fields, support: Support) -> tuple[Member, ...]:
        loaded = tuple(
            _load_member(*entries, support, D) for entries in _members(mixture, arrays, prefix)
        )
        require(abs(sum(m.weight for m in loaded) - 1.0) < 1e-9, "its weights do not sum to 1")
        return loaded

    with _readable():
        rows, (_, *classifiers) = header["rows"], _mixtures(header).items()
        require(type(rows) is int and 0 < rows < 2**62, "`rows` is not a positive count")
        require(rows <= MOST_RUNS or "runs.y" not in shared, f"it keeps over {MOST_RUNS} runs")
        masses = tuple(
            PointMass(_target_value(f, "value"), Mixture(members(prefix, f, OPEN)), _load_link(f))
            for prefix, f in classifiers
        )
        support = _load_support(header["support"]) if "support" in header else OPEN
        model = Model(members("", header, support), low, high, rows, masses)
        if "stand_ins" in shared:
            imputations = shared.floats("stand_ins", IMPUTATIONS, D, bound=np.inf)
            model = replace(model, imputations=imputations)
        if "input_margins" in shared:
            model = replace(model, margins=shared.floats("input_margins", D, least=1e-3))
        runs = shared.within("runs").rows(D, rows, bound=np.inf) if "runs.y" in shared else None
        return replace(model, runs=runs)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, OverflowError) as error:
        raise invalid(f"its header has a missing or unknown entry ({error})") from error


def _mixtures(header: Fields) -> dict[str, Fields]:
    """The members' entries and then each classifier's, by the prefix of their arrays."""
    masses = header.get("spikes", [])
    require(len(masses) <= _MOST_POINT_MASSES, f"it has more than {_MOST_POINT_MASSES} `spikes`")
    return {"": header} | {f"spike{index}.": fields for index, fields in enumerate(masses)}


def _members(
    mixture: Fields, arrays: Mapping[str, Any], prefix: str
) -> Iterator[tuple[Fields, StoredArrays]]:
    require(0 < len(mixture["members"]) <= _MOST_MEMBERS, f"it needs 1 to {_MOST_MEMBERS} members")
    for index, fields in enumerate(mixture["members"]):
        yield fields, StoredArrays(arrays, f"{prefix}member{index}.")


def _component_kinds(fields: Fields) -> list[type[Component]]:
    before_format_3 = (
        ["gp"] + ["neighbours"] * ("local" in fields) + ["drift"] * ("drift" in fields)
    )
    by_name = {kind.name: kind for kind in COMPONENTS + RETIRED}
    kinds = [by_name[name] for name in fields.get("components", before_format_3)]
    starts = [issubclass(kind, FirstComponent) for kind in kinds]
    is_sequence = starts[0] and not any(starts[1:]) and len(set(kinds)) == len(kinds)
    require(is_sequence, "its `components` cannot follow one another")
    return kinds


def _load_member(fields: Fields, arrays: StoredArrays, support: Support, n_inputs: int) -> Member:
    process = None
    for kind in _component_kinds(fields):
        process = kind.load(process, fields, arrays, n_inputs)
    assert process
    name = fields.get("likelihood", "gaussian_mixture" if "errors.shares" in arrays else "gaussian")
    likelihood = {kind.name: kind for kind in LIKELIHOODS}[name].load(
        _load_transform(fields, arrays, n_inputs), support, fields, arrays
    )
    return Member(
        process,
        likelihood,
        positive(fields, "signal_variance"),
        number(fields, "weight", 1e-12, 1.0),
    )


def _load_transform(fields: Fields, arrays: StoredArrays, n_inputs: int) -> Transform:
    if "series_scales.origin" in arrays:
        return SeriesTransform.load(arrays.within("series_scales"), n_inputs)
    span = None
    if "target_span" in arrays:
        low, high = arrays.floats("target_span", 2).tolist()
        require(high - low > 1e-6, "`target_span` is empty")
        span = low, high
    origin, width, center, spread = (
        number(fields["target"], name, least, 1e103) for name, least in _TRANSFORM_FIELDS.items()
    )
    require(1e-125 <= width * spread <= 1e106, "the target's scale is extreme")
    return TRANSFORMS[fields["target_transform"]](origin, width, center, spread, span)


def _load_support(fields: Fields) -> Support:
    low, high = (
        _target_value(fields, name) if name in fields else side * math.inf
        for name, side in (("low", -1), ("high", 1))
    )
    is_integer, given = bool(fields["whole"]), (bool(fields["given"][0]), bool(fields["given"][1]))
    on_grid = all(math.isinf(bound) or bound.is_integer() for bound in (low, high))
    require(low < high and (on_grid or not is_integer), "its target's bounds are not valid")
    return Support(low, high, is_integer, given)


def _load_link(fields: Fields) -> Link:
    return Link(
        number(fields, "offset", -LARGEST_FACTOR, LARGEST_FACTOR),
        number(fields, "slope", -LARGEST_FACTOR, LARGEST_FACTOR),
        number(fields, "blur", 1e-6, LARGEST_FACTOR),
        number(fields, "floor", 1e-12, 0.5),
    )


def _target_value(fields: Fields, name: str) -> float:
    return number(fields, name, -LARGEST_TARGET, LARGEST_TARGET)
