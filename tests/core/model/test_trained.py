import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from core.data.rows import MISSING, UNSEEN, Rows
from core.gp.exact import ExactPosterior
from core.gp.predictor import Predictor
from core.model.state import dump_model, load_model
from core.options import FitLimits
from tests.core.cases import central_differences, levelled_rows, score

NEW = np.array([[5.0, 1.0, 0.0], [5.5, 1.2, 0.1], [5.0, 1.0, 0.0], [-3.0, 4.0, 2.5], [9, 0.3, -1]])
NEW = np.column_stack([NEW, [0, 3, 0, UNSEEN, MISSING]])


def test_one_row_predicts_as_it_does_among_many(model):
    together = model.predict(NEW)
    alone = [model.predict(row[None]) for row in NEW]
    assert_allclose([p.mean[0] for p in alone], together.mean, rtol=1e-10)
    assert_allclose([p.variance[0] for p in alone], together.variance, rtol=1e-10)
    assert_allclose(model.mean(NEW), together.mean)
    assert (together.latent_variance >= 0).all()
    assert (together.latent_variance < together.variance).all()


def test_covariance_is_symmetric_and_positive_even_for_repeated_rows(model):
    covariance, prediction = model.covariance(NEW), model.predict(NEW)
    assert_array_equal(covariance, covariance.T)
    assert_array_equal(covariance.diagonal(), prediction.variance)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert covariance[0, 2] == pytest.approx(prediction.latent_variance[0])


def test_covariance_takes_each_members_moments_once(model, monkeypatch):
    calls, moments = [], Predictor.moments
    monkeypatch.setattr(Predictor, "moments", lambda *given: calls.append(1) or moments(*given))
    model.covariance(NEW)
    assert len(calls) == len(model.members)


def test_samples_match_the_moments_quantiles_and_crps(model):
    samples, prediction = model.samples(NEW, 400_000, seed=0), model.predict(NEW)
    sd = np.sqrt(prediction.variance)
    assert_allclose((samples.mean(axis=0) - prediction.mean) / sd, 0, atol=0.015)
    assert_allclose((np.cov(samples.T) - model.covariance(NEW)) / np.outer(sd, sd), 0, atol=0.03)
    levels = [0.05, 0.5, 0.95]
    below = (samples[..., None] < prediction.quantiles(levels)).mean(axis=0)
    assert_allclose(below, np.tile(levels, (len(NEW), 1)), atol=0.007)
    assert_allclose(np.transpose(prediction.interval(0.9)), prediction.quantiles([0.05, 0.95]))
    y = prediction.mean + sd
    crps = np.abs(samples - y).mean() - 0.5 * np.abs(samples - samples[::-1]).mean()
    assert score(prediction, y).crps == pytest.approx(crps, rel=0.01)


def test_a_seed_repeats_its_samples(model):
    assert_array_equal(model.samples(NEW, 3, seed=1), model.samples(NEW, 3, seed=1))
    assert (model.samples(NEW, 3, seed=1) != model.samples(NEW, 3, seed=2)).all()


def test_density_is_the_slope_of_the_distribution_function(model):
    prediction = model.predict(NEW)
    y = prediction.mean * 1.1
    slope = (prediction.cdf(y + 1e-5) - prediction.cdf(y - 1e-5)) / 2e-5
    assert_allclose(np.exp(prediction.log_density(y)), slope, rtol=1e-5)


def test_gradients_match_finite_differences(model):
    def moments(X):
        prediction = model.predict(X)
        return np.array([prediction.mean, prediction.variance])

    def of_numbers(numbers):
        return moments(np.column_stack([numbers, NEW[:, 3]]))

    differences = central_differences(of_numbers, NEW[:, :3], 1e-6)
    assert_allclose(np.array(model.gradients(NEW))[..., :3], differences, atol=1e-5, rtol=1e-5)


def test_appending_equals_conditioning_on_all_rows_at_once(prior_model, model, rows):
    X, y = rows
    in_steps = prior_model.append(Rows(X[:150], y[:150])).append(Rows(X[150:199], y[150:199]))
    in_steps = in_steps.append(Rows(X[199:], y[199:]))
    assert in_steps.n_rows == 200
    assert_allclose(in_steps.mean(NEW), model.mean(NEW), rtol=1e-9)
    assert_allclose(in_steps.covariance(NEW), model.covariance(NEW), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("distance", [1e30, -1.7e308])
def test_far_from_the_data_the_variance_rises_to_a_bounded_prior(model, distance):
    far = np.array([[distance, 1.0, 0.0, 0], [np.sign(distance) * 1e6, 1.0, 0.0, 0]])
    prediction = model.predict(far)
    assert prediction.variance[0] == pytest.approx(prediction.variance[1])
    assert prediction.latent_variance[0] > model.predict(NEW).latent_variance[0]
    assert_allclose(np.array(model.gradients(far))[..., 0], 0.0, atol=1e-100)
    assert np.isfinite(model.covariance(far)).all()
    assert model.out_of_range(far).tolist() == [[True, False, False, False]] * 2


@pytest.mark.parametrize("prior_model", ["plain"], indirect=True)
def test_scores_have_their_textbook_values(model):
    prediction = model.predict(NEW)
    sd, z = np.sqrt(prediction.variance), np.array([0.0, 1.0, -1.6, 1.7, -3.0])
    y = prediction.mean + z * sd
    scores = score(prediction, y)
    assert scores.nlpd == pytest.approx(-norm.logpdf(y, prediction.mean, sd).mean())
    assert scores.rmse**2 == pytest.approx(scores.mse) == np.mean((z * sd) ** 2)
    assert scores.mae == pytest.approx(np.abs(z * sd).mean())
    assert scores.r2 == pytest.approx(1 - scores.mse / y.var())
    assert scores.coverage == 0.6


@pytest.mark.parametrize("prior_model", ["log"], indirect=True)
def test_a_target_outside_the_log_transform_has_no_nlpd(model):
    scores = score(model.predict(NEW), np.full(5, -10.0))
    assert (scores.nlpd, scores.r2, scores.coverage) == (None, None, 0.0)


def test_only_an_exact_model_trusts_appended_ground(model):
    far = np.array([[100.0, 1.0, 0.0, 0]])
    exact = all(
        isinstance(member.process.first.posterior, ExactPosterior) for member in model.members
    )
    assert model.append(Rows(far, np.array([20.0]))).out_of_range(far).any() != exact


@pytest.mark.parametrize("prior_model", ["exact bases"], indirect=True)
def test_an_exact_member_of_auto_takes_any_number_of_rows_and_stops_growing(model, monkeypatch):
    monkeypatch.setattr("core.gp.exact.MOST_EXACT_ROWS", 250)
    extra = levelled_rows(400)
    model.check_append(extra, FitLimits(max_exact_rows=300))
    once = model.append(extra)
    twice = once.append(extra)
    assert [m.kept_count for m in (model, once, twice)] == [200, 250, 250]
    assert (twice.n_rows, twice.nbytes) == (1000, once.nbytes)
    assert_allclose(load_model(*dump_model(twice)).covariance(NEW), twice.covariance(NEW))
