"""Calibration: the shape and the scale of each member's errors, learned from held-out rows."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from core.fitting.losses import variance_scale
from core.model.member import Member
from core.numerics.arrays import Array
from core.search.candidates import Candidate, Weighted
from core.search.validation import Validation

_ROUNDING_VARIANCE = 1 / 6  # what drawing an integer adds
_CHECKED_ROWS = 1000


def calibrated(validation: Validation, candidate: Candidate) -> Weighted:
    """Calibrate a candidate alone."""
    likelihood, independent = candidate.spec.likelihood, validation.independent
    if validation.problem.rows.noise_sd is not None:  # the errors are mostly not the model's own
        return Weighted(candidate, likelihood)
    errors, variance, units = _latent_errors(validation, candidate)
    scale = variance_scale(errors**2, variance, independent)
    z = errors / np.sqrt(scale * variance)
    if len(more := _leave_one_out(validation, candidate)) > independent:
        independent = len(more)
        z = more / variance_scale(more**2, np.ones_like(more), independent) ** 0.5
    likelihood, found = likelihood.calibrated(z, independent, variance)
    most = _largest_scale(validation, errors * units, variance * units**2)
    return Weighted(candidate, likelihood, min(scale * found, most))


def calibrated_together(
    validation: Validation, mixture: list[Weighted], *, is_floored: bool
) -> list[Weighted]:
    """Scale all the members by one factor. The floor keeps lucky held-out rows from narrowing them.

    A mixture starts too wide, since averaging shrinks its errors and disagreement adds variance. So
    does a model of integers, whose rounding was learned as noise and is then drawn as well.
    """
    tuning, unrounded = validation.problem.tuning, 1.0
    if is_integer := validation.problem.support.is_integer:
        variance = np.concatenate([p.variance for p in validation.predictions(mixture)])
        unrounded = max(1.0 - _ROUNDING_VARIANCE / float(np.median(variance)), 0.1) ** 2
    least = tuning.least_scale * unrounded if is_floored and tuning.uses("least_scale") else 0.0

    def rescaled(log_factor: float) -> list[Weighted]:
        factor = math.exp(log_factor)
        return [m._replace(variance_scale=max(m.variance_scale * factor, least)) for m in mixture]

    def nlpd(log_factor: float) -> float:
        density = validation.density(validation.predictions(rescaled(log_factor)))
        return log_factor**2 / validation.independent - float(np.log1p(density).mean())

    if (len(mixture) == 1 and not is_integer) or not tuning.uses("mixture_scale"):
        return rescaled(0.0)
    bounds = math.log(tuning.mixture_scales[0] * unrounded), math.log(tuning.mixture_scales[1])
    best = minimize_scalar(nlpd, bounds=bounds, method="bounded", options={"xatol": 0.03})
    return rescaled(round(float(best.x), 2))


def applied_to_refit(validation: Validation, weighted: Weighted, refit: Member) -> Member:
    """Calibrate a fit on all rows, which has itself learned of any surprise among the held-out."""
    if weighted.variance_scale > 1.0:
        errors, _, units = _latent_errors(validation, weighted.candidate)
        held_out = np.concatenate([fold.held_out[:_CHECKED_ROWS] for fold in validation.folds])
        f = refit.process.first.moments(validation.problem.rows.X[held_out])
        unit = refit.signal_variance * refit.likelihood.transform.spread**2
        most = _largest_scale(validation, errors * units, unit * (f.latent + f.noise))
        weighted = weighted._replace(variance_scale=min(weighted.variance_scale, most))
    return weighted.applied(refit)


def _largest_scale(validation: Validation, errors: Array, variance: Array) -> float:
    """One fit that was far too sure must not blow up the variance of others that were not."""
    allowed = validation.problem.tuning.most_excess_variance * float(np.mean(errors**2))
    return max(allowed / float(np.mean(variance)), 1.0)


def _latent_errors(validation: Validation, candidate: Candidate) -> Array:
    """Each held-out row's latent error and variance, and the unit that its fold gives them."""
    parts = []
    for fold, latent in zip(validation.folds, candidate.held_out, strict=True):
        transform = fold.likelihood(candidate.spec.likelihood).transform
        f = transform.capped(latent.moments())
        errors = transform.standardise(fold.rows.y[fold.held_out]) - f.mean
        parts.append([errors, f.latent + f.noise, np.full_like(errors, transform.spread)])
    return np.hstack(parts)


def _leave_one_out(validation: Validation, candidate: Candidate) -> Array:
    """An exact fit gives each of its own rows' errors as if it had not seen it, to a scale."""
    fit, problem = candidate.fits[0].optimum, validation.problem
    are_alike = not {"weight", "group"} & {*problem.rows.parts}
    if not fit or candidate.spec.objective or not are_alike:
        return np.zeros(0)
    precisions = np.sum(fit.predictor.variance_factor**2, axis=0)
    errors: Array = fit.predictor.mean_weights / np.sqrt(fit.signal_variance * precisions)
    return errors if problem.tuning.uses("loo_error_shape") else np.zeros(0)
