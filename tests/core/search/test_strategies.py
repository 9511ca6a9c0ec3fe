"""Which strategy a table gets, and what its report says was skipped."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.fitting.journal import Journal
from tests.core import tables
from tests.core.tables import LARGE, trained

NEIGHBOURS = "nearest-neighbour GP"
REWEIGHTING, SUGGEST = "reweighting for heavy tails", "kernel, transform and bounds in `suggest`"


@pytest.mark.parametrize(
    ("rows", "fields", "strategy"),
    [
        (tables.plain(), {"method": "spgp"}, "paper"),
        (tables.series(), {}, "series"),
        (tables.two_series(), {}, "series"),
        (tables.with_zeros(tables.series()), {}, "series"),
        (tables.plain(), {}, "small_tables"),
        (tables.plain(LARGE), {"kernel": "rbf"}, "large_tables"),
    ],
)
def test_the_report_names_the_strategy_and_an_ordinary_table_skips_nothing(rows, fields, strategy):
    _, report = trained(rows, **fields)
    assert (report.strategy, report.skipped) == (strategy, [])


def with_noise_sd(rows):
    return replace(rows, noise_sd=np.full(len(rows), 0.1))


def at_most(ceiling, rows):
    return replace(rows, y=np.minimum(rows.y, ceiling))


# The table, the fields, the feature that they rule out, and a word of the reason.
EXCLUSIONS = {
    "seven times": (tables.series()[:7], {}, "time-series component", "8 distinct times"),
    "a series with a ceiling": (at_most(1.0, tables.series()), {}, "hurdle model", "lower bound"),
    "a series and no kept rows": (
        tables.series(),
        {"keep_rows": False},
        "interpolation between past rows",
        "last state",
    ),
    "a series and a kernel": (
        tables.series(),
        {"kernel": "rbf"},
        "the strategy `series`",
        "`kernel`",
    ),
    "a series and a named method": (
        tables.series(),
        {"method": "spgp"},
        "time-series component",
        "`method: auto`",
    ),
    "exact members": (tables.heavy_tailed(200), {}, REWEIGHTING, "keeps"),
    "group": (tables.grouped(), {}, NEIGHBOURS, "`group`"),
    "noise_sd and neighbours": (with_noise_sd(tables.plain(LARGE)), {}, NEIGHBOURS, "`noise_sd`"),
    "a series with a column": (tables.series_with_a_column(), {}, NEIGHBOURS, "series"),
    "a hurdle's classifier": (tables.with_zeros(tables.plain(LARGE)), {}, NEIGHBOURS, "classifier"),
    "no kept rows and neighbours": (
        tables.plain(),
        {"keep_rows": False},
        NEIGHBOURS,
        "`keep_rows`",
    ),
    "no kept rows and exact GPs": (
        tables.plain(),
        {"keep_rows": False},
        "the strategy `small_tables`",
        "`keep_rows`",
    ),
    "noise_sd and the shape": (
        with_noise_sd(tables.plain()),
        {},
        "the target's shape",
        "`noise_sd`",
    ),
    "a projection": (tables.plain(), {"dimensions": 2}, "learned input warping", "projection"),
    "suggest and a kernel": (tables.plain(), {"kernel": "rbf"}, SUGGEST, "few rows"),
    "suggest and a bound": (tables.plain(), {"target_min": -9.0}, SUGGEST, "few rows"),
    "suggest and a transform": (
        tables.plain(),
        {"target_transform": "log", "log_offset": 9.0},
        SUGGEST,
        "few rows",
    ),
}


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
def test_a_feature_that_is_ruled_out_is_reported_with_the_reason(exclusion):
    rows, fields, feature, word = EXCLUSIONS[exclusion]
    reasons = {entry.feature: entry.reason for entry in trained(rows, **fields)[1].skipped}
    assert word in reasons[feature]


def test_a_member_with_neighbours_is_reported_not_to_be_reweighted():
    rows = tables.heavy_tailed(1000)
    _, report = trained(replace(rows, y=rows.y + np.sin(60 * rows.X[:, 0])), max_iterations=None)
    assert any(member.structure.local for member in report.members)
    assert REWEIGHTING in [entry.feature for entry in report.skipped]


def test_a_plain_series_stops_at_the_time_limit_and_says_so():
    rows = tables.series()
    model, report = trained(rows, time_limit=1e-9, max_iterations=None)
    (member,) = report.members
    assert report.strategy == "series"
    assert (member.optimizer.ending, member.optimizer.iterations) == ("time_limit", 1)
    assert "time limit" in report.warnings[0]
    assert np.isfinite(model.predict(rows.X + 10).variance).all()


def test_a_plain_series_stops_at_max_iterations():
    free, held = (trained(tables.series(), max_iterations=most)[1] for most in (None, 2))
    assert max(member.optimizer.iterations for member in free.members) > 2
    endings = {(member.optimizer.ending, member.optimizer.iterations) for member in held.members}
    assert (held.strategy, endings) == ("series", {("max_iterations", 2)})


def test_a_plain_series_resumes_from_its_journal_without_optimising(monkeypatch):
    rows, journal = tables.series(), Journal()
    first, _ = trained(rows, journal)
    monkeypatch.delattr("core.components.time_series.learning.evidence_slopes")
    monkeypatch.delattr("core.components.time_series.pool.choose")
    resumed, report = trained(rows, Journal(journal.take_new()))
    assert report.strategy == "series"
    assert_array_equal(resumed.covariance(rows.X + 10), first.covariance(rows.X + 10))
    assert_array_equal(resumed.mean(rows.X + 10), first.mean(rows.X + 10))
