"""The figures and warnings in a model's report."""

from dataclasses import replace

import numpy as np

from core.gp.input_maps import Bent
from core.model.distribution import Component, Prediction
from core.model.scores import COVERAGE_LEVEL, coverage, gaussian_losses, score
from core.model.trained import Model
from core.numerics.arrays import Array
from core.numerics.moments import Moments
from core.report import CalibrationPoint, CandidateReport, Structure, Validation
from core.scaling.targets import TargetScaling
from core.search.candidates import Fitter
from core.search.mixing import Choice, calibrated, held_out_prediction
from core.search.trials import Candidate

_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
_PLOTTED_ROWS = 500
_FEW_ROWS = 30


def baseline(fitter: Fitter) -> Prediction:
    """The table's mean and variance, as the prediction of every held-out row."""
    zeros = np.zeros_like(fitter.held_out_y)
    standard = Moments(mean=zeros, latent=zeros, noise=zeros + 1.0)
    return Prediction([Component(1.0, TargetScaling.fit(fitter.problem.rows.y), standard)])


def validation(fitter: Fitter, choices: list[Choice]) -> Validation:
    options, y = fitter.problem.options, fitter.held_out_y
    prediction, folds = held_out_prediction(fitter, choices), len(fitter.splits)
    chose_model = options.regularize or len(fitter.candidates) > 1
    which = f"the last {len(y)} rows" if options.holdout == "last" else f"{len(y)} random rows"
    rows = len(fitter.problem.rows)
    which = f"all {rows} rows" if len(y) == rows else f"{which} of {rows}"
    description = f"Scored on {which}, held out from the fit"
    description += f" in {folds} folds." if folds > 1 else "."
    if chose_model:
        description += " These rows also chose the model, so the scores may flatter it a little."
    description += " The stored model has since learned from all rows."
    plotted = np.linspace(0, len(y) - 1, min(len(y), _PLOTTED_ROWS)).astype(np.intp)
    return Validation(
        source="folds" if folds > 1 else "holdout",
        chose_model=chose_model,
        description=description,
        scores=score(prediction, y),
        baseline=score(baseline(fitter), y),
        calibration=[CalibrationPoint(at, coverage(prediction, y, at)) for at in _LEVELS],
        actual=y[plotted].tolist(),
        predicted=prediction.mean[plotted].tolist(),
        predicted_sd=np.sqrt(prediction.variance[plotted]).tolist(),
    )


def candidate_reports(fitter: Fitter, choices: list[Choice]) -> list[CandidateReport]:
    y, auto = fitter.held_out_y, fitter.problem.options.method == "auto"
    reports = []
    for candidate in fitter.candidates:
        alone = calibrated(fitter, candidate) if auto else Choice(candidate)
        prediction = held_out_prediction(fitter, [alone])
        nlpd = float(gaussian_losses(prediction.mean, prediction.variance, y).mean())
        rmse = float(np.sqrt(np.mean((y - prediction.mean) ** 2)))
        weight = sum((c.weight for c in choices if c.candidate is candidate), 0.0)
        if np.isfinite(nlpd + rmse):
            reports.append(CandidateReport(as_fitted(candidate), nlpd, rmse, weight))
    return reports


def as_fitted(candidate: Candidate) -> Structure:
    """Its structure, with the terms that the table supported and any warp that it inherited."""
    if not candidate.structure.terms:
        return candidate.structure
    hyper = candidate.fits[0].point.hyper
    kinds = tuple(basis.kind for basis in hyper.terms.bases) if hyper.terms else ()
    return replace(candidate.structure, terms=kinds, learned_warp=isinstance(hyper.input_map, Bent))


def relevance(model: Model, X: Array) -> list[float]:
    """How much the mean moves as each input moves over its usual range, as shares of the total."""
    sample = X[:: max(1, len(X) // _PLOTTED_ROWS)]
    shares = np.zeros(model.n_inputs)
    for member in model.members:
        inputs = member.inputs
        x, predictor = inputs.apply(sample), member.posterior.predictor
        slopes = predictor.gradients(x).mean
        by_input = slopes[:, : len(inputs.used)] if inputs.basis is None else slopes @ inputs.basis
        shares[inputs.used] += member.weight * (np.sqrt(np.mean(by_input**2, axis=0)) + 1e-300)
        for place, code in enumerate(inputs.codes, start=len(inputs.used)):  # these have no slope
            moved = x.copy()
            moved[:, place] = np.random.default_rng(0).permutation(x[:, place])
            change = predictor.mean(moved) - predictor.mean(x)
            shares[code] += member.weight * np.sqrt(np.mean(change**2) / 2)
    listed: list[float] = (shares / shares.sum()).tolist()
    return listed


def quality_warnings(checked: Validation) -> list[str]:
    scores, plain, warnings = checked.scores, checked.baseline, []
    if scores.rmse > 0.99 * plain.rmse:
        warnings.append(
            f"The model is no better than predicting the mean: its held-out RMSE is "
            f"{scores.rmse:.4g} against {plain.rmse:.4g}. "
            "The inputs may say little about the target."
        )
    chance = 2.5 * (COVERAGE_LEVEL * (1 - COVERAGE_LEVEL) / scores.rows) ** 0.5
    if abs(scores.coverage - COVERAGE_LEVEL) > max(0.05, chance):
        fault = "narrow" if scores.coverage < COVERAGE_LEVEL else "wide"
        warnings.append(
            f"The {COVERAGE_LEVEL:.0%} intervals cover {scores.coverage:.0%} of the held-out "
            f"rows, so they are too {fault}."
        )
    if scores.rows < _FEW_ROWS:
        warnings.append(
            f"Only {scores.rows} rows could be held out, so the scores and intervals are rough."
        )
    return warnings
