from dataclasses import replace

import numpy as np
import pytest

from core.components.gp.component import GaussianProcess
from core.components.neighbours.component import NeighbourGP
from core.components.neighbours.kriging import Kriging, KrigingSettings, VarianceModel
from core.components.neighbours.metric import Metric
from core.components.neighbours.neighbourhood import NeighbourKernel
from core.data.input_scaling import InputScaling
from core.data.query import imputation_samples
from core.data.rows import Rows
from core.fitting import knots
from core.gp.bases import BASES
from core.gp.exact import ExactPosterior
from core.gp.sparse import SparsePosterior
from core.likelihoods.gaussian import Gaussian
from core.likelihoods.gaussian_mixture import ErrorShape, GaussianMixture
from core.likelihoods.support import Support
from core.likelihoods.transforms import AsinhTransform, LogTransform, Transform
from core.model.hurdle import Link, PointMass
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.trained import Model
from tests.core.cases import levelled_rows, random_point, wavy_rows, with_basis_functions


@pytest.fixture
def rows():
    """Inputs in odd units, one of them skewed, the code of a level, and a positive target."""
    X, y = wavy_rows(200)
    X = np.column_stack([5 + 3 * X[:, 0], np.exp(X[:, 1]), X[:, 2], levelled_rows(200).X[:, 3]])
    X[150:170] = X[:20]  # replicates, which share a site
    return X, 20 * np.exp(0.4 * y)


def gp_member(inputs, transform, posterior):
    return Member(GaussianProcess(inputs, posterior), Gaussian(transform), 0.8)


def with_neighbours(member, rows):
    """It starts with two rows that the fit has not seen, since it cannot be empty."""
    gp = member.process
    kept = gp.inputs.standardised(member.likelihood.working_rows(Rows(*rows)[:2]))
    splines = knots.splines(levelled_rows().X, [0, 2], 3)
    shell = Metric(np.arange(3), splines, np.array([3]), np.zeros(0))
    matrix = 0.3 * np.random.default_rng(0).normal(size=(4, shell.n_features))
    spread = VarianceModel(0.05, 0.9, 1.3, confidence=8.0, least_share=0.15, least_explained=0.45)
    settings = KrigingSettings(
        replace(shell, matrix=matrix), NeighbourKernel(0.5, 0.4, 0.7), 12, spread
    )
    return replace(member, process=NeighbourGP(gp, Kriging(settings, kept, gp.predictor)))


PAPERS = ["plain", "log", "asinh", "pca", "exact", "mixture"]
MIXTURES = {
    "mixture": {"plain": 0.5, "log": 0.3, "asinh": 0.2},
    "auto mixture": {"bases": 0.3, "exact bases": 0.3, "neighbours": 0.4},
}


@pytest.fixture(params=[*PAPERS, "bases", "exact bases", "neighbours", "auto mixture"])
def prior_model(request, rows):
    """Each kind of model, at fixed hyperparameters and before it has seen a row."""
    X, y = rows
    plain, warped = InputScaling.fit(X, without=[3]), InputScaling.fit(X, warp=True, without=[3])
    assert warped.warped.tolist() == [1]
    coded, rich = (
        replace(plain, codes=np.array([3])),
        with_basis_functions(random_point(), BASES).hyper,
    )
    spanned = replace(AsinhTransform.fit(y, 12.0, 5.0), span=(-0.8, 0.1))
    identity = Transform.fit(y)

    def sparse(inputs, target, objective, **switches):
        posterior = SparsePosterior.prior(random_point(**switches).hyper, objective)
        return gp_member(inputs, target, posterior)

    kinds = {
        "plain": sparse(plain, identity, "fitc", hs=True),
        "log": sparse(plain, LogTransform.fit(y, -2.0), "vfe", projected=True, noise_function=True),
        "asinh": sparse(warped, AsinhTransform.fit(y, 12.0, 5.0), "fitc", kernel="matern32"),
        "pca": sparse(plain.with_principal_directions(X, 2), identity, "fitc", D=2),
        "exact": gp_member(plain, identity, ExactPosterior.prior(random_point().hyper)),
        "bases": gp_member(coded, spanned, SparsePosterior.prior(rich, "fitc")),
        "exact bases": gp_member(coded, identity, ExactPosterior.prior(rich, Rows(X[:0], y[:0]))),
        "neighbours": with_neighbours(sparse(coded, identity, "vfe", noise_function=True), rows),
    }
    shares = MIXTURES.get(request.param, {request.param: 1.0})
    members = [replace(kinds[k], weight=w) for k, w in shares.items()]
    return Model(tuple(members), X.min(axis=0), X.max(axis=0), 0)


@pytest.fixture
def model(prior_model, rows):
    return prior_model.append(Rows(*rows))


SKEWED = ErrorShape(*np.array([[0.6, 0.3, 0.1], [-0.4, 0.3, 1.5], [0.6, 0.8, 1.5]]), reach=0.4)


@pytest.fixture(params=["errors", "bounds", "integers", "hurdle", "integer hurdles"])
def shaped(request, rows):
    """A mixture with skewed errors, on each kind of support, and with imputation samples."""
    (X, y), kind = rows, request.param
    support = {"errors": Support(), "integer hurdles": Support(16.0, 27.0, is_integer=True)}.get(
        kind, Support(15.0, 28.0, is_integer=kind == "integers")
    )
    y = y if kind == "errors" else np.clip(np.rint(y) if support.is_integer else y, 15, 28)
    inputs = InputScaling.fit(X, without=[3])

    def member(weight, likelihood, **switches):
        prior = SparsePosterior.prior(random_point(**switches).hyper, "fitc")
        return Member(GaussianProcess(inputs, prior), likelihood, 0.8, weight)

    asinh = AsinhTransform.fit(y, 0.0, 5.0).spanning(y)
    members = (
        member(0.6, GaussianMixture(Transform.fit(y), support, SKEWED), noise_function=True),
        member(0.4, GaussianMixture(asinh, support, SKEWED), kernel="matern52"),
    )
    classifier = Mixture((member(1.0, Gaussian(Transform(center=0.3, spread=0.4))),))
    values = {"hurdle": [15.0], "integer hurdles": [28.0, 15.0]}.get(kind, [])
    masses = tuple(PointMass(value, classifier, Link(-0.1, 1.2, 0.15, 1e-3)) for value in values)
    table = Rows(X, y, levelled_rows().described)
    prior = Model(members, X.min(axis=0), X.max(axis=0), 0, masses, imputation_samples(table))
    return prior.append(table)
