from dataclasses import replace

import numpy as np
import pytest

from core.data.rows import Rows
from core.model.state import dump_model, load_model
from tests.core import tables


@pytest.mark.parametrize("is_reloaded", [False, True])
def test_a_reweighted_member_gives_little_weight_to_an_appended_outlier(is_reloaded):
    model, report = tables.trained(tables.heavy_tailed(600), keep_rows=False, max_iterations=20)
    model = load_model(*dump_model(model)) if is_reloaded else model
    pairs = zip(model.members, report.members, strict=True)
    member = next(replace(m, weight=1.0) for m, told in pairs if told.structure.reweighted)
    unweighted = replace(member, likelihood=replace(member.likelihood, reweights=False))
    X = np.linspace(-0.1, 0.1, 5)[:, None]

    def pull(member):
        alone = replace(model, members=(member,))
        y = alone.mean(X)
        grown = alone.append(Rows(X, y + 3.0 * np.eye(5)[2]))
        return (grown.mean(X) - y)[2]

    assert abs(pull(member)) < 0.25 * pull(unweighted)
