import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.data.rows import Rows
from core.errors import InvalidStateError
from core.model.state import dump_model, load_model, loading_bytes

only_the_mixtures = pytest.mark.parametrize(
    "prior_model", ["mixture", "auto mixture"], indirect=True
)


def test_a_reloaded_model_predicts_and_appends_the_same(model, rows):
    header, arrays = dump_model(model)
    reloaded = load_model(json.loads(json.dumps(header)), arrays)
    X, y = rows[0][:5], rows[1][:5]
    assert_array_equal(reloaded.covariance(X), model.covariance(X))
    assert_array_equal(reloaded.append(Rows(X, y)).mean(X), model.append(Rows(X, y)).mean(X))


@only_the_mixtures
@pytest.mark.parametrize(
    "damage", [lambda a: a[None, None], lambda a: a * np.nan, lambda a: a.astype(np.float32)]
)
def test_damage_to_any_array_is_refused_by_name(model, damage):
    header, arrays = dump_model(model)
    for name, array in arrays.items():
        with pytest.raises(InvalidStateError, match=name.split(".")[-1]):
            load_model(header, arrays | {name: damage(array)})


@only_the_mixtures
@pytest.mark.parametrize("value", [-1.0, "other", [], 10**400])
def test_damage_to_any_header_entry_is_refused(model, value):
    header, arrays = dump_model(model)
    first, *rest = header["members"]
    for name in first:
        with pytest.raises(InvalidStateError):
            load_model(header | {"members": [first | {name: value}, *rest]}, arrays)


@pytest.mark.parametrize("prior_model", ["auto mixture"], indirect=True)
def test_no_index_may_point_outside_the_inputs_and_no_neighbour_setting_be_out_of_range(model):
    header, arrays = dump_model(model)
    indices = [name for name in arrays if name.endswith(("inputs", "codes"))]
    for name in (name for name in indices if arrays[name].dtype.kind == "i"):
        with pytest.raises(InvalidStateError, match=name):
            load_model(header, arrays | {name: arrays[name] + 4})
    *others, last = header["members"]
    for name in last["local"]:
        damaged = last | {"local": last["local"] | {name: -1.0}}
        with pytest.raises(InvalidStateError, match=name):
            load_model(header | {"members": [*others, damaged]}, arrays)


@pytest.mark.parametrize("prior_model", ["exact bases"], indirect=True)
@pytest.mark.parametrize("count", [1, 3])
def test_the_factors_that_loading_computes_for_exact_members_are_counted_first(model, count):
    members = (replace(model.members[0], weight=1 / count),) * count
    header, arrays = dump_model(replace(model, members=members))
    computed = sum(m.process.predictor.variance_factor.nbytes for m in members)
    assert sum(array.nbytes for array in arrays.values()) < computed / 4
    assert computed <= loading_bytes(header, arrays) <= 5 * computed


@pytest.mark.parametrize("prior_model", ["plain", "exact"], indirect=True)
def test_a_factor_that_is_stored_costs_nothing_more_to_load(model):
    assert loading_bytes(*dump_model(model)) == 0
