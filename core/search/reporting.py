"""The figures and warnings in a model's report."""

import numpy as np

from core.data.rows import Rows
from core.data.splits import by_weight
from core.likelihoods.marginal import Marginal
from core.likelihoods.support import OPEN, Support
from core.likelihoods.transforms import Transform
from core.model.distribution import Prediction
from core.model.scores import COVERAGE_LEVEL, RowScores
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import SMALLEST_SPREAD
from core.report import CalibrationPoint, CandidateReport, Source, ValidationReport
from core.search.candidates import Weighted
from core.search.hurdle import Searched, Selection
from core.search.problem import Problem

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_PLOTTED_ROWS = 500
_FEW_ROWS, _FEW_GROUPS = 30, 8
_RULED_OUT = 745.0  # the NLPD of the least probability that a float can hold
_UNEVEN = 1.3  # between the wider and the narrower intervals, if the variance was learned


def held_out_report(selection: Selection) -> tuple[ValidationReport, list[str]]:
    """The scores of the held-out rows, and any warnings that they give cause for."""
    fitter, problem, scores, plain = selection.whole, selection.whole.problem, [], []
    for fold, prediction in zip(fitter.folds, selection.predictions(), strict=True):
        rows, known = fold.rows[fold.split.held_out], by_weight(fold.rows, fold.split.fit)
        scores.append(RowScores.of(prediction, rows.y, rows.weight))
        plain.append(baseline(fold.rows.y[known], problem.support, rows))
    scored, folds = RowScores.joined(scores), len(scores)
    chose_model = problem.options.regularize or len(fitter.candidates) > 1
    description = _description(problem, len(scored.y), folds, chose_model)
    source: Source = "folds" if folds > 1 else "holdout"
    independent = fitter.validation.independent
    checked = summarised(
        scored, RowScores.joined(plain), source, description, independent, chose_model=chose_model
    )
    warnings = quality_warnings(checked, scored, independent)
    if problem.rows.group is not None and independent < _FEW_GROUPS and len(scored.y) >= _FEW_ROWS:
        warnings.append(
            f"Only {independent} groups could be held out, so what is said of a new one is rough."
        )
    return checked, warnings


def summarised(
    scored: RowScores,
    plain: RowScores,
    source: Source,
    description: str,
    independent: int,
    *,
    chose_model: bool,
) -> ValidationReport:
    count = len(scored.y)
    plotted = np.linspace(0, count - 1, min(count, _PLOTTED_ROWS)).astype(np.intp)
    return ValidationReport(
        source=source,
        chose_model=chose_model,
        description=description,
        scores=scored.summary(),
        baseline=plain.summary(),
        calibration=[CalibrationPoint(level, scored.coverage(level)) for level in _LEVELS],
        actual=scored.y[plotted].tolist(),
        predicted=scored.mean[plotted].tolist(),
        predicted_sd=np.sqrt(scored.variance[plotted]).tolist(),
        independent=independent,
    )


def _description(problem: Problem, count: int, folds: int, chose_model: bool) -> str:
    rows = problem.rows
    is_last = problem.options.holdout == "last" or problem.is_series
    which = f"the last {count}" if is_last else f"{count} random"
    which = f"all {count} rows" if count == len(rows) else f"{which} rows of {len(rows)}"
    words = f"Scored{' by weight' * (rows.weight is not None)} on {which}, held out from the fit"
    words += " as whole groups" * (rows.group is not None and not problem.is_series)
    words += f" in {folds} folds." if folds > 1 else "."
    words += " Duplicate rows count once." * (problem.duplicated > 0)
    if chose_model:
        words += " These rows also chose the model, so the scores may flatter it a little."
    return words + " The stored model has since learned from all rows."


def baseline(known: Array, support: Support, rows: Rows) -> RowScores:
    """Score the prediction of the known targets' mean and variance for every row."""
    return as_gaussian(
        np.full(len(rows), known.mean()), np.full(len(rows), known.std()), support, rows
    )


