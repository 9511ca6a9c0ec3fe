"""Small problems, and the paper's equations written densely, as an oracle."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.data.rows import MISSING, UNSEEN, Input, Rows
from core.fitting import knots
from core.fitting.coordinates import Point
from core.gp.bases import BASES, Products, RandomEffects, RandomSlopes
from core.gp.expansion import BasisExpansion, NoiseCurves
from core.gp.hyperparameters import JITTER, Hyperparameters
from core.gp.input_maps import Projection, Scales
from core.gp.kernels import KERNELS
from core.model.scores import RowScores

every_combination = pytest.mark.parametrize(
    ("objective", "kernel", "projected", "hs", "noise_function"),
    list(product(["fitc", "vfe"], KERNELS, [False, True], [False, True], [False, True])),
)


def score(prediction, y):
    return RowScores.of(prediction, y).summary()


def wavy_rows(n=60, inputs=3, seed=0, noise=0.2):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, inputs))
    return X, np.sin(2 * X[:, 0]) + 0.5 * X[:, -1] + noise * rng.normal(size=n)


def random_point(kernel="rbf", projected=False, hs=False, noise_function=False, M=7, D=3):
    rng = np.random.default_rng(1)
    input_map = Projection(rng.normal(size=(2, D))) if projected else Scales(rng.uniform(0.5, 1, D))
    anchors = rng.normal(size=(M, D))
    hyper = Hyperparameters(
        KERNELS[kernel],
        input_map,
        input_map.apply(anchors),
        noise=0.15,
        pseudo_noise=rng.uniform(0.01, 0.5, M) if hs else None,
        noise_weights=rng.normal(size=M) if noise_function else None,
    )
    return Point(hyper, anchors)


every_basis = pytest.mark.parametrize(
    "kinds", [*([kind] for kind in BASES), list(BASES)], ids="+".join
)


def levelled_rows(n=60, seed=0):
    """Three numbers and a code. Levels 0 to 2 will get random effects, and the others none."""
    X, y = wavy_rows(n, seed=seed)
    codes = np.resize([0, 1, 3, 2, MISSING, 3, UNSEEN, 0, 4], n)
    described = (Input(0), Input(1), Input(2), Input(3, "level"))
    return Rows(np.column_stack([X, codes]), y + 0.3 * codes * X[:, 1], described)


def with_basis_functions(point, kinds):
    """The point with basis functions of these kinds, input warping and noise curves."""
    rng, X = np.random.default_rng(3), levelled_rows().X
    lines, level = knots.lines(X, [0, 1], wary=True), np.arange(MISSING, 3.0)
    codes, pairs = np.full(4, 3), lines.taking(np.repeat([0, 1], 4)).arrays
    bases = {
        "slope": lines,
        "curve": knots.splines(X, [0, 2], 4),
        "product": Products(np.array([0, 0, 1]), np.array([0, 2, 2])),
        "level": RandomEffects(codes, codes, level),
        "level_slope": RandomSlopes(codes=np.tile(codes, 2), level=np.tile(level, 2), **pairs),
    }
    chosen = tuple(bases[kind] for kind in kinds)
    scales = rng.uniform(0.3, 1.0, sum(basis.blocks[-1] + 1 for basis in chosen))
    input_map = knots.warping(X, point.hyper.input_map.weights, 3)
    hyper = replace(
        point.hyper,
        input_map=input_map,
        pseudo_inputs=input_map.apply(point.anchors),
        terms=BasisExpansion(chosen, scales),
        noise_curves=NoiseCurves(knots.splines(X, [1, 2], 2), 0.3 * rng.normal(size=4)),
    )
    return Point(hyper, point.anchors)


def dense(hyper, c, objective, X, y, X_new):
    """Eqs. 4–6 and 10 with N×N matrices: the objective, and the new rows' mean and covariance."""
    Z, U, U_new = hyper.pseudo_inputs, hyper.input_map.apply(X), hyper.input_map.apply(X_new)

    def K(first, second):
        return c * hyper.kernel.between(first, second)[0]

    h = 0.0 if hyper.pseudo_noise is None else hyper.pseudo_noise
    K_M = K(Z, Z) + c * (h + JITTER) * np.eye(len(Z))

    def noise(points):
        s = np.zeros(len(Z)) if hyper.noise_weights is None else hyper.noise_weights
        v = np.linalg.solve(np.linalg.cholesky(K_M), K(Z, points))
        return c * hyper.noise * np.exp(s @ v / np.sqrt(c))

    low_rank = K(U, Z) @ np.linalg.solve(K_M, K(Z, U))
    lam = c - low_rank.diagonal()
    d = noise(U) + (lam if objective == "fitc" else 0.0)
    C = low_rank + np.diag(d)
    value = 0.5 * (np.linalg.slogdet(2 * np.pi * C)[1] + y @ np.linalg.solve(C, y))
    if objective == "vfe":
        value += 0.5 * np.sum(lam / d)
    Q_inv = np.linalg.inv(K_M + K(Z, U) @ (K(U, Z) / d[:, None]))
    mean = K(U_new, Z) @ Q_inv @ K(Z, U) @ (y / d)
    covariance = K(U_new, U_new) - K(U_new, Z) @ (np.linalg.inv(K_M) - Q_inv) @ K(Z, U_new)
    return value, mean, covariance + np.diag(noise(U_new))


def central_differences(function, at, step=1e-6):
    """The derivative by each entry along the last axis of `at`, stacked along a last axis."""
    steps = step * np.eye(at.shape[-1])
    return np.stack([(function(at + s) - function(at - s)) / (2 * step) for s in steps], axis=-1)


def assert_gradient_is_right(objective, coordinates):
    def loss(vector):
        evaluation = objective(coordinates.hyperparameters(vector))
        penalty, gradient = coordinates.pull_back(vector, evaluation.gradient)
        return evaluation.value + penalty, gradient

    at = 0.1 * np.random.default_rng(2).normal(size=coordinates.size)
    assert_allclose(
        loss(at)[1], central_differences(lambda v: loss(v)[0], at), rtol=1e-5, atol=1e-5
    )
