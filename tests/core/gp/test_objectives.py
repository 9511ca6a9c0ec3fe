import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.data.rows import Rows
from core.fitting import priors
from core.fitting.coordinates import Coordinates
from core.gp.exact import ExactObjective, ExactPosterior
from core.gp.kernels import KERNELS
from core.gp.sparse import SparseObjective, SparsePosterior
from core.numerics.blocks import thread_map
from tests.core.cases import (
    assert_gradient_is_right,
    dense,
    every_combination,
    random_point,
    wavy_rows,
)

X, y = wavy_rows()
X_NEW, _ = wavy_rows(9, seed=5)


@every_combination
def test_sparse_gradient_matches_finite_differences(
    objective, kernel, projected, hs, noise_function
):
    point = random_point(kernel, projected, hs, noise_function)
    coordinates = Coordinates(point, priors.weak(point.hyper), movable=True)
    assert_gradient_is_right(SparseObjective(Rows(X, y), point.hyper, objective), coordinates)


@pytest.mark.parametrize("kernel", KERNELS)
def test_exact_gradient_matches_finite_differences(kernel):
    point = random_point(kernel, M=len(y))
    assert_gradient_is_right(
        ExactObjective(Rows(point.anchors, y), point.hyper), Coordinates(point, {}, movable=False)
    )


@every_combination
def test_sparse_matches_the_dense_equations(objective, kernel, projected, hs, noise_function):
    hyper = random_point(kernel, projected, hs, noise_function).hyper
    evaluation = SparseObjective(Rows(X, y), hyper, objective)(hyper)
    c = evaluation.signal_variance
    value, mean, covariance = dense(hyper, c, objective, X, y, X_NEW)

    assert evaluation.value == pytest.approx(value, rel=1e-9)
    assert all(dense(hyper, c * f, objective, X, y, X_NEW)[0] > value for f in (0.999, 1.001))
    conditioned = SparsePosterior.prior(hyper, objective).conditioned(Rows(X, y))
    for predictor in (evaluation.posterior().predictor, conditioned.predictor):
        f = predictor.moments(X_NEW)
        assert_allclose(f.mean, mean, atol=1e-8)
        assert_allclose(
            c * (predictor.latent_covariance(X_NEW) + np.diag(f.noise)), covariance, atol=1e-8
        )
        assert_allclose(c * (f.latent + f.noise), covariance.diagonal(), atol=1e-8)


def test_exact_matches_equations_1_to_3():
    point = random_point(M=len(y))
    rows, b = point.anchors, point.hyper.input_map.weights**2
    evaluation = ExactObjective(Rows(point.anchors, y), point.hyper)(point.hyper)
    c = evaluation.signal_variance

    def K(first, second):
        return c * np.exp(-0.5 * ((first[:, None] - second) ** 2 * b).sum(axis=2))

    C = K(rows, rows) + c * 0.15 * np.eye(len(y))
    value = 0.5 * (np.linalg.slogdet(2 * np.pi * C)[1] + y @ np.linalg.solve(C, y))
    gain = np.linalg.solve(C, K(rows, X_NEW))
    f = (
        ExactPosterior.prior(point.hyper)
        .conditioned(Rows(rows, y))
        .predictor.moments(X_NEW)
        .scaled(c)
    )
    assert evaluation.value == pytest.approx(value)
    assert_allclose(f.mean, y @ gain)
    assert_allclose(f.latent + f.noise, 1.15 * c - (K(rows, X_NEW) * gain).sum(axis=0))


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("objective", ["fitc", "vfe"])
def test_sparse_equals_exact_with_the_pseudo_inputs_on_the_data(objective, kernel):
    point = random_point(kernel, M=len(y))
    exact = ExactObjective(Rows(point.anchors, y), point.hyper)(point.hyper)
    sparse = SparseObjective(Rows(point.anchors, y), point.hyper, objective)(point.hyper)
    assert sparse.value == pytest.approx(exact.value, abs=1e-4)
    assert_allclose(
        sparse.posterior().predictor.moments(X_NEW),
        exact.posterior().predictor.moments(X_NEW),
        atol=1e-5,
    )


