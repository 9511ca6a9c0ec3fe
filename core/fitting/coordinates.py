"""Hyperparameters as the unconstrained, evenly scaled vector that L-BFGS-B moves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.fitting.priors import NOISE_FLOOR, Priors
from core.gp.hyperparameters import Gradient, Hyperparameters
from core.gp.input_maps import Projection
from core.numerics.arrays import Array

_LARGEST_LOG = 30.0


@dataclass(frozen=True)
class Point:
    """Hyperparameters, and the rows [M, D] that their pseudo-inputs are tied to.

    A pseudo-input is optimised as an offset from its anchor's image, so it travels with the data
    when the input map changes. Otherwise every change of scale would have to be matched by M moves.
    """

    hyper: Hyperparameters
    anchors: Array


@dataclass(frozen=True)
class _Group:
    """One field of the hyperparameters."""

    start: Array  # after the logarithm, if `positive`
    positive: bool
    step: float  # a change that matters about as much as a unit change in the other groups


class Coordinates:
    """The zero vector stands for the starting point."""

    def __init__(self, start: Point, priors: Priors, *, movable: bool) -> None:
        hyper, M = start.hyper, len(start.anchors)
        weights = hyper.input_map.weights
        excess_noise = max(hyper.noise - NOISE_FLOOR, NOISE_FLOOR)
        groups = {"noise": _Group(np.log([excess_noise]), True, step=1.0)}
        if not isinstance(hyper.input_map, Projection):
            groups["map_weights"] = _Group(np.log(weights), True, step=1.0)
        else:
            groups["map_weights"] = _Group(weights, False, step=0.15)
        if movable:
            offsets = hyper.pseudo_inputs - hyper.input_map.apply(start.anchors)
            step = 0.5 * math.sqrt(M / 32)  # the more there are, the fewer rows each one moves
            groups["pseudo_inputs"] = _Group(offsets, False, step)
        if (h := hyper.pseudo_noise) is not None:
            groups["pseudo_noise"] = _Group(np.log(h), True, step=3.0)
        if (s := hyper.noise_weights) is not None:
            groups["noise_weights"] = _Group(s, False, step=6.0)
        if hyper.terms:
            groups["term_scales"] = _Group(np.log(hyper.terms.scales), True, step=3.0)
        if hyper.noise_curves:
            groups["noise_curves"] = _Group(hyper.noise_curves.weights, False, step=1.0)
        if c := hyper.signal_variance:
            groups["signal_variance"] = _Group(np.log([c]), True, step=1.0)
        self._start, self._groups, self._priors = start, groups, priors
        self.anchors = start.anchors
        ends = np.cumsum([group.start.size for group in groups.values()])
        self._slices = [slice(*span) for span in zip([0, *ends], ends, strict=False)]
        self.size = int(ends[-1])

    def hyperparameters(self, vector: Array) -> Hyperparameters:
        values = {name: value for name, _, _, value in self._unpack(vector)}
        hyper, curves = self._start.hyper, self._start.hyper.noise_curves
        input_map = replace(hyper.input_map, weights=values["map_weights"])
        return Hyperparameters(
            hyper.kernel,
            input_map,
            input_map.apply(self._start.anchors) + values.get("pseudo_inputs", 0.0),
            NOISE_FLOOR + float(values["noise"][0]),
            values.get("pseudo_noise"),
            values.get("noise_weights"),
            replace(hyper.terms, scales=values["term_scales"]) if hyper.terms else None,
            replace(curves, weights=values["noise_curves"]) if curves else None,
            float(values["signal_variance"][0]) if hyper.signal_variance else None,
        )

    def pull_back(self, vector: Array, gradient: Gradient) -> tuple[float, Array]:
        """The negative log prior, and the gradient of it and the objective by the vector."""
        unpacked = self._unpack(vector)
        weights = next(value for name, _, _, value in unpacked if name == "map_weights")
        input_map = replace(self._start.hyper.input_map, weights=weights)
        through_anchors = input_map.weight_gradient(self._start.anchors, gradient.pseudo_inputs)
        gradient = gradient._replace(map_weights=gradient.map_weights + through_anchors)
        penalty, parts = 0.0, []
        for name, group, free, value in unpacked:
            slope = getattr(gradient, name) * (value if group.positive else 1.0)
            if name in self._priors:
                mean, sd = self._priors[name]
                z = (free - mean) / sd
                penalty += 0.5 * float(np.vdot(z, z))
                slope = slope + z / sd
            parts.append(group.step * slope.ravel())
        return penalty, np.concatenate(parts)

    def _unpack(self, vector: Array) -> list[tuple[str, _Group, Array, Array]]:
        """Each group's unconstrained and actual values."""
        unpacked = []
        for (name, group), span in zip(self._groups.items(), self._slices, strict=True):
            free = group.start + group.step * vector[span].reshape(group.start.shape)
            value = np.exp(free.clip(-_LARGEST_LOG, _LARGEST_LOG)) if group.positive else free
            unpacked.append((name, group, free, value))
        return unpacked
