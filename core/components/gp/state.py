"""A Gaussian process as entries of a model file and of `/parameters`. Their names are released."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from core.data.input_scaling import InputScaling
from core.data.rows import MISSING
from core.gp.bases import BASES, Basis, LinearSplines, RandomEffects
from core.gp.exact import MOST_EXACT_ROWS, ExactPosterior
from core.gp.expansion import BasisExpansion, NoiseCurves
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import InputMap, InputWarping, Projection, Scales
from core.gp.kernels import KERNELS
from core.gp.objective import Posterior
from core.gp.predictor import Predictor
from core.gp.sparse import SparsePosterior
from core.numerics.arrays import Array
from core.stored import (
    LARGEST_FACTOR,
    Arrays,
    Fields,
    State,
    StoredArrays,
    dump_rows,
    invalid,
    nested,
    positive,
    require,
)

_Basis = TypeVar("_Basis", bound=Basis)

_SCALING = ("used", "warp_origin", "warp_width", "center", "spread")
_DIVISORS = ("reach", "width")
_MOST_FUNCTIONS = 4000  # far more than training makes: a small file must not ask for much memory


def dump(inputs: InputScaling, posterior: Posterior) -> State:
    predictor, hyper = posterior.predictor, posterior.predictor.hyper
    fields = {
        "objective": posterior.objective,
        "kernel": hyper.kernel.name,
        "relative_noise": float(hyper.noise),
    }
    arrays = {name: getattr(inputs, name) for name in _SCALING} | {
        "basis": inputs.basis,
        "codes": inputs.codes if inputs.codes.size else None,
        "map_weights": hyper.input_map.weights,
        "pseudo_inputs": hyper.pseudo_inputs,
        "pseudo_noise": hyper.pseudo_noise,
        "noise_weights": hyper.noise_weights,
        "mean_weights": predictor.mean_weights,
        "log_noise_weights": predictor.log_noise_weights,
        "variance_factor": predictor.variance_factor,
    }
    if isinstance(posterior, SparsePosterior):
        arrays |= {"gram": posterior.gram, "b": posterior.b}
    elif isinstance(posterior, ExactPosterior) and posterior.rows is not None:
        # The factor is nearly all of its size, and follows from the rows in a fraction of a second.
        arrays |= nested("rows", dump_rows(posterior.rows)) | {"variance_factor": None}
    if isinstance(hyper.input_map, InputWarping):
        arrays |= nested("bends", hyper.input_map.splines.arrays)
    if curves := hyper.noise_curves:
        arrays |= nested("noise_curves", curves.splines.arrays | {"weights": curves.weights})
    if hyper.terms:
        arrays["terms.scales"] = hyper.terms.scales
        for basis in hyper.terms.bases:
            arrays |= nested(f"terms.{basis.kind}", basis.arrays)
    if hyper.signal_variance:
        fields["fitted_variance"] = hyper.signal_variance
    return State(fields, {name: array for name, array in arrays.items() if array is not None})


def parameters(inputs: InputScaling, posterior: Posterior, c: float) -> dict[str, Any]:
    predictor, hyper = posterior.predictor, posterior.predictor.hyper
    input_map, terms, curves = hyper.input_map, hyper.terms, hyper.noise_curves
    weights, bends = input_map.weights, None
    if isinstance(input_map, InputWarping):
        weights, direct, by_spline = np.split(weights, [input_map.n_inputs, 2 * input_map.n_inputs])
        bends = {"own": direct, "ramps": basis_parameters(input_map.splines, by_spline)}
    locations = input_map.invert(hyper.pseudo_inputs) if inputs.basis is None else None
    blocks = zip(terms.bases, terms.blocks_by_basis, strict=True) if terms else ()
    return {
        "objective": posterior.objective,
        "kernel": hyper.kernel.name,
        "inputs": {name: getattr(inputs, name) for name in (*_SCALING, "codes")}
        | {"pca_basis": inputs.basis},
        "length_scales": 1.0 / weights if weights.ndim == 1 else None,
        "projection": None if weights.ndim == 1 else weights,
        "pseudo_inputs": hyper.pseudo_inputs,
        "pseudo_input_locations": None if locations is None else inputs.restore(locations),
        "pseudo_input_variances": None if hyper.pseudo_noise is None else c * hyper.pseudo_noise,
        "noise_variance": c * hyper.noise,
        "mean_weights": predictor.mean_weights,
        "log_noise_weights": predictor.log_noise_weights,
        "variance_factor": predictor.variance_factor,
        "terms": [basis_parameters(basis, terms.scales[js]) for basis, js in blocks if terms],
        "row_terms": predictor.phi,
        "bends": bends,
        "noise_curves": basis_parameters(curves.splines, curves.weights) if curves else None,
    }


def basis_parameters(basis: Basis, weights: Array) -> dict[str, Any]:
    fields = {name: array for name, array in basis.arrays.items() if name != "inputs"}
    return {"kind": basis.kind, "inputs": basis.inputs, "fields": fields, "weights": weights}


def load(fields: Fields, arrays: StoredArrays, n_inputs: int) -> tuple[InputScaling, Posterior]:
    inputs = _load_inputs(arrays, n_inputs)
    hyper = _load_hyperparameters(fields, arrays, inputs)
    return inputs, _load_posterior(fields, arrays, hyper, inputs)


def load_basis(kind: type[_Basis], arrays: StoredArrays, n_inputs: int) -> _Basis:
    size = len(arrays.indices("inputs", None, n_inputs))
    require(size <= _MOST_FUNCTIONS, f"it has more than {_MOST_FUNCTIONS} terms of one kind")
    values: Arrays = {
        name: arrays.indices(name, size, n_inputs)
        if name in ("inputs", "others", "codes")
        else arrays.floats(name, size, least=1 / LARGEST_FACTOR if name in _DIVISORS else -np.inf)
        for name in (field.name for field in dataclasses.fields(kind))
    }
    basis = kind(**values)
    if isinstance(basis, RandomEffects):
        in_turn = (basis.level == MISSING) | (np.diff(basis.level, prepend=np.nan) == 1)
        require(bool(in_turn.all()), "a block's `level` does not count up from a missing one")
    return basis


def _load_terms(arrays: StoredArrays, n_inputs: int) -> BasisExpansion:
    """Load the basis functions, whose scales are in the order of `BASES`."""
    bases = tuple(
        load_basis(kind, arrays.within(name), n_inputs)
        for name, kind in BASES.items()
        if f"{name}.inputs" in arrays
    )
    require(bool(bases) and all(map(len, bases)), "its terms have `scales` and no functions")
    blocks = sum(int(basis.blocks[-1]) + 1 for basis in bases)
    return BasisExpansion(bases, arrays.floats("scales", blocks, least=1 / LARGEST_FACTOR))


def _load_hyperparameters(
    fields: Fields, arrays: StoredArrays, inputs: InputScaling
) -> Hyperparameters:
    D = G = inputs.n_outputs - len(inputs.codes)
    input_map: InputMap
    if "bends.inputs" in arrays:
        splines = load_basis(LinearSplines, arrays.within("bends"), D)
        input_map = InputWarping(
            arrays.floats("map_weights", 2 * D + len(splines), least=1e-40), splines
        )
    elif arrays.raw("map_weights").ndim == 1:
        input_map = Scales(arrays.floats("map_weights", D))
    else:
        input_map = Projection(arrays.floats("map_weights", None, D))
        G = len(input_map.weights)
    curves = None
    if "noise_curves.weights" in arrays:
        splines = load_basis(LinearSplines, arrays.within("noise_curves"), D)
        curves = NoiseCurves(splines, arrays.floats("noise_curves.weights", len(splines)))
    Z = arrays.floats("pseudo_inputs", None, G, bound=1e70)
    return Hyperparameters(
        KERNELS[fields["kernel"]],
        input_map,
        Z,
        positive(fields, "relative_noise"),
        arrays.floats("pseudo_noise", len(Z), least=0.0) if "pseudo_noise" in arrays else None,
        arrays.floats("noise_weights", len(Z)) if "noise_weights" in arrays else None,
        _load_terms(arrays.within("terms"), inputs.n_outputs) if "terms.scales" in arrays else None,
        curves,
        positive(fields, "fitted_variance") if "fitted_variance" in fields else None,
    )


def _load_posterior(
    fields: Fields, arrays: StoredArrays, hyper: Hyperparameters, inputs: InputScaling
) -> Posterior:
    objective, M, terms = fields["objective"], len(hyper.pseudo_inputs), hyper.terms
    require(objective in ("fitc", "vfe", None), f"the objective {objective!r} is unknown")
    size = M + len(terms) if terms and objective else M
    weights = arrays.floats("mean_weights", size), arrays.floats("log_noise_weights", M)
    if not objective and (terms or "rows.y" in arrays):
        require(M <= MOST_EXACT_ROWS, f"an exact member keeps over {MOST_EXACT_ROWS} rows")
        rows = arrays.within("rows").rows(inputs.n_outputs, M)
        try:
            factored = ExactPosterior.prior(hyper).conditioned(rows).predictor
        except np.linalg.LinAlgError:
            raise invalid("an exact member's covariance is not positive definite") from None
        return ExactPosterior(
            Predictor(hyper, *weights, factored.variance_factor, factored.phi), rows
        )
    predictor = Predictor(hyper, *weights, arrays.lower_triangle("variance_factor", size))
    if not objective:
        return ExactPosterior(predictor)
    gram, b = arrays.lower_triangle("gram", size), arrays.floats("b", size)
    return SparsePosterior(objective, gram, b, predictor)


def _load_inputs(arrays: StoredArrays, n_inputs: int) -> InputScaling:
    used = arrays.raw("used")
    require(
        used.dtype.kind == "i"
        and used.ndim == 1
        and used.size > 0
        and np.array_equal(used, np.intersect1d(used, np.arange(n_inputs))),
        "`used` is not an ascending list of inputs",
    )
    D = len(used)
    codes = arrays.indices("codes", None, n_inputs) if "codes" in arrays else used[:0]
    require(not (codes.size and "basis" in arrays), "`codes` cannot go with a `basis`")
    return InputScaling(
        used.astype(np.intp),
        arrays.floats("warp_origin", D, bound=np.inf),
        arrays.floats("warp_width", D, least=0.0, bound=np.inf),
        arrays.floats("center", D, bound=np.inf),
        arrays.floats("spread", D, least=5e-324, bound=np.inf),
        arrays.floats("basis", None, D) if "basis" in arrays else None,
        codes.astype(np.intp),
    )