@pytest.mark.parametrize("objective", ["fitc", "vfe", None])
@pytest.mark.parametrize("is_known", [False, True])
def test_weights_and_known_noise_are_a_change_to_the_diagonal(objective, is_known):
    point, rng = random_point(M=len(y)), np.random.default_rng(4)
    weight, sd = rng.uniform(0.2, 2, len(y)), rng.uniform(0, 0.5, len(y))
    rows = Rows(point.anchors, y, weight=weight, noise_sd=sd if is_known else None)
    hyper = replace(point.hyper, signal_variance=0.7 if is_known else None)
    loss = SparseObjective(rows, hyper, objective) if objective else ExactObjective(rows, hyper)
    prior = SparsePosterior.prior(hyper, objective) if objective else ExactPosterior.prior(hyper)
    c, Z = loss(hyper).signal_variance, hyper.pseudo_inputs
    K = c * hyper.kernel.between(Z, Z)[0]
    C = K + np.diag(c * hyper.noise / weight + is_known * sd**2)
    value = 0.5 * (np.linalg.slogdet(2 * np.pi * C)[1] + y @ np.linalg.solve(C, y))
    assert loss(hyper).value == pytest.approx(value, abs=1e-4)
    assert_allclose(
        prior.conditioned(rows).predictor.mean(rows.X), K @ np.linalg.solve(C, y), atol=1e-5
    )

    if objective:
        point = random_point(noise_function=True)
        hyper = replace(point.hyper, signal_variance=hyper.signal_variance)
        loss = SparseObjective(rows, hyper, objective)
    coordinates = Coordinates(replace(point, hyper=hyper), {}, movable=bool(objective))
    assert_gradient_is_right(loss, coordinates)


def fitc_summary(hyper):
    evaluation = SparseObjective(Rows(X, y), hyper, "fitc")(hyper)
    return np.append(evaluation.posterior().predictor.moments(X_NEW), evaluation.value)


def test_zero_h_gives_the_plain_spgp():
    hyper = random_point().hyper
    assert_allclose(fitc_summary(replace(hyper, pseudo_noise=np.zeros(7))), fitc_summary(hyper))


def test_huge_h_removes_a_pseudo_input():
    hyper = random_point().hyper
    switched_off = replace(hyper, pseudo_noise=1e12 * np.eye(7)[2])
    removed = replace(hyper, pseudo_inputs=np.delete(hyper.pseudo_inputs, 2, axis=0))
    assert_allclose(fitc_summary(switched_off), fitc_summary(removed), atol=1e-6)


@pytest.mark.parametrize("objective", ["fitc", "vfe"])
def test_blocks_threads_and_the_memory_budget_change_nothing(objective, monkeypatch):
    hyper = random_point(hs=True, noise_function=True).hyper

    def evaluate(*arguments):
        evaluation = SparseObjective(Rows(X, y), hyper, objective, *arguments)(hyper)
        return np.hstack(
            [evaluation.value, *(np.ravel(g) for g in evaluation.gradient if g is not None)]
        )

    whole = evaluate()
    monkeypatch.setattr("core.numerics.blocks._CELLS_PER_BLOCK", 0)
    monkeypatch.setattr("core.numerics.blocks._ROWS_PER_BLOCK", 7)
    in_blocks = evaluate()
    assert_allclose(in_blocks, whole, rtol=1e-9)
    with thread_map(3) as map_blocks:
        assert_array_equal(evaluate(map_blocks), in_blocks)
        assert_array_equal(evaluate(map_blocks, 2000), in_blocks)


def test_no_n_by_m_array_past_the_memory_budget():
    rows, M = wavy_rows(40_000), 64
    hyper = random_point(M=M).hyper
    tracemalloc.start()
    SparseObjective(Rows(*rows), hyper, "fitc", memory_budget=0)(hyper)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.5 * 40_000 * M * 8
