"""Small problems, and the paper's equations written densely, as an oracle."""

from itertools import product

import numpy as np
import pytest

from core.gp.hyperparameters import JITTER, Hyperparameters
from core.gp.input_maps import Projection, Scales
from core.gp.kernels import KERNELS
from core.search.coordinates import Point

every_combination = pytest.mark.parametrize(
    ("objective", "kernel", "projected", "hs", "noise_function"),
    list(product(["fitc", "vfe"], KERNELS, [False, True], [False, True], [False, True])),
)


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
