import numpy as np
from numpy.testing import assert_allclose

from core.components.neighbours.learning import learn_kriging, with_fitted_spread
from core.components.neighbours.loss import LeftOut, LossScales, MetricParameters
from core.data.rows import Rows
from core.gp.sparse import SparsePosterior
from tests.core.cases import central_differences, levelled_rows, random_point


def test_the_losss_gradient_matches_finite_differences():
    rows, rng = levelled_rows(), np.random.default_rng(0)
    parameters = MetricParameters(rows, rng.normal(size=(5, 4)), sees_mean=True)
    features = parameters.metric().features(rows.X, rng.normal(size=60))
    sites = np.array([rng.permutation(50)[:8] for _ in range(10)])
    counts = rng.integers(0, 3, sites.shape).astype(float)
    residuals, scale = rng.uniform(0.5, 2, (2, 10))
    batch = LeftOut(
        np.arange(50, 60), sites, rng.normal(size=sites.shape), counts, residuals, scale
    )

    def loss(vector):
        parameters.vector[:] = vector
        value, gradient, _ = parameters.loss(features, batch, LossScales(0.7, 1.2))
        return value + parameters.penalty()[0], gradient + parameters.penalty()[1]

    at = parameters.vector + 0.1 * rng.normal(size=len(parameters.vector))
    assert_allclose(loss(at)[1], central_differences(lambda v: loss(v)[0], at), atol=1e-6)


def learned(X, y):
    """On top of a fit that has seen nothing."""
    predictor = SparsePosterior.prior(random_point().hyper, "vfe").predictor
    rng, steps = np.random.default_rng(0), {"steps": 75, "on_step": lambda _: True}
    kriging = learn_kriging(Rows(X, y), predictor, rng, sees_mean=False, **steps)
    return kriging and with_fitted_spread(kriging, predictor, 0.01), predictor


def test_the_metric_learns_which_input_matters():
    X = np.random.default_rng(0).uniform(-2, 2, (2000, 3))
    metric = learned(X, np.sin(6 * X[:, 1]))[0].settings.metric
    lengths = [
        np.linalg.norm(np.diff(metric.apply(np.array([-u, u]), np.zeros(2)), axis=0))
        for u in np.eye(3)
    ]
    assert lengths[1] > 5 * max(lengths[0], lengths[2])


def test_duplicate_rows_of_pure_noise_teach_nothing():
    rng = np.random.default_rng(0)
    assert (
        learned(np.tile(rng.normal(size=(3000, 3)), (2, 1)), np.tile(rng.normal(size=3000), 2))[0]
        is None
    )


def test_replicates_show_their_noise():
    rng = np.random.default_rng(0)
    X, level = np.tile(rng.normal(size=(400, 3)), (4, 1)), np.tile(rng.normal(size=400), 4)
    kriging, predictor = learned(X, level + 0.3 * rng.normal(size=1600))
    f = kriging.moments(X, predictor.moments(X)).scaled(0.01)
    assert np.sqrt(np.mean((f.mean - level) ** 2)) < 0.2
    assert 0.27 < np.sqrt(np.median(f.latent + f.noise)) < 0.4
