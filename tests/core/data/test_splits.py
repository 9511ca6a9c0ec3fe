import numpy as np
import pytest

from core.data.splits import make_splits


@pytest.mark.parametrize("rows", [3, 7, 133, 20_000])
def test_folds_never_judge_a_row_that_they_fit(rows):
    splits = make_splits(np.arange(rows), "random", 5, seed=0)
    for split in splits:
        assert sorted([*split.fit, *split.held_out]) == list(range(rows))
    assert sorted(np.concatenate([split.held_out for split in splits])) == list(range(rows))


@pytest.mark.parametrize("holdout", ["random", "last"])
@pytest.mark.parametrize("folds", [1, 5])
@pytest.mark.parametrize("sizes", [[2, 2], [98, 2], [1, 1, 60], [3] * 40, range(1, 30)], ids=str)
def test_a_unit_is_never_on_both_sides(holdout, folds, sizes):
    units = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    splits = make_splits(units, holdout, folds, seed=0)
    assert 1 <= len(splits) <= folds
    for fit_rows, held_out in splits:
        assert len(fit_rows) > 1
        assert len(held_out)
        assert not {*units[fit_rows]} & {*units[held_out]}
