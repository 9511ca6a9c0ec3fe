"""Float32 gives what float64 does to several digits, or else is not used."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.gp.bases import BASES
from core.gp.exact import ExactObjective
from core.gp.sparse import SparseObjective
from core.rows import Rows
from tests.core.cases import (
    every_combination,
    levelled_rows,
    random_point,
    wavy_rows,
    with_new_parts,
)

ROWS = 300


def in_both_precisions(build, hyper):
    """The value for a row, and then the gradient at a length of one."""
    double, quick = (build(quick=quick)(hyper) for quick in (False, True))
    gradients = [
        np.hstack([np.ravel(part) for part in own.gradient if part is not None])
        for own in (double, quick)
    ]
    size = np.linalg.norm(gradients[0])
    return [
        np.append(own.value / ROWS, gradient / size)
        for own, gradient in zip((double, quick), gradients, strict=True)
    ]


def sparse(hyper, objective="fitc", rows=None):
    rows = rows or Rows(*wavy_rows(ROWS))
    return in_both_precisions(
        lambda quick: SparseObjective(rows, hyper, objective, quick=quick), hyper
    )


def exact(noise):
    rows, hyper = levelled_rows(ROWS), with_new_parts(random_point(), list(BASES)).hyper
    hyper = replace(hyper, pseudo_inputs=hyper.input_map.apply(rows.X), noise=noise)
    return in_both_precisions(lambda quick: ExactObjective(rows, hyper, quick=quick), hyper)


def assert_only_rounding_differs(double, quick):
    assert not np.array_equal(quick, double), "float32 was not used"
    assert_allclose(quick, double, atol=5e-5)


@every_combination
def test_a_sparse_pass(objective, kernel, projected, hs, noise_function):
    hyper = random_point(kernel, projected, hs, noise_function).hyper
    assert_only_rounding_differs(*sparse(hyper, objective))


def test_a_sparse_pass_with_terms():
    hyper = with_new_parts(random_point(), list(BASES)).hyper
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
