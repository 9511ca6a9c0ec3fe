from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from core.data.rows import Rows
from core.errors import FitFailedError, InvalidProblemError
from core.fitting.monitor import Monitor
from core.gp.exact import ExactObjective
from core.gp.sparse import SparseObjective
from core.options import FitLimits, FitOptions, Method
from core.search.training import train
from tests.core.cases import score, wavy_rows

X, y = wavy_rows(150)
X_TEST, Y_TEST = wavy_rows(500, seed=1)


def fit(X=X, y=y, threads=1, **fields):
    return train(Rows(X, y), FitOptions(**{"effort": "fast"} | fields), threads=threads)


def held_out(model, X=X_TEST, y=Y_TEST):
    return score(model.predict(X), y)


@pytest.mark.parametrize(
    ("method", "keep_rows"), [*((method, True) for method in get_args(Method)), ("auto", False)]
)
def test_every_method_learns_and_says_what_it_fitted(method, keep_rows):
    # Principal directions spread the wave over every axis, which takes more pseudo-inputs.
    size = 40 if method == "spgp-pca" else None
    model, report = fit(method=method, keep_rows=keep_rows, pseudo_inputs=size, max_iterations=60)
    assert held_out(model).rmse < 0.35
    assert 0.75 < held_out(model).coverage < 0.98
    assert report.validation.scores.nlpd < report.validation.baseline.nlpd - 0.5
    assert report.validation.chose_model
    assert np.argmin(report.relevance) == 1
    if method != "auto":
        (structure,) = (member.structure for member in report.members)
        assert (structure.method, structure.kernel, structure.noise_function) == (
            method,
            "rbf",
            False,
        )
        assert structure.objective == (None if method == "exact" else "fitc")


def test_a_learned_projection_finds_what_pca_misses_and_validation_picks_its_size():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(700, 12))
    rows[:, 2:] += 2 * rng.normal(size=(700, 1))  # most of the spread, and none of the signal
    target = np.tanh(rows[:, 0]) + np.cos(rows[:, 1] + 1) + 0.05 * rng.normal(size=700)
    common = {"X": rows[:400], "y": target[:400], "pseudo_inputs": 10, "max_iterations": 80}
    learned, report = fit(method="spgp-dr", **common)
    fixed, _ = fit(method="spgp-pca", dimensions=2, **common)
    assert held_out(learned, rows[400:], target[400:]).rmse < 0.15
    assert held_out(fixed, rows[400:], target[400:]).rmse > 0.3
    assert [c.structure.dimensions for c in report.candidates] == [1, 2, 5, 10, 12]
    assert min(report.candidates, key=lambda c: c.nlpd).weight == 1.0


@pytest.mark.trials
def test_auto_finds_two_oblique_directions_among_forty_inputs():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4000, 40))
    u = rows @ np.linalg.qr(rng.normal(size=(40, 2)))[0]
    truth = np.sin(2 * u[:, 0]) + np.cos(2 * u[:, 1])
    model, _ = fit(rows[:2000], truth[:2000] + 0.1 * rng.normal(size=2000), effort="normal")
    assert np.std(model.mean(rows[2000:]) - truth[2000:]) < 0.055  # 0.07 without projected pilots


@pytest.mark.parametrize(
    "fields",
    [
        {"method": "spgp-hs"},
        {"method": "spgp", "objective": "vfe", "noise_function": True},
        {},
        {"keep_rows": False},
    ],
)
def test_variable_noise_is_learned(fields):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, size=(400, 1))
    target = np.sin(x[:, 0]) + (0.05 + 0.1 * x[:, 0]) * rng.normal(size=400)
    quiet, noisy = np.sqrt(fit(x, target, **fields)[0].predict(np.array([[0.5], [5.5]])).variance)
    assert quiet == pytest.approx(0.1, rel=0.5)
    assert noisy == pytest.approx(0.6, rel=0.3)


