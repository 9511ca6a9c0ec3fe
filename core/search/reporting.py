"""The figures and warnings in a model's report."""

from dataclasses import replace

import numpy as np

from core.data.rows import Rows
from core.gp.input_maps import InputWarping
from core.likelihoods.marginal import Component
from core.likelihoods.support import OPEN, Support
from core.likelihoods.transforms import Transform
from core.model.distribution import Prediction
from core.model.scores import COVERAGE_LEVEL, RowScores
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.options import SMALLEST_SPREAD
from core.report import CalibrationPoint, CandidateReport, Source, Structure, Validation
from core.search.hurdle import Design, Searched
from core.search.problem import Problem
from core.search.trials import Candidate, Choice

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_PLOTTED_ROWS = 500
_FEW_ROWS, _FEW_GROUPS = 30, 8
_RULED_OUT = 745.0  # the NLPD of the least probability that a float can hold
_UNEVEN = 1.3  # between the wider and the narrower intervals, if the variance was learned


def validation(design: Design) -> tuple[Validation, list[str]]:
    """And what it gives cause to warn of."""
    fitter, problem, table = design.whole, design.whole.problem, design.whole.problem.rows
    rows = table[np.concatenate([split.held_out for split in fitter.splits])]
    if design.gates or table.weight is not None:
        prediction = design.predict([table[split.held_out] for split in fitter.splits])
    else:
        prediction = fitter.held_out.prediction(design.rest.choices)
    scored, folds = RowScores.of(prediction, rows.y, rows.weight), len(fitter.splits)
    chose_model = problem.options.regularize or len(fitter.candidates) > 1
    checked = summarised(
        scored,
        baseline(problem.weighted_y, problem.support, rows),
        "folds" if folds > 1 else "holdout",
        _description(problem, len(rows), folds, chose_model),
        chose_model=chose_model,
    )
    warnings = quality_warnings(checked, scored, independent := fitter.held_out.independent)
    if rows.group is not None and independent < _FEW_GROUPS and len(rows) >= _FEW_ROWS:
        warnings.append(
            f"Only {independent} groups could be held out, so what is said of a new one is rough."
        )
    return checked, warnings


def summarised(
    scored: RowScores, plain: RowScores, source: Source, description: str, *, chose_model: bool
) -> Validation:
    count = len(scored.y)
    plotted = np.linspace(0, count - 1, min(count, _PLOTTED_ROWS)).astype(np.intp)
    return Validation(
        source=source,
        chose_model=chose_model,
        description=description,
        scores=scored.summary(),
        baseline=plain.summary(),
        calibration=[CalibrationPoint(level, scored.coverage(level)) for level in _LEVELS],
        actual=scored.y[plotted].tolist(),
        predicted=scored.mean[plotted].tolist(),
        predicted_sd=np.sqrt(scored.variance[plotted]).tolist(),
    )


def _description(problem: Problem, count: int, folds: int, chose_model: bool) -> str:
    rows = problem.rows
    is_last = problem.options.holdout == "last" or problem.is_series
    which = f"the last {count}" if is_last else f"{count} random"
    which = f"all {count} rows" if count == len(rows) else f"{which} rows of {len(rows)}"
    words = f"Scored{' by weight' * (rows.weight is not None)} on {which}, held out from the fit"
    words += " as whole groups" * (rows.group is not None and not problem.is_series)
    words += f" in {folds} folds." if folds > 1 else "."
    words += " Copies of a row count once." * (problem.copied > 0)
    if chose_model:
        words += " These rows also chose the model, so the scores may flatter it a little."
    return words + " The stored model has since learned from all rows."


def baseline(known: Array, support: Support, rows: Rows) -> RowScores:
    """Of the known targets' mean and variance."""
    return as_gaussian(
        np.full(len(rows), known.mean()), np.full(len(rows), known.std()), support, rows
    )


def as_gaussian(mean: Array, sd: Array, support: Support, rows: Rows) -> RowScores:
    """Its density is that on the model's support, so as to compare."""
    unit = max(float(sd.max()), 1e-9 * float(np.abs(rows.y).max()), SMALLEST_SPREAD)
    f = Moments(mean / unit, 0.0 * sd, np.maximum(sd / unit, 1e-6) ** 2)
    free, held = (
        Prediction([Component(1.0, Transform(spread=unit), f, support=own)])
        for own in (OPEN, support)
    )
    return RowScores.of(free, rows.y, rows.weight)._replace(log_density=held.log_density(rows.y))


def candidate_reports(searched: Searched) -> list[CandidateReport]:
    fitter, held_out, reports = searched.fitter, searched.fitter.held_out, []
    y, auto = held_out.rows.y, fitter.problem.options.method == "auto"
    for candidate in fitter.candidates:
        alone = held_out.prediction([held_out.calibrated(candidate) if auto else Choice(candidate)])
        nlpd, rmse = (
            -float(alone.log_density(y).mean()),
            float(np.mean((y - alone.mean) ** 2)) ** 0.5,
        )
        weight = sum((c.weight for c in searched.choices if c.candidate is candidate), 0.0)
        if np.isfinite(rmse):
            nlpd = nlpd if np.isfinite(nlpd) else _RULED_OUT
            reports.append(CandidateReport(as_fitted(candidate), nlpd, rmse, weight))
    return reports


def as_fitted(candidate: Candidate) -> Structure:
    """Its structure, with the terms that the table supported and any warp that it inherited."""
    if not candidate.structure.terms:
        return candidate.structure
    hyper = candidate.fits[0].point.hyper
    kinds = tuple(basis.kind for basis in hyper.terms.bases) if hyper.terms else ()
    return replace(
        candidate.structure, terms=kinds, learned_warp=isinstance(hyper.input_map, InputWarping)
    )


def quality_warnings(checked: Validation, scored: RowScores, independent: int) -> list[str]:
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
