"""The belief that guides a few runs.

A model's search plays safe on few rows: it leaves room for noise, drops an outlier, and falls back
on the mean. That is right for error bars, but would hide the very dip that the runs are to find.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from core.components.gp.component import GaussianProcess
from core.data.input_scaling import InputScaling
from core.data.rows import Input, Rows
from core.fitting import starting_points
from core.fitting.coordinates import Coordinates, Point
from core.fitting.optimizer import Stopping, optimize
from core.gp.exact import ExactObjective
from core.gp.input_maps import Scales
from core.gp.kernels import KERNELS
from core.likelihoods.gaussian import Gaussian
from core.likelihoods.transforms import Transform
from core.model.member import Member
from core.model.trained import Model
from core.options import KernelName

_KERNELS: tuple[KernelName, ...] = ("matern52", "rbf")
_START_NOISES = (1e-4, 0.1)
_STOPPING = Stopping(iterations=50, tolerance=1e-4)
_LEAST_WEIGHT = 0.02
# On the logarithms of the noise's share, and of the inverse length scales of standardised inputs.
_PRIORS = {"noise": (-9.0, 4.0), "map_weights": (-0.7, 0.7)}


def surrogate(model: Model, described: tuple[Input, ...]) -> Model:
    """Plain exact GPs of its runs, weighted by their evidence; or the model, if it has no runs."""
    runs = model.runs
    if not runs or any(given.is_group or given.is_time for given in described):
        return model
    codes = [j for j, given in enumerate(described) if given.kind == "level"]
    inputs, likelihood = InputScaling.fit(runs.X, without=codes), Gaussian(Transform.fit(runs.y))
    fits = []
    for kernel in _KERNELS if inputs.used.size else ():
        tries = []
        for noise in _START_NOISES:
            with suppress(np.linalg.LinAlgError):
                tries.append(_fitted(runs, inputs, likelihood, kernel, noise))
        fits += sorted(tries, key=lambda fit: -fit[1])[:1]
    if not fits:
        return model
    weights = softmax([evidence for _, evidence in fits])
    pairs = zip(fits, weights.tolist(), strict=True)
    members = [replace(member, weight=w) for (member, _), w in pairs if w > _LEAST_WEIGHT]
    return Model((*members,), model.input_low, model.input_high, len(runs))


def _fitted(
    runs: Rows, inputs: InputScaling, likelihood: Gaussian, kernel: KernelName, noise: float
) -> tuple[Member, float]:
    rows = inputs.standardised(likelihood.working_rows(runs))
    point = starting_points.exact(
        rows.X, KERNELS[kernel], Scales(np.full(rows.n_inputs, 0.5)), noise
    )
    if rows.noise_sd is not None:
        point = Point(replace(point.hyper, signal_variance=1.0), point.anchors)
    coordinates = Coordinates(point, _PRIORS, movable=False)
    objective = ExactObjective(rows, point.hyper)
    best = optimize(objective, coordinates, len(rows), _STOPPING, lambda _: True)
    member = Member(GaussianProcess(inputs, best.posterior), likelihood, best.signal_variance)
    return member, -best.penalised
