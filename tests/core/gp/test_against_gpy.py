import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.data.rows import Rows
from core.gp.hyperparameters import JITTER
from core.gp.sparse import SparseObjective
from tests.core.cases import random_point, wavy_rows

# GPy leaves files open on import.
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("objective", ["fitc", "vfe"])
@pytest.mark.parametrize(
    ("kernel", "gpy_kernel"), [("rbf", "RBF"), ("matern32", "Matern32"), ("matern52", "Matern52")]
)
def test_objective_gradient_and_predictions_match_gpy(objective, kernel, gpy_kernel):
    import GPy

    X, y = wavy_rows()
    X_new, _ = wavy_rows(9, seed=5)
    point = random_point(kernel)
    scales = point.hyper.input_map.weights
    ours = SparseObjective(Rows(X, y), point.hyper, objective)(point.hyper)
    c = ours.signal_variance

    methods = GPy.inference.latent_function_inference
    inference = methods.FITC() if objective == "fitc" else methods.VarDTC()
    inference.const_jitter = c * JITTER
    theirs = GPy.core.SparseGP(
        X,
        y[:, None],
        point.anchors,
        getattr(GPy.kern, gpy_kernel)(3, variance=c, lengthscale=1 / scales, ARD=True),
        GPy.likelihoods.Gaussian(variance=c * point.hyper.noise),
        inference_method=inference,
    )

    assert ours.value == pytest.approx(-np.asarray(theirs.log_likelihood()).item(), rel=1e-8)
    assert_allclose(ours.gradient.pseudo_inputs * scales, -theirs.Z.gradient, atol=1e-6)
    assert_allclose(ours.gradient.noise, -c * theirs.likelihood.variance.gradient, rtol=1e-6)
    f = ours.posterior().predictor.moments(X_new).scaled(c)
    assert_allclose([f.mean, f.latent + f.noise], np.squeeze(theirs.predict(X_new)), atol=1e-7)
