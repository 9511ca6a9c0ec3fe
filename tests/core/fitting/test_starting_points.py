import numpy as np
from numpy.testing import assert_array_equal

from core.data.rows import Rows
from core.fitting.coordinates import Point
from core.fitting.starting_points import thinned
from core.gp.hyperparameters import Hyperparameters
from core.gp.input_maps import Scales
from core.gp.kernels import KERNELS
from core.gp.sparse import SparsePosterior


def test_thinning_drops_the_pseudo_inputs_that_the_mean_does_not_need():
    x = np.linspace(-6, 6, 300)[:, None]
    Z = np.array([[-4.0], [0.0], [0.05], [4.0], [30.0], [-2.0]])
    hyper = Hyperparameters(KERNELS["rbf"], Scales(np.ones(1)), Z, 0.01, 1e-6 * np.arange(1, 7))
    target = np.exp(-0.5 * (x - [-4.0, 0.0, 4.0]) ** 2) @ [1.0, 2.0, -1.0]
    predictor = SparsePosterior.prior(hyper, "vfe").conditioned(Rows(x, target)).predictor

    thin = thinned(Point(hyper, Z), predictor, 3)

    assert thin.anchors.ravel().tolist() == thin.hyper.pseudo_inputs.ravel().tolist() == [-4, 0, 4]
    assert_array_equal(thin.hyper.pseudo_noise, hyper.pseudo_noise[[0, 1, 3]])