@pytest.mark.parametrize("method", ["spgp", "spgp-dr-hs"])
def test_spare_pseudo_inputs_never_reach_the_model(method):
    fields = {"pseudo_inputs": 6, "noise_function": True, "max_iterations": 20}
    model, report = fit(method=method, **fields)
    assert model.members[0].process.predictor.variance_factor.shape == (6, 6)
    assert {candidate.structure.pseudo_inputs for candidate in report.candidates} == {6}


@pytest.fixture
def sizes(monkeypatch):
    """M at each evaluation of a sparse objective."""
    sizes, evaluate = [], SparseObjective.__call__

    def recording(self, hyper):
        sizes.append(len(hyper.pseudo_inputs))
        return evaluate(self, hyper)

    monkeypatch.setattr(SparseObjective, "__call__", recording)
    return sizes


@pytest.mark.parametrize(
    ("limit", "distinct", "most"), [(100, 150, 9), (7, 150, 7), (100, 8, 8), (6, 150, 6)]
)
def test_spares_stay_within_the_limit_and_the_distinct_rows(sizes, limit, distinct, most):
    options = FitOptions(method="spgp", pseudo_inputs=6, max_iterations=3)
    train(Rows(X[np.arange(150) % distinct], y), options, limits=FitLimits(limit, 100))
    assert (max(sizes), sizes[-1]) == (most, 6)


def test_spares_leave_most_of_a_time_limit_to_the_real_fit(sizes, monkeypatch):
    monkeypatch.setattr(Monitor, "seconds", property(lambda _: len(sizes)))  # one an evaluation
    _, report = fit(method="spgp", pseudo_inputs=6, time_limit=21)
    assert 7 <= sizes.count(9) < sizes.count(6)
    assert report.members[0].optimizer.ending == "time_limit"


def test_the_log_transform_answers_in_the_targets_own_units():
    model, _ = fit(y=np.exp(y) - 3, method="spgp", target_transform="log", log_offset=3.0)
    assert held_out(model, y=np.exp(Y_TEST) - 3).r2 > 0.8
    assert (model.predict(X_TEST).interval(0.999)[0] > -3).all()


@pytest.mark.trials
@pytest.mark.parametrize("keep_rows", [True, False])
def test_auto_warps_a_skewed_target_unless_told_not_to(keep_rows):
    reports = [
        fit(y=np.exp(1.5 * y), target_transform=given, keep_rows=keep_rows)[1]
        for given in (None, "none")
    ]
    transforms = [report.members[0].structure.target_transform for report in reports]
    assert transforms == ["asinh", "none"]


def test_auto_keeps_what_was_given():
    given = {"kernel": "matern52", "objective": "vfe", "noise_function": False, "dimensions": 2}
    _, report = fit(pseudo_inputs=40, **given)
    for candidate in report.candidates:
        assert {field: getattr(candidate.structure, field) for field in given} == given
    assert {member.structure.pseudo_inputs for member in report.members} == {40}


@pytest.mark.parametrize("fields", [{}, {"keep_rows": False}, {"objective": "vfe"}])
@pytest.mark.trials
def test_a_seed_gives_the_same_model_on_any_number_of_threads(fields):
    one, three, other = (
        fit(seed=seed, threads=threads, max_iterations=10, **fields)[0].mean(X_TEST)
        for seed, threads in [(4, 1), (4, 3), (5, 1)]
    )
    assert_array_equal(one, three)
    assert (one != other).any()


def test_plain_maximum_likelihood_fits_every_row_and_keeps_the_best_restart():
    fields = {"method": "spgp", "pseudo_inputs": 6, "regularize": False, "max_iterations": 5}
    (_, once), (model, often) = fit(**fields), fit(restarts=8, **fields)
    (member,) = model.members
    rows = member.process.inputs.apply(X), member.likelihood.transform.standardise(y)
    hyper = member.process.predictor.hyper
    evaluation = SparseObjective(Rows(*rows), hyper, "fitc")(hyper)
    objective = often.members[0].optimizer.objective
    assert objective == pytest.approx(evaluation.value / len(y), abs=1e-5)
    assert objective < once.members[0].optimizer.objective
    assert not often.validation.chose_model


