"""Basis functions, input warping and noise curves, in both objectives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.data.rows import UNSEEN, Rows
from core.fitting import knots, priors
from core.fitting.coordinates import Coordinates, Point
from core.gp import exact
from core.gp.exact import ExactObjective, ExactPosterior
from core.gp.sparse import SparseObjective, SparsePosterior
from tests.core.cases import (
    assert_gradient_is_right,
    central_differences,
    every_basis,
    levelled_rows,
    random_point,
    with_basis_functions,
)

ROWS = levelled_rows()
NEW = 1.5 * levelled_rows(9, seed=5).X
NEW[:, 3] = ROWS.X[:9, 3]


def on_the_data(kinds):
    point = Point(random_point("matern52").hyper, ROWS.X[:, :3])
    return with_basis_functions(point, kinds)


@every_basis
@pytest.mark.parametrize("objective", ["fitc", "vfe"])
def test_the_sparse_gradient_matches_finite_differences(objective, kinds):
    point = with_basis_functions(random_point(hs=True, noise_function=True), kinds)
    coordinates = Coordinates(point, priors.weak(point.hyper), movable=True)
    assert_gradient_is_right(SparseObjective(ROWS, point.hyper, objective), coordinates)


@every_basis
def test_the_exact_gradient_matches_finite_differences(kinds):
    point = on_the_data(kinds)
    coordinates = Coordinates(point, priors.firm(point.hyper), movable=False)
    assert_gradient_is_right(ExactObjective(ROWS, point.hyper), coordinates)


@every_basis
@pytest.mark.parametrize("objective", ["fitc", "vfe"])
def test_sparse_equals_exact_with_the_pseudo_inputs_on_the_data(objective, kinds):
    hyper = on_the_data(kinds).hyper
    whole = ExactObjective(ROWS, hyper)(hyper)
    assert SparseObjective(ROWS, hyper, objective)(hyper).value == pytest.approx(
        whole.value, abs=1e-4
    )
    for prior in (SparsePosterior.prior(hyper, objective), ExactPosterior.prior(hyper)):
        ours = prior.conditioned(ROWS[:20]).conditioned(ROWS[20:]).predictor
        for answer in ("moments", "latent_covariance", "gradients"):
            expected = getattr(whole.posterior().predictor, answer)(NEW)
            assert_allclose(getattr(ours, answer)(NEW), expected, atol=1e-4)


def test_basis_functions_are_the_kernels_that_they_stand_for():
    hyper = on_the_data(["slope", "level", "level_slope"]).hyper
    (a, b, level, level_a, level_b), X = hyper.terms.scales**2, ROWS.X
    lines = hyper.terms.bases[0]
    by_a, by_b = (np.outer(x, x) for x in lines.values(X.T))
    has_effect = np.isin(X[:, 3], [-1, 0, 1, 2])
    alike = ((X[:, 3, None] == X[:, 3]) & has_effect) | np.eye(len(X), dtype=bool)
    C = hyper.kernel.between(hyper.pseudo_inputs, hyper.pseudo_inputs)[0]
    C += a * by_a + b * by_b + alike * (level + level_a * by_a + level_b * by_b)
    C += np.diag([a + level_a, b + level_b] @ lines.unfitted_values(X.T) ** 2)
    C += np.diag(
        hyper.noise * np.exp(hyper.noise_curves.log_factor(hyper.noise_curves.splines.values(X.T)))
    )

    evaluation = ExactObjective(ROWS, hyper)(hyper)

    C *= evaluation.signal_variance
    value = np.linalg.slogdet(2 * np.pi * C)[1] + ROWS.y @ np.linalg.solve(C, ROWS.y)
    assert evaluation.value == pytest.approx(value / 2)


def test_an_unseen_level_keeps_its_prior_variance_however_many_are_appended():
    hyper = on_the_data(["level"]).hyper
    unseen = Rows(np.column_stack([ROWS.X[:, :3], np.full(60, UNSEEN)]), ROWS.y)
    posterior = SparsePosterior.prior(hyper, "vfe").conditioned(ROWS).conditioned(unseen)
    assert (posterior.predictor.moments(unseen.X).latent > hyper.terms.scales[0] ** 2).all()


def test_an_exact_member_turns_sparse_past_its_cap_and_goes_on_learning(monkeypatch):
    monkeypatch.setattr(exact, "MOST_EXACT_ROWS", 150)
    hyper, more = on_the_data(["slope", "level"]).hyper, levelled_rows(300, seed=1)
    capped = ExactPosterior.prior(hyper, Rows(ROWS.X[:0], ROWS.y[:0])).conditioned(ROWS)
    uncapped = ExactPosterior.prior(hyper).conditioned(ROWS.joined(more)).predictor

    grown = capped.conditioned(more).predictor

    assert len(grown.hyper.pseudo_inputs) == 150
    missed, learned = (p.mean(more.X) - uncapped.mean(more.X) for p in (grown, capped.predictor))
    assert np.abs(missed).mean() < 0.2 * np.abs(learned).mean()


def test_a_linear_spline_has_no_kink_and_is_flat_beyond_its_corners():
    splines = replace(knots.splines(np.arange(3.0)[:, None], [0], 2), offset=np.zeros(2))
    x = np.array([-1e300, -0.1, 0.0, 0.1, 0.5, 1.0, 1.1, 1e300])[:, None]
    assert_allclose(
        splines.values(x.T)[0] / splines.height[0], [0, 0, 0.025, 0.1, 0.5, 0.975, 1, 1], atol=1e-12
    )
    slopes = central_differences(lambda x: splines.values(x.T), x)[..., 0]
    assert_allclose(splines.slopes(x.T), slopes, atol=1e-5)
