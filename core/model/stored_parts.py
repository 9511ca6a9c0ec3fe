"""Terms, local parts and kept rows as named arrays, and back. Part of the model file's format."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from core.components.neighbours.kriging import Kriging, KrigingSettings, VarianceModel
from core.components.neighbours.metric import Metric
from core.components.neighbours.neighbourhood import NeighbourKernel
from core.data.input_scaling import InputScaling
from core.data.rows import MISSING, Rows
from core.gp.bases import BASES, Basis, LinearSplines, RandomEffects
from core.gp.expansion import BasisExpansion
from core.gp.predictor import Predictor
from core.stored import LARGEST_FACTOR, StoredArrays, number, require

Named = dict[str, NDArray[Any]]
_Basis = TypeVar("_Basis", bound=Basis)

_DIVISORS = ("reach", "width")
# Far more than training makes. A small file must not ask for a large table of features.
_MOST_FUNCTIONS, _MOST_FEATURES, _MOST_NEIGHBOURS = 4000, 512, 256


def nested(name: str, arrays: Named) -> Named:
    return {f"{name}.{key}": array for key, array in arrays.items()}


def dump_rows(rows: Rows) -> Named:
    return {"X": rows.X, "y": rows.y, **{str(name): part for name, part in rows.parts.items()}}


def load_rows(
    arrays: StoredArrays, n_inputs: int, count: int | None = None, bound: float = LARGEST_FACTOR
) -> Rows:
    X = arrays.floats("X", count, n_inputs, bound=max(bound, 1e70))
    weight, noise_sd = (
        arrays.floats(name, len(X), least=least, bound=bound) if name in arrays else None
        for name, least in (("weight", 1 / bound), ("noise_sd", 0.0))
    )
    return Rows(X, arrays.floats("y", len(X), bound=bound), (), weight, noise_sd)


def load_basis(kind: type[_Basis], arrays: StoredArrays, n_inputs: int) -> _Basis:
    size = len(arrays.indices("inputs", None, n_inputs))
    require(size <= _MOST_FUNCTIONS, f"it has more than {_MOST_FUNCTIONS} terms of one kind")
    values: Named = {
        name: arrays.indices(name, size, n_inputs)
        if name in ("inputs", "others", "codes")
        else arrays.floats(name, size, least=1 / LARGEST_FACTOR if name in _DIVISORS else -np.inf)
        for name in (field.name for field in fields(kind))
    }
    basis = kind(**values)
    if isinstance(basis, RandomEffects):
        in_turn = (basis.level == MISSING) | (np.diff(basis.level, prepend=np.nan) == 1)
        require(bool(in_turn.all()), "a block's `level` does not count up from a gap")
    return basis


def dump_terms(terms: BasisExpansion) -> Named:
    named: Named = {"scales": terms.scales}
    for basis in terms.bases:
        named |= nested(basis.kind, basis.arrays)
    return named


def load_terms(arrays: StoredArrays, n_inputs: int) -> BasisExpansion:
    """They come in the order of `BASES`."""
    bases = tuple(
        load_basis(kind, arrays.within(name), n_inputs)
        for name, kind in BASES.items()
        if f"{name}.inputs" in arrays
    )
    require(bool(bases) and all(map(len, bases)), "its terms have `scales` and no functions")
    blocks = sum(int(basis.blocks[-1]) + 1 for basis in bases)
    return BasisExpansion(bases, arrays.floats("scales", blocks, least=1 / LARGEST_FACTOR))


def dump_local(local: Kriging) -> tuple[dict[str, Any], Named]:
    settings, metric = local.settings, local.settings.metric
    header = (
        {"neighbours": settings.neighbours} | settings.kernel._asdict() | settings.spread._asdict()
    )
    named: Named = {"inputs": metric.inputs, "codes": metric.codes, "matrix": metric.matrix}
    return header, named | nested("ramps", metric.splines.arrays) | dump_rows(local.rows)


def load_local(
    header: Mapping[str, Any], arrays: StoredArrays, scaling: InputScaling, predictor: Predictor
) -> Kriging:
    D = scaling.n_outputs
    inputs, codes = arrays.indices("inputs", None, D), arrays.indices("codes", None, D)
    are_codes = bool((codes >= D - len(scaling.codes)).all())
    require(are_codes and inputs.size + codes.size > 0, "its local part reads the wrong inputs")
    matrix = arrays.floats("matrix", None, None)
    metric = Metric(inputs, load_basis(LinearSplines, arrays.within("ramps"), D), codes, matrix)
    fits = len(matrix) <= matrix.shape[1] == metric.n_features <= _MOST_FEATURES
    require(fits, "its local part's `matrix` has the wrong shape")
    kernel = NeighbourKernel(
        number(header, "rough", 0.0, 1.0),
        number(header, "smooth", 0.0, 1.0),
        number(header, "rate", 0.0, LARGEST_FACTOR),
    )
    require(kernel.nugget > 1e-6, "its local part has no nugget")
    spread = VarianceModel(
        number(header, "floor", 0.0, LARGEST_FACTOR),
        *(number(header, name, 1e-80, 1e80) for name in ("gain", "typical", "confidence")),
        *(number(header, name, 0.0, 1.0) for name in ("least_share", "least_explained")),
    )
    neighbours = int(number(header, "neighbours", 1, _MOST_NEIGHBOURS))
    return Kriging(
        KrigingSettings(metric, kernel, neighbours, spread), load_rows(arrays, D), predictor
    )
