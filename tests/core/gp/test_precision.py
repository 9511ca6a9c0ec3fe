"""Float32 gives what float64 does to several digits, or else is not used."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_less

from core.data.rows import Rows
from core.gp.bases import BASES
from core.gp.exact import ExactObjective
from core.gp.sparse import SparseObjective, SparsePosterior
from tests.core.cases import (
    dense,
    every_combination,
    levelled_rows,
    random_point,
    wavy_rows,
    with_basis_functions,
)

ROWS = 300


def in_both_precisions(build, hyper):
    """The value for a row, and then the gradient at a length of one."""
    double, quick = (build(quick=quick)(hyper) for quick in (False, True))
    gradients = [
        np.hstack([np.ravel(part) for part in evaluation.gradient if part is not None])
        for evaluation in (double, quick)
    ]
    size = np.linalg.norm(gradients[0])
    return [
        np.append(evaluation.value / ROWS, gradient / size)
        for evaluation, gradient in zip((double, quick), gradients, strict=True)
    ]


def sparse(hyper, objective="fitc", rows=None):
    rows = rows or Rows(*wavy_rows(ROWS))
    return in_both_precisions(
        lambda quick: SparseObjective(rows, hyper, objective, quick=quick), hyper
    )


def exact(noise):
    rows, hyper = levelled_rows(ROWS), with_basis_functions(random_point(), list(BASES)).hyper
    hyper = replace(hyper, pseudo_inputs=hyper.input_map.apply(rows.X), noise=noise)
    return in_both_precisions(lambda quick: ExactObjective(rows, hyper, quick=quick), hyper)


def assert_only_rounding_differs(double, quick):
    assert not np.array_equal(quick, double), "float32 was not used"
    assert_allclose(quick, double, atol=5e-5)


@every_combination
def test_a_sparse_pass(objective, kernel, projected, hs, noise_function):
    hyper = random_point(kernel, projected, hs, noise_function).hyper
    assert_only_rounding_differs(*sparse(hyper, objective))


def test_a_sparse_pass_with_basis_functions():
    hyper = with_basis_functions(random_point(), list(BASES)).hyper
    assert_only_rounding_differs(*sparse(hyper, rows=levelled_rows(ROWS)))


def test_an_exact_fit():
    assert_only_rounding_differs(*exact(noise=0.15))


def test_pseudo_inputs_that_nearly_coincide_fall_back():
    hyper = random_point(M=60).hyper
    assert_array_equal(*sparse(replace(hyper, pseudo_inputs=0.01 * hyper.pseudo_inputs)))


@pytest.mark.parametrize("noise", [1e-5, 1e-9])
def test_a_tiny_noise_falls_back(noise):
    assert_array_equal(*sparse(replace(random_point().hyper, noise=noise), "vfe"))
    assert_array_equal(*exact(noise))


def _almost_noise_free():
    """Three rows pin three directions almost exactly, and leave the others as they were."""
    return replace(random_point("matern32", M=12).hyper, noise=1e-11), *wavy_rows(3)


def test_a_strict_objective_refuses_a_posterior_that_rounding_has_spoiled():
    hyper, X, y = _almost_noise_free()
    evaluation = SparseObjective(Rows(X, y), hyper, "vfe", strict=True)(hyper)
    with pytest.raises(np.linalg.LinAlgError):
        evaluation.posterior()


@pytest.mark.parametrize("path", ["objective", "conditioning"])
def test_rounding_under_a_tiny_noise_still_leaves_a_posterior(path):
    (hyper, X, y), (X_new, _) = _almost_noise_free(), wavy_rows(9, seed=5)
    if path == "objective":
        predictor = SparseObjective(Rows(X, y), hyper, "vfe")(hyper).posterior().predictor
    else:
        predictor = SparsePosterior.prior(hyper, "vfe").conditioned(Rows(X, y)).predictor
    _, mean, covariance = dense(hyper, 1.0, "vfe", X, y, X_new)
    f = predictor.moments(X_new)
    assert_array_less(np.abs(f.mean - mean), 0.01 * np.sqrt(covariance.diagonal()))
    assert_allclose(f.latent + f.noise, covariance.diagonal(), rtol=1e-3)
