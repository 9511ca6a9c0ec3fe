"""What must hold for every listed component under every listed likelihood, and for the toys."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from core.components import COMPONENTS
from core.components.time_series.component import TimeSeries
from core.likelihoods import LIKELIHOODS
from core.model.kept import kept_rows
from core.model.state import dump_model, load_model
from tests.core import members
from tests.core.cases import central_differences
from tests.core.toys import Ripple, TwoHumps

LEVELS = np.array([1e-6, 0.05, 0.5, 0.9, 1 - 1e-6])


@pytest.fixture(
    params=product([*COMPONENTS, Ripple], [*LIKELIHOODS, TwoHumps]),
    ids=lambda kinds: "-".join(kind.name for kind in kinds),
)
def cases(request, listed_toys):
    return members.cases(*request.param)


def test_gradients_match_finite_differences(cases):
    for model, table in cases:

        def moments(X, model=model):
            prediction = model.predict(X)
            return np.array([prediction.mean, prediction.variance])

        differences = central_differences(moments, table.asked)
        assert_allclose(model.gradients(table.asked), differences, atol=1e-5, rtol=1e-5)


def test_the_mean_alone_is_the_mean_of_the_distribution(cases):
    for model, table in cases:
        assert_allclose(model.mean(table.asked), model.predict(table.asked).mean, rtol=1e-10)


def test_one_row_predicts_as_it_does_among_many(cases):
    for model, table in cases:
        together, alone = model.predict(table.asked), [model.predict(x[None]) for x in table.asked]
        assert_allclose([p.mean[0] for p in alone], together.mean, rtol=1e-10)
        assert_allclose([p.variance[0] for p in alone], together.variance, rtol=1e-9)


def test_the_diagonal_of_the_covariance_is_the_variance(cases):
    for case in cases:
        # A model writes the variance onto its diagonal, so only a component's own can differ.
        X, process = case.table.asked, case.member.process
        f, latent = process.covariance(X)
        assert_allclose(f, process.moments(X), rtol=1e-10)
        assert_allclose(latent.diagonal(), f.latent, rtol=1e-8, atol=1e-12)
        covariance = case.model.covariance(X)
        assert_allclose(covariance.diagonal(), case.model.predict(X).variance, rtol=1e-10)
        assert np.linalg.eigvalsh(covariance).min() > 0


def test_samples_agree_with_the_moments_and_the_quantiles(cases):
    for model, table in cases:
        samples, prediction = model.samples(table.asked, 100_000, 0), model.predict(table.asked)
        sd, covariance = np.sqrt(prediction.variance), model.covariance(table.asked)
        assert_allclose((samples.mean(axis=0) - prediction.mean) / sd, 0, atol=0.015)
        assert_allclose((np.cov(samples.T) - covariance) / np.outer(sd, sd), 0, atol=0.05)
        below = (samples[..., None] < prediction.quantiles(LEVELS)).mean(axis=0)
        assert_allclose(below - LEVELS, 0, atol=0.007)


def test_quantiles_invert_the_distribution_function_whose_slope_is_the_density(cases):
    for model, table in cases:
        prediction = model.predict(table.asked)
        quantiles = prediction.quantiles(LEVELS).T
        assert_allclose(prediction.cdf(quantiles).T - LEVELS, 0, atol=1e-9)
        y = quantiles[3]
        slope = (prediction.cdf(y + 1e-5) - prediction.cdf(y - 1e-5)) / 2e-5
        assert_allclose(np.exp(prediction.log_density(y)), slope, rtol=1e-5)


def test_a_reloaded_model_answers_and_appends_identically(cases):
    def answers(model, X):
        drawn = model.samples(X, 3, seed=0)
        parts = model.mean(X), model.covariance(X), model.gradients(X), drawn
        return np.concatenate([part.ravel() for part in parts])

    for model, table in cases:
        header, arrays = dump_model(model)
        twin, X, rest = (
            load_model(json.loads(json.dumps(header)), arrays),
            table.asked,
            table.later,
        )
        assert_array_equal(answers(twin, X), answers(model, X))
        assert_array_equal(answers(twin.append(rest), X), answers(model.append(rest), X))


def test_appending_in_two_parts_equals_appending_at_once(cases, request):
    if isinstance(cases[0].member.process, TimeSeries):
        reason = (
            "It bins each batch alone, and shifts its base's rows by the mean that it has then."
        )
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    # Reweighted rows are judged by the fit so far, and so depend on their order by design.
    for model, table in (case for case in cases if case.member.likelihood.steps == 1):
        X, later = table.asked, table.later
        once, in_parts = model.append(later), model.append(later[:7]).append(later[7:])
        assert_allclose(in_parts.mean(X), once.mean(X), rtol=1e-9)
        assert_allclose(in_parts.covariance(X), once.covariance(X), rtol=1e-7, atol=1e-9)


def test_appended_rows_pull_the_mean_of_a_gp_their_way(cases):
    for case in cases:
        # To a GP that does not read the time, only these rows of a trend are no outliers.
        model, later = case.model, case.table.known[40:60]
        higher, lower = (model.append(replace(later, y=later.y + d)) for d in (1.0, -1.0))
        if case.member.process.first.has_mean:
            assert (higher.mean(later.X) - lower.mean(later.X)).mean() > 0.01


def test_the_count_of_kept_rows_is_that_of_the_rows_that_can_be_read_back(cases):
    for model, table in cases:
        for version in (model, model.append(table.later)):
            assert len(kept_rows(version)) == version.kept_count


def test_kept_rows_are_training_rows(cases):
    for model, table in (case for case in cases if case.member.likelihood.steps == 1):
        kept, given = kept_rows(model.append(table.later)), table.known.joined(table.later)
        kept, given = (np.column_stack([rows.X, rows.y]) for rows in (kept, given))
        is_alike = np.isnan(kept[:, None]) | np.isclose(kept[:, None], given, atol=1e-5)
        assert is_alike.all(axis=2).any(axis=1).all()