def as_gaussian(mean: Array, sd: Array, support: Support, rows: Rows) -> RowScores:
    """Score Gaussians, with their density on the model's support so that NLPDs compare."""
    unit = max(float(sd.max()), 1e-9 * float(np.abs(rows.y).max()), SMALLEST_SPREAD)
    f = Moments(mean / unit, 0.0 * sd, np.maximum(sd / unit, 1e-6) ** 2)
    free, held = (
        Prediction([Marginal(Transform(spread=unit), f, values)]) for values in (OPEN, support)
    )
    return RowScores.of(free, rows.y, rows.weight)._replace(log_density=held.log_density(rows.y))


def candidate_reports(searched: Searched, *, calibrated: bool) -> list[CandidateReport]:
    fitter, validation, reports = searched.fitter, searched.fitter.validation, []
    for candidate in fitter.candidates:
        member = (
            fitter.stacker.calibrated(candidate) if calibrated else Weighted.uncalibrated(candidate)
        )
        alone = validation.predictions([member])
        nlpd = -float(validation.log_density(alone).mean())
        weight = sum((m.weight for m in searched.mixture if m.candidate is candidate), 0.0)
        if np.isfinite(rmse := float(np.mean(validation.errors(alone) ** 2)) ** 0.5):
            nlpd = nlpd if np.isfinite(nlpd) else _RULED_OUT
            reports.append(CandidateReport(candidate.structure, nlpd, rmse, weight))
    return reports


def request_warnings(searched: Searched) -> list[str]:
    """Say where the model falls short of what the fields asked for."""
    problem, warnings = searched.fitter.problem, []
    wanted, most = problem.options.pseudo_inputs or 0, problem.most_pseudo_inputs
    if wanted > most:
        warnings.append(
            f"`pseudo_inputs` was lowered from {wanted} to {most}, the number of distinct rows."
        )
    if left := problem.groups_without_effects:
        warnings.append(
            f"The {left} smallest groups have no random effect, and are predicted as new ones "
            "are. To give them one, train without `group`, and list it in `categorical`."
        )
    if 0 < (reached := searched.mixture[0].candidate.spec.pseudo_inputs or 0) < min(wanted, most):
        warnings.append(f"The search ended at {reached} pseudo-inputs, short of `pseudo_inputs`.")
    return warnings


def quality_warnings(checked: ValidationReport, scored: RowScores, independent: int) -> list[str]:
    scores, plain, warnings = checked.scores, checked.baseline, []
    narrow, wide = np.quantile(checked.predicted_sd, [0.1, 0.9])
    knows_the_spread = wide > _UNEVEN * narrow and scores.crps < 0.99 * plain.crps
    if scores.rmse > (1.05 if knows_the_spread else 0.99) * plain.rmse:
        warnings.append(
            f"The model is no better than predicting the mean: its held-out RMSE is "
            f"{scores.rmse:.4g} against {plain.rmse:.4g}. "
            "The inputs may say little about the target."
        )
    # An interval holds its ends, so on a target with ties it rightly covers more.
    tail = (1.0 - COVERAGE_LEVEL) / 2
    inside = scored.average((scored.below >= tail) & (scored.up_to <= 1.0 - tail))
    allowed = max(0.05, 2.5 * (COVERAGE_LEVEL * (1 - COVERAGE_LEVEL) / independent) ** 0.5)
    is_narrow = scores.coverage < COVERAGE_LEVEL - allowed
    if is_narrow or inside > COVERAGE_LEVEL + allowed:
        warnings.append(
            f"The {COVERAGE_LEVEL:.0%} intervals cover {scores.coverage:.0%} of the held-out "
            f"rows, so they are too {'narrow' if is_narrow else 'wide'}."
        )
    if scores.rows < _FEW_ROWS:
        warnings.append(
            f"Only {scores.rows} rows could be held out, so the scores and intervals are rough."
        )
    return warnings
