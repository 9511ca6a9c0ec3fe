from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from core.components.neighbours import kriging, neighbourhood
from core.components.neighbours.kriging import Kriging, KrigingSettings, VarianceModel
from core.components.neighbours.metric import Index, Metric
from core.components.neighbours.neighbourhood import NeighbourKernel
from core.data.rows import Rows
from core.fitting import knots
from core.gp.sparse import SparsePosterior
from tests.core.cases import random_point, wavy_rows

KERNEL = NeighbourKernel(0.5, 0.4, 0.7)
ROWS = Rows(*wavy_rows(200))
PREDICTOR = SparsePosterior.prior(random_point().hyper, "vfe").conditioned(ROWS).predictor
NEW = wavy_rows(7, seed=5)[0]


def kriging_of(rows=ROWS, neighbours=10):
    """Its points are the rows themselves."""
    metric = Metric(np.arange(3), knots.splines(ROWS.X, [], 3), np.zeros(0, int), np.eye(3, 4))
    return Kriging(KrigingSettings(metric, KERNEL, neighbours, VarianceModel(0.1)), rows, PREDICTOR)


def test_with_every_row_a_neighbour_it_is_the_exact_gp_on_the_residuals(monkeypatch):
    monkeypatch.setattr(neighbourhood, "_FADE", 1e-9)
    X, y = np.vstack([ROWS.X[:40], ROWS.X[:5]]), ROWS.y[:45]  # the last five are replicates
    edge = Rows(np.full((1, 3), 50.0), np.zeros(1))
    f, s = PREDICTOR.moments(NEW), 0.15 + 0.1

    def K(first, second):
        return KERNEL.values(cdist(first, second, "sqeuclidean"))

    gain = np.linalg.solve(K(X, X) + KERNEL.nugget * np.eye(45), K(X, NEW))
    left = K(NEW, NEW) - K(NEW, X) @ gain
    share = left.diagonal() + KERNEL.nugget

    ours, covariance = kriging_of(Rows(X, y).joined(edge), 40).joint(NEW, f, np.zeros((7, 7)))

    assert_allclose(ours.mean, f.mean + (y - PREDICTOR.mean(X)) @ gain)
    assert_allclose(ours.latent + ours.noise, share * (f.latent + s), rtol=1e-6)
    assert_allclose(covariance, s * left, atol=1e-6)


def test_answers_do_not_jump_where_the_neighbours_change():
    def largest_steps(count):
        line = np.linspace([-1, -1, 0], [1, 1, 0.5], count)
        return np.abs(np.diff(kriging_of().moments(line, PREDICTOR.moments(line)))).max(axis=1)

    assert (largest_steps(40_000)[:2] < 0.15 * largest_steps(4_000)[:2]).all()


def test_rows_farther_out_than_any_that_was_checked_get_the_sparse_fit():
    near = kriging_of()
    wary = near.with_settings(
        replace(near.settings, spread=VarianceModel(0.1, least_explained=0.3))
    )
    X = np.array([ROWS.X[0] + 0.01, [7.0, 7.0, 7.0]])
    f = PREDICTOR.moments(X)
    assert_array_equal(np.array(wary.moments(X, f))[:, 0], np.array(near.moments(X, f))[:, 0])
    assert_allclose(np.array(wary.moments(X, f))[:, 1], np.array(f)[:, 1], atol=1e-9)


def test_past_the_cap_the_oldest_rows_make_room(monkeypatch):
    monkeypatch.setattr(kriging, "_MOST_KEPT_ROWS", 150)
    grown = kriging_of(ROWS[:120]).conditioned(ROWS[120:], PREDICTOR)
    assert_array_equal(grown.rows.X, ROWS.X[50:])


@pytest.mark.parametrize(("dimensions", "tree"), [(2, True), (30, False)])
def test_the_tree_and_the_scan_find_the_nearest_points(dimensions, tree):
    points, queries = np.split(np.random.default_rng(0).normal(size=(3000, dimensions)), [2500])
    index = Index(points, 9)
    assert (index._tree is not None) == tree
    nearest = np.argsort(cdist(queries, points))[:, :9]
    assert_array_equal(np.sort(index.nearest(queries)), np.sort(nearest))
