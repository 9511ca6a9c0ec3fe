from itertools import chain, repeat

import pytest

from core.data.rows import Rows
from core.fitting import priors
from core.fitting.coordinates import Coordinates
from core.fitting.optimizer import Stopping, optimize
from core.gp.sparse import SparseObjective
from tests.core.cases import random_point, wavy_rows

X, y = wavy_rows(150)


@pytest.mark.parametrize(("slack", "kept"), [(0.0, 3), (0.01, 36)])
def test_slack_carries_a_fit_over_a_plateau_but_not_into_overfitting(slack, kept):
    losses = chain([1.0], [1.005] * 10, [0.5], repeat(0.6))  # one for every third iteration
    stopping = Stopping(200, 0.0, held_out_loss=lambda *_: next(losses), slack=slack)
    point = random_point()
    coordinates = Coordinates(point, priors.weak(point.hyper), movable=True)
    optimum = optimize(
        SparseObjective(Rows(X, y), point.hyper, "fitc"), coordinates, 150, stopping, lambda _: True
    )
    assert (optimum.useful_iterations, optimum.report.ending) == (kept, "early_stopping")
