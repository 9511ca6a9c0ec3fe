"""A model as plain values and named arrays, and back.

This is the numeric part of the model file: a change here needs a new format version. Format 2
only added entries, so one reader serves both.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.data.input_scaling import InputScaling
from core.data.query import IMPUTATIONS
from core.gp.bases import LinearSplines
from core.gp.exact import MOST_KEPT_ROWS, ExactPosterior
from core.gp.expansion import NoiseCurves
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import InputMap, InputWarping, Projection, Scales
from core.gp.kernels import KERNELS
from core.gp.objective import Posterior
from core.gp.predictor import Predictor
from core.gp.sparse import SparsePosterior
from core.likelihoods.support import OPEN
from core.likelihoods.transforms import TRANSFORMS
from core.model.hurdle import Spike
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.stored_drift import dump_drift, load_drift
from core.model.stored_parts import (
    Named,
    dump_local,
    dump_rows,
    dump_terms,
    load_basis,
    load_local,
    load_rows,
    load_terms,
    nested,
)
from core.model.stored_shape import (
    dump_errors,
    dump_support,
    load_errors,
    load_link,
    load_support,
    target_value,
)
from core.model.trained import MOST_RUNS, Model
from core.stored import LARGEST_FACTOR, StoredArrays, invalid, number, require

_MOST_MEMBERS, _MOST_SPIKES = 16, 2


def dump_model(model: Model) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    arrays: dict[str, NDArray[Any]] = {"input_low": model.input_low, "input_high": model.input_high}
    if model.margins is not None:
        arrays["input_margins"] = model.margins
    if model.stand_ins is not None:
        arrays["stand_ins"] = model.stand_ins
    if model.runs:
        arrays |= nested("runs", dump_rows(model.runs))

    def dumped(members: Sequence[Member], prefix: str) -> list[dict[str, Any]]:
        each = [_dump_member(member) for member in members]
        for index, (_, named) in enumerate(each):
            arrays.update(nested(f"{prefix}member{index}", named))
        return [fields for fields, _ in each]

    header = {
        "rows": model.n_rows,
        "kept_rows": model.kept_rows,
        "members": dumped(model.members, ""),
        "support": dump_support(model.support),
        "spikes": [
            {"value": spike.value, "members": dumped(spike.gate.members, f"spike{index}.")}
            | spike.link._asdict()
            for index, spike in enumerate(model.spikes)
        ],
    }
    return header, arrays


def _dump_member(member: Member) -> tuple[dict[str, Any], Named]:
    posterior, predictor = member.posterior, member.posterior.predictor
    hyper, target = predictor.hyper, member.target
    fields: dict[str, Any] = {
        "weight": float(member.weight),
        "objective": posterior.objective if isinstance(posterior, SparsePosterior) else None,
        "kernel": hyper.kernel.name,
        "signal_variance": float(member.signal_variance),
        "relative_noise": float(hyper.noise),
        "target_transform": target.name,
        "target": {name: float(getattr(target, name)) for name, _ in _TARGET_FIELDS},
    }
    named = asdict(member.inputs) | {
        "codes": member.inputs.codes if member.inputs.codes.size else None,
        "target_span": None if target.span is None else np.array(target.span),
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
    elif isinstance(posterior, ExactPosterior) and posterior.rows is not None:
        # The factor is nearly all of its size, and follows from the rows in a fraction of a second.
        named |= nested("rows", dump_rows(posterior.rows)) | {"variance_factor": None}
    if isinstance(hyper.input_map, InputWarping):
        named |= nested("bends", hyper.input_map.splines.arrays)
    if curves := hyper.noise_curves:
        named |= nested("noise_curves", curves.splines.arrays | {"weights": curves.weights})
    if hyper.terms:
        named |= nested("terms", dump_terms(hyper.terms))
    if hyper.signal_variance:
        fields["fitted_variance"] = hyper.signal_variance
    if member.errors:
        named |= nested("errors", dump_errors(member.errors))
    if member.local:
        fields["local"], local = dump_local(member.local)
        named |= nested("local", local)
    if member.drift:
        fields["drift"], drift = dump_drift(member.drift)
        named |= nested("drift", drift)
    return fields, {name: array for name, array in named.items() if array is not None}


def load_model(header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Model:
    """Rebuild a model from values that may come from anywhere."""
    shared = StoredArrays(arrays, "")
    low = shared.floats("input_low", None, bound=np.inf)
    high = shared.floats("input_high", len(low), bound=np.inf)
    try:
        rows, spiked = header["rows"], header.get("spikes", [])
        require(type(rows) is int and 0 < rows < 2**62, "`rows` is not a positive count")
        members = _load_members(header, arrays, "", len(low))
        support = load_support(header["support"]) if "support" in header else OPEN
        require(len(spiked) <= _MOST_SPIKES, f"it has more than {_MOST_SPIKES} spikes")
        spikes = tuple(
            Spike(
                target_value(fields, "value"),
                Mixture(_load_members(fields, arrays, f"spike{index}.", len(low))),
                load_link(fields),
            )
            for index, fields in enumerate(spiked)
        )
        kept = header.get("kept_rows", max(member.kept_rows for member in members))
        require(type(kept) is int and 0 <= kept < 2**62, "`kept_rows` is not a count")
    except (LookupError, TypeError, OverflowError) as error:
        raise invalid(f"its header has a missing or unknown entry ({error})") from error
    require(bool((low <= high).all()), "`input_low` exceeds `input_high`")
    margins = None
    if "input_margins" in shared:
        margins = shared.floats("input_margins", len(low), least=1e-3)
    stand_ins = None
    if "stand_ins" in shared:
        stand_ins = shared.floats("stand_ins", IMPUTATIONS, len(low), bound=np.inf)
    runs = None
    if "runs.y" in shared:
        require(rows <= MOST_RUNS, f"it keeps over {MOST_RUNS} runs")
        runs = load_rows(shared.within("runs"), len(low), rows, bound=np.inf)
    return Model(members, low, high, rows, kept, margins, support, spikes, stand_ins, runs)


def _load_members(
    header: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]], prefix: str, n_inputs: int
) -> tuple[Member, ...]:
    require(0 < len(header["members"]) <= _MOST_MEMBERS, f"it needs 1 to {_MOST_MEMBERS} members")
    members = tuple(
        _load_member(fields, StoredArrays(arrays, f"{prefix}member{index}."), n_inputs)
        for index, fields in enumerate(header["members"])
    )
    require(abs(sum(m.weight for m in members) - 1.0) < 1e-9, "its weights do not sum to 1")
    return members


def _load_member(fields: Mapping[str, Any], arrays: StoredArrays, n_inputs: int) -> Member:
    inputs = _load_inputs(arrays, n_inputs)
    posterior = _load_posterior(
        fields, arrays, _load_hyperparameters(fields, arrays, inputs), inputs
    )
    span = None
    if "target_span" in arrays:
        low, high = arrays.floats("target_span", 2).tolist()
        require(high - low > 1e-6, "`target_span` is empty")
        span = low, high
    origin, width, center, spread = (
        number(fields["target"], name, least, 1e103) for name, least in _TARGET_FIELDS
    )
    require(1e-125 <= width * spread <= 1e106, "the target's scale is extreme")
    local = None
    if "local" in fields:
        local = load_local(fields["local"], arrays.within("local"), inputs, posterior.predictor)
    return Member(
        number(fields, "weight", 1e-12, 1.0),
        inputs,
        TRANSFORMS[fields["target_transform"]](origin, width, center, spread, span),
        number(fields, "signal_variance", 1 / LARGEST_FACTOR, LARGEST_FACTOR),
        posterior,
        local,
        load_errors(arrays.within("errors")) if "errors.shares" in arrays else None,
        load_drift(fields["drift"], arrays.within("drift"), n_inputs)
        if "drift" in fields
        else None,
    )


def _load_hyperparameters(
    fields: Mapping[str, Any], arrays: StoredArrays, inputs: InputScaling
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
        number(fields, "relative_noise", 1 / LARGEST_FACTOR, LARGEST_FACTOR),
        arrays.floats("pseudo_noise", len(Z), least=0.0) if "pseudo_noise" in arrays else None,
        arrays.floats("noise_weights", len(Z)) if "noise_weights" in arrays else None,
        load_terms(arrays.within("terms"), inputs.n_outputs) if "terms.scales" in arrays else None,
        curves,
        number(fields, "fitted_variance", 1 / LARGEST_FACTOR, LARGEST_FACTOR)
        if "fitted_variance" in fields
        else None,
    )


def _load_posterior(
    fields: Mapping[str, Any], arrays: StoredArrays, hyper: Hyperparameters, inputs: InputScaling
) -> Posterior:
    objective, M, terms = fields["objective"], len(hyper.pseudo_inputs), hyper.terms
    require(objective in ("fitc", "vfe", None), f"the objective {objective!r} is unknown")
    size = M + len(terms) if terms and objective else M
    weights = arrays.floats("mean_weights", size), arrays.floats("log_noise_weights", M)
    if not objective and (terms or "rows.y" in arrays):
        require(M <= MOST_KEPT_ROWS, f"an exact member keeps over {MOST_KEPT_ROWS} rows")
        rows = load_rows(arrays.within("rows"), inputs.n_outputs, M)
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


_TARGET_FIELDS = (("origin", -1e103), ("width", 1e-120), ("center", -1e103), ("spread", 1e-120))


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