def test_holdout_last_is_judged_on_the_last_rows():
    validation = fit(method="spgp", holdout="last")[1].validation
    assert validation.actual == y[-30:].tolist()
    assert "last 30 rows" in validation.description


def test_intervals_that_miss_are_reported():
    shifted = y + np.where(np.arange(150) >= 120, 1.0, 0.0)
    assert "too narrow" in " ".join(fit(y=shifted, method="exact", holdout="last")[1].warnings)


@pytest.mark.parametrize(
    "fields", [{}, {"keep_rows": False}, {"method": "spgp-dr", "regularize": False}]
)
def test_the_time_limit_keeps_a_fit_and_says_so(fields):
    model, report = fit(time_limit=1e-9, **fields)
    assert np.isfinite(model.predict(X_TEST).variance).all()
    assert report.members[0].optimizer.ending == "time_limit"
    assert "time limit" in report.warnings[0]


@pytest.mark.parametrize("keep_rows", [True, False])
def test_progress_only_moves_forward(keep_rows):
    seen, options = [], FitOptions(effort="fast", max_iterations=8, keep_rows=keep_rows)
    train(Rows(X, y), options, threads=2, on_progress=seen.append)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert fractions[0] == 0 < 0.8 < fractions[-1] <= 1


def break_evaluations(monkeypatch, fails, objective=SparseObjective):
    calls, evaluate = iter(range(10**9)), objective.__call__

    def flaky(self, hyper):
        if fails(next(calls)):
            raise np.linalg.LinAlgError("leading minor not positive definite")
        return evaluate(self, hyper)

    monkeypatch.setattr(objective, "__call__", flaky)


def test_a_failed_cholesky_is_recovered_from(monkeypatch):
    break_evaluations(monkeypatch, lambda call: call % 5 == 1)
    assert held_out(fit(method="spgp")[0]).rmse < 0.35


@pytest.mark.parametrize("keep_rows", [True, False])
def test_a_hopeless_fit_fails_in_plain_words(keep_rows, monkeypatch):
    for objective in (SparseObjective, ExactObjective):
        break_evaluations(monkeypatch, lambda call: True, objective)
    with pytest.raises(FitFailedError, match="broke down numerically") as failure:
        fit(keep_rows=keep_rows)
    assert "definite" not in str(failure.value)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"method": "exact", "pseudo_inputs": 5}, "`pseudo_inputs` applies to sparse"),
        ({"method": "spgp", "dimensions": 2}, "`dimensions` needs a projection"),
        ({"method": "spgp-dr", "dimensions": 4}, "only 3 usable inputs"),
        ({"log_offset": 1.0}, "`log_offset` applies only"),
        ({"target_transform": "log"}, "`log_offset` above"),
        ({"regularize": False}, "named method"),
        ({"pseudo_inputs": 51}, "the limit is 50"),
        ({"method": "exact"}, "at most 100 rows"),
    ],
)
def test_a_refusal_names_its_cause(fields, cause):
    with pytest.raises(InvalidProblemError, match=cause):
        train(Rows(X, y), FitOptions(**fields), limits=FitLimits(50, 100))


def test_a_hopeless_candidate_is_dropped_after_one_fold_at_no_cost_in_error(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (800, 3))
    y = np.sin(X.sum(axis=1)) + 0.003 * rng.normal(size=800)  # too smooth for a rough kernel
    rows, test_rows = (X[:300], y[:300]), (X[300:], y[300:])
    raced, report = fit(*rows, effort="normal")
    monkeypatch.setattr("core.search.validation.Validation.hopeless", lambda *_: [])
    unhurried, full_report = fit(*rows, effort="normal")
    assert len(report.candidates) < len(full_report.candidates)
    assert held_out(raced, *test_rows).rmse <= 1.01 * held_out(unhurried, *test_rows).rmse
