"""Every answer of a shaped model comes from one distribution."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.data.rows import CERTAIN, MISSING, UNSEEN, Uncertainty
from core.model.crps import RoughCrps, crps
from core.model.state import dump_model, load_model
from tests.core.cases import central_differences
from tests.core.model.test_trained import NEW

UNKNOWN = np.zeros(NEW.shape, np.intp)
UNKNOWN[1, 0], UNKNOWN[3, 2], UNKNOWN[4, 2] = MISSING, UNSEEN, UNSEEN
with_and_without_uncertainty = pytest.mark.parametrize(
    "uncertainty",
    [CERTAIN, Uncertainty(UNKNOWN), Uncertainty(noise_sd=np.arange(5.0))],
    ids=["", "missing values", "sd"],
)


@with_and_without_uncertainty
def test_samples_match_the_moments_probabilities_and_crps(shaped, uncertainty):
    samples, prediction = (
        shaped.samples(NEW, 200_000, 0, uncertainty),
        shaped.predict(NEW, uncertainty),
    )
    sd, covariance = np.sqrt(prediction.variance), shaped.covariance(NEW, uncertainty)
    assert_allclose(shaped.mean(NEW, uncertainty), prediction.mean)
    assert_allclose((samples.mean(axis=0) - prediction.mean) / sd, 0, atol=0.01)
    assert_allclose((np.cov(samples.T) - covariance) / np.outer(sd, sd), 0, atol=0.03)
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert (prediction.latent_variance < prediction.variance).all()
    cuts = [14.9, 15, 17.5, 21, 27.9, 28]
    assert_allclose(
        (samples[..., None] <= cuts).mean(0), prediction.probabilities(cuts), atol=0.005
    )
    y = np.array([15, 18, 20.5, 28, 40])
    sampled = np.abs(samples - y).mean(axis=0) - 0.5 * np.abs(samples - samples[::-1]).mean(axis=0)
    assert_allclose(crps(prediction, y), sampled, rtol=0.015)


def test_a_quantile_is_the_least_value_that_reaches_its_level(shaped):
    prediction, levels = shaped.predict(NEW), np.array([1e-6, 0.05, 0.3, 0.5, 0.9, 1 - 1e-6])
    quantiles = prediction.quantiles(levels).T
    assert (prediction.cdf(quantiles) >= levels[:, None] - 1e-9).all()
    assert (prediction.below(quantiles) <= levels[:, None] + 1e-9).all()
    assert_array_equal(quantiles, np.clip(quantiles, *shaped.bounds))


@pytest.mark.parametrize("value", [15.0, 19.0, 28.0])
def test_the_density_is_a_step_or_the_slope_of_the_distribution_function(shaped, value):
    prediction, y = shaped.predict(NEW), np.full(5, value)
    rise = prediction.cdf(y + 1e-6) - prediction.cdf(y - 1e-6)
    is_step = prediction.is_integer or value in shaped.bounds
    assert_allclose(np.exp(prediction.log_density(y)), rise / (1 if is_step else 2e-6), rtol=1e-4)


@with_and_without_uncertainty
def test_gradients_match_finite_differences(shaped, uncertainty):
    def moments(numbers):
        prediction = shaped.predict(np.column_stack([numbers, NEW[:, 3]]), uncertainty)
        return np.array([prediction.mean, prediction.variance])

    differences = central_differences(moments, NEW[:, :3], 1e-6)
    assert_allclose(shaped.gradients(NEW, uncertainty)[..., :3], differences, atol=1e-4, rtol=1e-4)


def test_the_rough_crps_ranks_as_the_exact_one_does(shaped):
    X = np.tile(NEW, (600, 1))
    y, (right, wrong) = shaped.samples(NEW, 600, 0).ravel(), map(shaped.predict, (X, X[::-1]))
    rough = RoughCrps.near(right, y)
    ratio = np.sum(rough.terms(wrong) ** 2) / np.sum(rough.terms(right) ** 2)
    assert ratio == pytest.approx(crps(wrong, y).sum() / crps(right, y).sum(), rel=0.02)


def test_it_is_stored_whole(shaped):
    twin, uncertainty = load_model(*dump_model(shaped)), Uncertainty(UNKNOWN)
    assert_array_equal(
        twin.samples(NEW, 50, 0, uncertainty), shaped.samples(NEW, 50, 0, uncertainty)
    )
