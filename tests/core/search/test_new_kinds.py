"""A new component or likelihood needs its name in a list, and no other change."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.data.rows import Rows
from core.errors import InvalidStateError
from core.model.state import dump_model, load_model
from core.options import FitOptions
from core.search.training import train
from tests.core import members
from tests.core.cases import score
from tests.core.toys import Ripple, TwoHumps, ripple

OPTIONS = FitOptions(effort="fast", max_iterations=10, target_shape="gaussian")


def humped(n, seed=0, amplitude=0.0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, 2))
    errors = 0.3 * rng.choice([-1.0, 1.0], n) + 0.03 * rng.normal(size=n)
    return Rows(X, X[:, 0] + amplitude * ripple(X) + errors)


@pytest.mark.usefixtures("listed_toys")
def test_the_search_of_a_large_table_chooses_both_and_the_model_is_stored_whole():
    model, report = train(humped(600, amplitude=0.25), OPTIONS)
    new, member = humped(500, seed=1, amplitude=0.25), max(model.members, key=lambda m: m.weight)
    assert report.strategy == "large_tables"
    assert (type(member.process), type(member.likelihood)) == (Ripple, TwoHumps)
    assert score(model.predict(new.X), new.y).rmse < 0.32  # 0.35 without the wave

    header, arrays = dump_model(model)
    twin = load_model(json.loads(json.dumps(header)), arrays)
    assert_array_equal(twin.samples(new.X[:9], 5, 0), model.samples(new.X[:9], 5, 0))


@pytest.mark.usefixtures("listed_toys")
def test_the_search_of_a_small_table_chooses_the_likelihood():
    model, report = train(humped(150), OPTIONS)
    assert report.strategy == "small_tables"
    assert type(max(model.members, key=lambda m: m.weight).likelihood) is TwoHumps


def test_a_model_with_a_kind_that_is_not_listed_is_refused_by_that_name():
    model = members.cases(Ripple, TwoHumps)[0].model
    with pytest.raises(InvalidStateError, match="ripple"):
        load_model(*dump_model(model))
