import numpy as np
import pytest

from core.likelihoods.transforms import AsinhTransform
from core.numerics.moments import Moments


def test_under_a_transform_an_extreme_and_unsure_mean_returns_to_the_middle():
    target = AsinhTransform.fit(np.geomspace(1, 1000, 50)).spanning(np.geomspace(1, 1000, 50))
    f = Moments(np.array([1.0, 25.0, 25.0]), np.array([0.01, 0.01, 40.0]), np.full(3, 0.01))
    usual, _, unsure = target.capped(f).mean
    assert usual == pytest.approx(1.0)
    assert 1000 < target.moments(target.capped(f)).mean[1] < 1500
    assert abs(unsure) < 0.01
