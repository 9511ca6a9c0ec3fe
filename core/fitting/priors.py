"""Gaussian priors on the hyperparameters, or on the logarithms of the positive ones."""

import math
from collections.abc import Mapping

import numpy as np

from core.fitting.knots import usual_warping
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import InputWarping, Projection
from core.numerics.arrays import Array

NOISE_FLOOR = 1e-8
_STIFFNESS = 1.8  # in the logarithm of a length scale, for a fit that is to be nearly linear

Prior = tuple[Array | float, Array | float]  # a mean and a standard deviation
Priors = Mapping[str, Prior]  # by the fields of `Gradient`


def weak(hyper: Hyperparameters) -> Priors:
    """Priors that only keep a fit from running away, since held-out rows stop and judge it."""
    return {
        "noise": (-2.3, 4.0),
        "map_weights": _on_the_map(hyper, 2.0),
        "pseudo_inputs": (0.0, 3.0),
        "pseudo_noise": (-4.0, 3.0),
        "noise_weights": (0.0, 1.5),
        "term_scales": (-1.5, 3.0),
    }


def firm(hyper: Hyperparameters, *, noise_free: bool = False, stiff: bool = False) -> Priors:
    """Priors for an exact fit that runs to its end, however few its rows."""
    noise = (math.log(NOISE_FLOOR), 1.0) if noise_free else (-2.3, 3.0)
    priors = {"noise": noise, "map_weights": _on_the_map(hyper, 0.9, _STIFFNESS * stiff)}
    if hyper.terms:
        priors["term_scales"] = (
            math.log((0.5 + stiff) / len(hyper.terms.scales) ** 0.5),
            1.1 - 0.4 * stiff,
        )
    if curves := hyper.noise_curves:
        # The curves share one allowance. With few of them, the rows can pin down a bolder one.
        count = len(set(curves.splines.inputs))
        priors["noise_curves"] = (0.0, max(3.0 / count, 1.0) / count**0.5)
    return priors


def _on_the_map(hyper: Hyperparameters, sd: float, smoother: float = 0.0) -> Prior:
    """Typical rows are about one length scale apart, however many inputs there are."""
    input_map, D = hyper.input_map, hyper.input_map.n_inputs
    if isinstance(input_map, Projection):
        return 0.0, 1.0
    typical = -smoother - 0.5 * math.log(4 * D)
    if not isinstance(input_map, InputWarping):
        return typical, sd
    bends = np.log(usual_warping(input_map.splines, D))
    return np.pad(bends, (D, 0), constant_values=typical), np.repeat([sd, 0.8], [D, len(bends)])
