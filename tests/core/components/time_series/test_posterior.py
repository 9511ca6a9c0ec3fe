from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from core.components.time_series import posterior as module
from core.components.time_series.evidence import Evidence, temperature
from core.components.time_series.filtering import PULSE, SHOCK_KINDS, Filtered
from core.components.time_series.posterior import Posterior
from core.components.time_series.refinement import evidence_slopes
from tests.core.components.time_series import twins
from tests.core.components.time_series.twins import LAYOUT

ASKED = np.array([7.3, 45.0, 12.0, 61.5, 30.0, 12.0, 50.0])


def conditioned(*parts, keeps_rows=True):
    kept = parts[0][:0] if keeps_rows else None
    found = Posterior.before_any_row(LAYOUT, twins.priors(2), 0.0, kept)
    for part in parts:
        found = found.conditioned(part, finds_shocks=False)
    return found


def answers(found, asked, number=2):
    marginals = found.marginals(np.full(len(asked), number), asked)
    covariance = found.covariance(number, asked)
    assert_allclose(marginals.variance, covariance.diagonal(), rtol=1e-8)
    return marginals.mean, covariance


def assert_alike(ours, theirs, tolerance=1e-7):
    for our, their in zip(ours, theirs, strict=True):
        assert_allclose(our, their, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("kind", [None, *SHOCK_KINDS])
def test_the_filter_and_the_smoother_give_the_dense_posterior(kind):
    panel = twins.panel([20, 35])
    if kind is not None:
        panel.shock[35], panel.shock_kind[35] = 9.0, kind
    mean, covariance = twins.posterior(twins.priors(2).kernel[2], panel[20:], ASKED)
    is_ahead = panel.ticks[-1] < ASKED
    if kind not in (None, PULSE):  # the chance that it is undone halves with each of its 20 rows
        covariance += 9.0 * 0.5**20 * np.outer(is_ahead, is_ahead)
    assert_alike(answers(conditioned(panel), ASKED), (mean, covariance))


def test_without_its_rows_a_series_forecasts_alike_and_is_less_sure_of_its_past():
    panel, ahead, past = twins.panel([20, 35]), np.array([45.0, 60.0]), np.array([7.3, 20.0])
    early = panel.ticks < 15
    kept, forgotten = conditioned(panel), conditioned(panel[early], panel[~early], keeps_rows=False)
    assert_alike(answers(forgotten, ahead), answers(kept, ahead))
    (mean, covariance), (smoothed, sure) = answers(forgotten, past), answers(kept, past)
    assert (covariance.diagonal() > sure.diagonal()).all()
    assert (
        np.abs(mean - smoothed) < 3 * np.sqrt(forgotten.variance[2] * covariance.diagonal())
    ).all()


def test_rows_may_come_in_any_order():
    panel = twins.panel([20, 35])
    is_late = np.arange(len(panel)) % 3 == 0
    assert_alike(
        answers(conditioned(panel[~is_late], panel[is_late]), ASKED),
        answers(conditioned(panel), ASKED),
    )


def test_a_series_of_several_blocks_forecasts_exactly_and_smooths_nearly_so(monkeypatch):
    panel = twins.panel([5, 200], is_even=True)
    ahead, past = np.array([201.0, 230.0]), np.array([10.5, 70.0, 121.0, 199.5])
    whole = [answers(conditioned(panel), asked) for asked in (ahead, past)]
    monkeypatch.setattr(module, "BLOCK", 60)
    in_blocks = conditioned(panel[:130], panel[130:])
    assert_alike(answers(in_blocks, ahead), whole[0])
    mean, covariance = answers(in_blocks, past)
    assert_allclose(mean, whole[1][0], atol=0.05)
    assert_allclose(covariance.diagonal(), whole[1][1].diagonal(), rtol=0.1)


@pytest.mark.parametrize("is_even", [True, False])
def test_series_that_share_a_filter_each_have_their_dense_evidence(is_even):
    panel, pool = twins.panel([30, 12, 30, 21], is_even=is_even), twins.kernels(3)
    values = np.column_stack([panel.value, np.log(panel.value)])
    logs = Evidence(LAYOUT, panel, values, np.zeros((4, 2)), np.ones(4)).under(pool, map)
    for s, k, scale in np.ndindex(logs.shape):
        rows = replace(panel, value=values[:, scale])[panel.series == s + 1]
        expected = twins.log_evidence(pool[k], rows) / temperature(panel.lengths)[s]
        assert logs[s, k, scale] == pytest.approx(expected, abs=1e-6)


def test_the_smoother_gives_the_slopes_of_the_evidence():
    panel, priors = twins.panel([30], is_even=True), twins.priors(0)
    [slopes], [kernel] = evidence_slopes(Filtered.of(LAYOUT, panel, priors)), priors.kernel
    for j, name in enumerate(LAYOUT.names):
        if not name.endswith("steps"):
            nudge = 1e-4 * (np.arange(len(kernel)) == j)
            up, down = (twins.log_evidence(kernel + side * nudge, panel) for side in (1, -1))
            # A slope's disturbance is taken to act between the steps, and not during them.
            assert slopes[j] == pytest.approx((up - down) / 2e-4, abs=0.02, rel=0.05), name
