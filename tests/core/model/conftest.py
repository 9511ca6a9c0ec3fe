from dataclasses import replace

import numpy as np
import pytest

from core.gp.exact import ExactPosterior
from core.gp.sparse import SparsePosterior
from core.model.member import Member
from core.model.trained import Model
from core.rows import Rows
from core.scaling.inputs import InputScaling
from core.scaling.targets import AsinhTarget, LogTarget, TargetScaling
from tests.core.cases import random_point, wavy_rows


@pytest.fixture
def rows():
    """Inputs in odd units, one of them skewed, and a positive target."""
    X, y = wavy_rows(200)
    return np.column_stack([5 + 3 * X[:, 0], np.exp(X[:, 1]), X[:, 2]]), 20 * np.exp(0.4 * y)


@pytest.fixture(params=["plain", "log", "asinh", "pca", "exact", "mixture"])
def prior_model(request, rows):
    """Each kind of model, at fixed hyperparameters and before it has seen a row."""
    X, y = rows
    plain, warped = InputScaling.fit(X), InputScaling.fit(X, warp=True)
    assert warped.warped.tolist() == [1]
    identity = TargetScaling.fit(y)

    def sparse(inputs, target, objective, **switches):
        posterior = SparsePosterior.prior(random_point(**switches).hyper, objective)
        return Member(1.0, inputs, target, 0.8, posterior)

    kinds = {
        "plain": sparse(plain, identity, "fitc", hs=True),
        "log": sparse(plain, LogTarget.fit(y, -2.0), "vfe", projected=True, noise_function=True),
        "asinh": sparse(warped, AsinhTarget.fit(y, 12.0, 5.0), "fitc", kernel="matern32"),
        "pca": sparse(plain.with_principal_directions(X, 2), identity, "fitc", D=2),
        "exact": Member(1.0, plain, identity, 0.8, ExactPosterior.prior(random_point().hyper)),
    }
    shares = {"plain": 0.5, "log": 0.3, "asinh": 0.2} if request.param == "mixture" else {}
    members = [replace(kinds[k], weight=w) for k, w in (shares or {request.param: 1.0}).items()]
    return Model(tuple(members), X.min(axis=0), X.max(axis=0), 0)


@pytest.fixture
def model(prior_model, rows):
    return prior_model.append(Rows(*rows))
