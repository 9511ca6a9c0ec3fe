"""A distribution's shape as plain values, and back. Part of the model file's format."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from core.likelihoods.marginal import ErrorShape
from core.likelihoods.support import Support
from core.model.hurdle import Link
from core.numerics.arrays import Array
from core.options import LARGEST_TARGET
from core.stored import LARGEST_FACTOR, StoredArrays, number, require

_MOST_PARTS = 8


def dump_support(support: Support) -> dict[str, Any]:
    bounds = {"low": support.low, "high": support.high}
    finite = {name: bound for name, bound in bounds.items() if math.isfinite(bound)}
    return finite | {"whole": support.whole, "given": list(support.given)}


def load_support(fields: Mapping[str, Any]) -> Support:
    low, high = (
        target_value(fields, name) if name in fields else side * math.inf
        for name, side in (("low", -1), ("high", 1))
    )
    whole, given = bool(fields["whole"]), (bool(fields["given"][0]), bool(fields["given"][1]))
    on_grid = all(math.isinf(bound) or bound.is_integer() for bound in (low, high))
    require(low < high and (on_grid or not whole), "its target's bounds are not valid")
    return Support(low, high, whole, given)


def target_value(fields: Mapping[str, Any], name: str) -> float:
    return number(fields, name, -LARGEST_TARGET, LARGEST_TARGET)


def dump_errors(errors: ErrorShape) -> dict[str, Array]:
    return {name: np.atleast_1d(values) for name, values in errors._asdict().items()}


def load_errors(arrays: StoredArrays) -> ErrorShape:
    shares = arrays.floats("shares", None, least=1e-12)
    is_mixture = len(shares) <= _MOST_PARTS and abs(shares.sum() - 1.0) < 1e-9
    require(is_mixture, "the `shares` of its errors do not make up a mixture")
    shifts = arrays.floats("shifts", len(shares), bound=1e6)
    require(abs(float(shares @ shifts)) < 1e-9, "its errors do not have the mean 0")
    scales = arrays.floats("scales", len(shares), least=1e-6, bound=1e6)
    return ErrorShape(shares, shifts, scales, float(arrays.floats("reach", 1, least=0.0)[0]))


def load_link(fields: Mapping[str, Any]) -> Link:
    return Link(
        number(fields, "offset", -LARGEST_FACTOR, LARGEST_FACTOR),
        number(fields, "slope", -LARGEST_FACTOR, LARGEST_FACTOR),
        number(fields, "blur", 1e-6, LARGEST_FACTOR),
        number(fields, "floor", 1e-12, 0.5),
    )
