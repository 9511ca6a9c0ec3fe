"""What held-out rows chose: one search, or with spikes one for each gate and one for the rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from core.data.rows import Rows
from core.data.splits import Split
from core.model.crps import RoughCrps
from core.model.distribution import Distribution, Prediction
from core.model.hurdle import Link, Spiked, on_spike
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.search.candidates import Fitter
from core.search.problem import Problem
from core.search.trials import Choice

_LEAST_UNEXPLAINED = 0.15  # of the variance: with less, the bound alone makes the spike
_LEEWAY = 1.01  # in CRPS, for parts: they give the spike its right chance, which CRPS hardly sees
_FEWEST_IN_A_SPLIT = 2


class Searched(NamedTuple):
    fitter: Fitter
    choices: list[Choice]

    def predict(self, asked: Sequence[Rows]) -> Prediction:
        """Some rows for each split, in turn, from the fits on that split."""
        problem, held_out = self.fitter.problem, self.fitter.held_out
        is_known = problem.rows.noise_sd is not None
        noise_sd = np.concatenate([rows.part("noise_sd") for rows in asked]) if is_known else None
        components = []
        for choice in self.choices:
            structure, pairs = (
                choice.candidate.structure,
                zip(choice.candidate.fits, asked, strict=True),
            )
            f = Moments.joined(
                fit.moments(problem.scaled(structure, rows.X)) for fit, rows in pairs
            )
            components.append(held_out.component(choice, f, noise_sd))
        return Prediction(components)


class Gate(NamedTuple):
    value: float
    searched: Searched
    link: Link


@dataclass(frozen=True)
class Design:
    whole: Fitter  # the first search, which had all the rows
    rest: Searched
    gates: tuple[Gate, ...] = ()  # in the order of `Model.spikes`

    def predict(self, asked: Sequence[Rows]) -> Distribution:
        """As `Searched.predict`."""
        prediction: Distribution = self.rest.predict(asked)
        for value, searched, link in self.gates:
            h = searched.predict(asked)
            prediction = Spiked(value, link, h.mean, h.latent_variance, prediction)
        return prediction


def with_spikes(
    plain: Searched, spikes: Sequence[float], search: Callable[[Fitter], Searched], until: float
) -> Design:
    """The parts, if they are worth trying and the held-out rows do not refuse them."""
    whole, design = plain.fitter, Design(plain.fitter, plain)
    if not spikes or not whole.monitor.has_time():
        return design
    held_out, problem = whole.held_out, whole.problem
    alone = held_out.prediction(plain.choices)
    if np.mean((held_out.rows.y - alone.mean) ** 2) < _LEAST_UNEXPLAINED * problem.weighted_y.var():
        return design

    def searched(part: Problem, splits: Sequence[Split], left: int) -> Searched:
        whole.monitor.allot(until * (1.0 - left / (len(spikes) + 2)))
        return search(Fitter(part, splits, whole.monitor, whole.threads))

    rows, splits, support, gates = problem.rows, whole.splits, problem.support, list[Gate]()
    options, stream = problem.options, problem.stream
    linear = replace(
        options, noise_function=False, target_transform="none", target_shape="gaussian"
    )
    for place, value in enumerate(spikes):
        off = rows.y != value
        smaller = [split.among(off) for split in splits]
        if (
            min(len(side) for split in smaller for side in split) < _FEWEST_IN_A_SPLIT
            or not np.ptp(rows.X[off], axis=0).any()
        ):
            return design
        marked = stream.mapped(partial(on_spike, value=value)) if stream else None
        question = Problem(on_spike(rows, value), linear, is_gate=True, stream=marked)
        gate = searched(question, splits, len(spikes) - place)
        gates.insert(0, Gate(value, gate, _fit_link(gate)))
        rows, splits = rows[off], smaller
        stream = stream.filtered(partial(_off_spike, value)) if stream else None
        if support.whole:
            low, high = support.low + (value == support.low), support.high - (value == support.high)
            support = replace(support, low=low, high=high)
    rest = Problem(rows, options, support, problem.copied, stream=stream)
    parts = Design(whole, searched(rest, splits, 0), tuple(gates))
    in_parts = parts.predict([problem.rows[which] for which in held_out.by_split])
    crps = RoughCrps(alone, held_out.rows.y)
    is_better = np.sum(crps.gaps(in_parts) ** 2) < _LEEWAY * np.sum(crps.gaps(alone) ** 2)
    return parts if is_better else design


def _off_spike(value: float, rows: Rows) -> Rows:
    return rows[rows.y != value]


def _fit_link(gate: Searched) -> Link:
    """By the log loss of the held-out rows, and a prior that h is about the chance itself."""
    held_out = gate.fitter.held_out
    h, is_on = held_out.prediction(gate.choices), held_out.rows.y == 1.0
    mean, doubt, floor = h.mean, h.latent_variance, 0.2 / len(gate.fitter.problem.rows)

    def link(free: Array) -> Link:
        slope = math.exp(free[1])
        return Link(
            0.5 + float(0.3 * free[0] - 0.5 * slope), slope, 0.15 * math.exp(free[2]), floor
        )

    def loss(free: Array) -> float:
        chance = link(free).chance(mean, doubt)
        prior = 0.5 * float(free**2 @ [1.0, 8.0, 1.0]) / held_out.independent
        return prior - float(np.log(np.where(is_on, chance, 1.0 - chance)).mean())

    return link(minimize(loss, np.zeros(3), method="L-BFGS-B", bounds=[(-5.0, 5.0)] * 3).x)
