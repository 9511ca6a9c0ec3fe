"""A model's parameters under their released names. Arrays stay arrays until they are written."""

import math
from typing import Any

from core.likelihoods.series_transform import SeriesTransform
from core.model.member import Member
from core.model.trained import Model

_EMPTY = "pseudo_inputs mean_weights log_noise_weights variance_factor terms"
_NULL = "objective kernel length_scales projection pseudo_input_locations "
_NULL += "pseudo_input_variances row_terms bends noise_curves local errors drift time_series"
_NO_INPUTS = dict.fromkeys(("used", "warp_origin", "warp_width", "center", "spread", "codes"), ())
# What a member has where none of its parts says otherwise.
_ABSENT: dict[str, Any] = dict.fromkeys(_EMPTY.split(), ()) | dict.fromkeys(_NULL.split())
_ABSENT["inputs"] = _NO_INPUTS | {"pca_basis": None}


def describe_parameters(model: Model) -> dict[str, Any]:
    support = model.support
    return {
        "members": [*map(_describe, model.members)],
        "low": support.low if math.isfinite(support.low) else None,
        "high": support.high if math.isfinite(support.high) else None,
        "whole": support.is_integer,
        "spikes": [
            {
                "value": mass.value,
                "link": mass.link._asdict(),
                "members": [*map(_describe, mass.classifier.members)],
            }
            for mass in model.point_masses
        ],
        "stand_ins": model.imputations,
    }


def _describe(member: Member) -> dict[str, Any]:
    transform, c = member.likelihood.transform, member.signal_variance
    target = {
        name: getattr(transform, name) for name in ("origin", "width", "center", "spread", "span")
    }
    target["transform"] = transform.name
    target["largest_variance"] = None if transform.name == "none" else transform.largest_variance
    target["series"] = (
        transform.scales._asdict() if isinstance(transform, SeriesTransform) else None
    )
    described = {
        "weight": member.weight,
        "target": target,
        "signal_variance": c,
        "noise_variance": c,
    }
    described |= _ABSENT | member.likelihood.parameters()
    for component in member.components:
        described |= component.parameters(c)
    return described
