"""A model as plain values and named arrays, and back.

This is the numeric part of the model file: a change here needs a new format version.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidStateError
from core.gp.exact import ExactPosterior
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import InputMap, Projection, Scales
from core.gp.kernels import KERNELS
from core.gp.predictor import Predictor
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.model.trained import Model
from core.numerics.arrays import Array
from core.scaling.inputs import InputScaling
from core.scaling.targets import TARGET_SCALINGS

_MOST_MEMBERS = 16
_LARGEST_FACTOR = 1e40  # far above any fitted value, and low enough that no product overflows


def dump_model(model: Model) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    arrays: dict[str, NDArray[Any]] = {"input_low": model.input_low, "input_high": model.input_high}
    members = []
    for index, member in enumerate(model.members):
        posterior, predictor = member.posterior, member.posterior.predictor
        hyper = predictor.hyper
        named = asdict(member.inputs) | {
            "map_weights": hyper.input_map.weights,
            "pseudo_inputs": hyper.pseudo_inputs,
            "pseudo_noise": hyper.pseudo_noise,
            "noise_weights": hyper.noise_weights,
            "mean_weights": predictor.mean_weights,
            "log_noise_weights": predictor.log_noise_weights,
            "variance_factor": predictor.variance_factor,
        }
        if isinstance(posterior, SparsePosterior):
            named |= {"gram": posterior.gram, "b": posterior.b}
        arrays |= {f"member{index}.{k}": array for k, array in named.items() if array is not None}
        members.append(
            {
                "weight": float(member.weight),
                "objective": posterior.objective
                if isinstance(posterior, SparsePosterior)
                else None,
                "kernel": hyper.kernel.name,
                "signal_variance": float(member.signal_variance),
                "relative_noise": float(hyper.noise),
                "target_transform": member.target.name,
                "target": {name: float(value) for name, value in asdict(member.target).items()},
            }
        )
    return {"rows": model.n_rows, "members": members}, arrays


def load_model(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Model:
    """Rebuild a model from values that may come from anywhere."""
    shared = _Arrays(arrays, "")
    low = shared.floats("input_low", None, bound=np.inf)
    high = shared.floats("input_high", len(low), bound=np.inf)
    try:
        rows, described = header["rows"], header["members"]
        _require(type(rows) is int and 0 < rows < 2**62, "`rows` is not a positive count")
        _require(0 < len(described) <= _MOST_MEMBERS, f"it needs 1 to {_MOST_MEMBERS} members")
        members = tuple(
            _load_member(fields, _Arrays(arrays, f"member{index}."), len(low))
            for index, fields in enumerate(described)
        )
    except (KeyError, TypeError, OverflowError) as error:
        raise _invalid(f"its header has a missing or unknown entry ({error})") from error
    _require(abs(sum(m.weight for m in members) - 1.0) < 1e-9, "its weights do not sum to 1")
    _require(bool((low <= high).all()), "`input_low` exceeds `input_high`")
    return Model(members, low, high, rows)


def _load_member(fields: Mapping[str, Any], arrays: "_Arrays", n_inputs: int) -> Member:
    inputs = _load_inputs(arrays, n_inputs)
    D = len(inputs.used if inputs.basis is None else inputs.basis)
    input_map: InputMap
    if arrays.raw("map_weights").ndim == 1:
        input_map = Scales(arrays.floats("map_weights", D))
    else:
        input_map = Projection(arrays.floats("map_weights", None, D))
    Z = arrays.floats("pseudo_inputs", None, len(input_map.weights), bound=1e70)
    M = len(Z)
    hyper = Hyperparameters(
        KERNELS[fields["kernel"]],
        input_map,
        Z,
        _number(fields, "relative_noise", 1 / _LARGEST_FACTOR, _LARGEST_FACTOR),
        arrays.floats("pseudo_noise", M, least=0.0) if "pseudo_noise" in arrays else None,
        arrays.floats("noise_weights", M) if "noise_weights" in arrays else None,
    )
    predictor = Predictor(
        hyper,
        arrays.floats("mean_weights", M),
        arrays.floats("log_noise_weights", M),
        arrays.lower_triangle("variance_factor", M),
    )
    objective, target = fields["objective"], fields["target"]
    _require(objective in ("fitc", "vfe", None), f"the objective {objective!r} is unknown")
    scaling = TARGET_SCALINGS[fields["target_transform"]](
        *(_number(target, name, least, 1e103) for name, least in _TARGET_FIELDS)
    )
    _require(1e-125 <= scaling.width * scaling.spread <= 1e106, "the target's scale is extreme")
    return Member(
        _number(fields, "weight", 1e-12, 1.0),
        inputs,
        scaling,
        _number(fields, "signal_variance", 1 / _LARGEST_FACTOR, _LARGEST_FACTOR),
        ExactPosterior(predictor)
        if objective is None
        else SparsePosterior(
            objective, arrays.lower_triangle("gram", M), arrays.floats("b", M), predictor
        ),
    )


_TARGET_FIELDS = (("origin", -1e103), ("width", 1e-120), ("center", -1e103), ("spread", 1e-120))


def _load_inputs(arrays: "_Arrays", n_inputs: int) -> InputScaling:
    used = arrays.raw("used")
    _require(
        used.dtype.kind == "i"
        and used.ndim == 1
        and used.size > 0
        and np.array_equal(used, np.intersect1d(used, np.arange(n_inputs))),
        "`used` is not an ascending list of inputs",
    )
    D = len(used)
    return InputScaling(
        used.astype(np.intp),
        arrays.floats("warp_origin", D, bound=np.inf),
        arrays.floats("warp_width", D, least=0.0, bound=np.inf),
        arrays.floats("center", D, bound=np.inf),
        arrays.floats("spread", D, least=5e-324, bound=np.inf),
        arrays.floats("basis", None, D) if "basis" in arrays else None,
    )


class _Arrays:
    """Checked access to the arrays whose names share a prefix."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], prefix: str) -> None:
        self._arrays, self._prefix = arrays, prefix

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._arrays

    def raw(self, name: str) -> NDArray[Any]:
        _require(name in self, f"the array `{self._prefix}{name}` is missing")
        return self._arrays[self._prefix + name]

    def floats(
        self, name: str, *shape: int | None, least: float = -np.inf, bound: float = _LARGEST_FACTOR
    ) -> Array:
        """A finite array of this shape, where None stands for any positive length."""
        array, label = self.raw(name), f"the array `{self._prefix}{name}`"
        fits = array.ndim == len(shape) and all(
            size > 0 and wanted in (None, size)
            for size, wanted in zip(array.shape, shape, strict=True)
        )
        _require(fits, f"{label} has the wrong shape, {array.shape}")
        _require(array.dtype == np.float64, f"{label} is not float64")
        _require(bool(np.isfinite(array).all()), f"{label} holds values that are not finite")
        in_range = max(least, -bound) <= array.min() and array.max() <= bound
        _require(bool(in_range), f"{label} holds values that are out of range")
        return np.ascontiguousarray(array)

    def lower_triangle(self, name: str, size: int) -> Array:
        array = self.floats(name, size, size)
        _require(not np.triu(array, 1).any(), f"`{self._prefix}{name}` is not lower triangular")
        return array


def _number(fields: Mapping[str, Any], name: str, least: float, most: float) -> float:
    value = fields[name]
    _require(type(value) in (int, float) and least <= value <= most, f"`{name}` is out of range")
    return float(value)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise _invalid(fault)


def _invalid(fault: str) -> InvalidStateError:
    return InvalidStateError(f"The model's numbers are not valid: {fault}.")
