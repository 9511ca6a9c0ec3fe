"""Searching for a hurdle model: a classifier for each point mass, and members for the rest."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from core.data.rows import Rows
from core.likelihoods.support import OPEN
from core.model.crps import RoughCrps
from core.model.distribution import Distribution
from core.model.hurdle import Link, PointMass, as_indicator
from core.model.member import Member
from core.model.mixture import Mixture
from core.model.trained import Model
from core.numerics.arrays import Array, Mask
from core.search.candidates import Weighted
from core.search.fitter import Fitter
from core.search.folds import Fold

_FEWEST_ON_A_SIDE = 2


class Searched(NamedTuple):
    """What one search chose."""

    fitter: Fitter
    mixture: list[Weighted]

    def members(self, fold: int) -> tuple[Member, ...]:
        return tuple(m.applied(m.candidate.fits[fold].member) for m in self.mixture)


class Selection(NamedTuple):
    """What held-out rows chose for a whole problem."""

    whole: Fitter  # of the first search, which had all the rows
    rest: Searched
    classifiers: tuple[tuple[float, Searched, Link], ...] = ()  # as in `Model.point_masses`

    def model(self, fold: int) -> Model:
        """The model that one fold's rows gave."""
        masses = (PointMass(v, Mixture(s.members(fold)), link) for v, s, link in self.classifiers)
        anywhere = np.full(self.whole.problem.rows.n_inputs, np.inf)
        imputations = self.whole.folds[fold].imputations
        return Model(self.rest.members(fold), -anywhere, anywhere, 0, (*masses,), imputations)

    def predictions(self) -> list[Distribution]:
        """Each fold's distribution of its held-out rows, from the code that serves."""
        queries = (fold.query(fold.split.held_out) for fold in self.whole.folds)
        return [self.model(k).predict(q.X, q.uncertainty) for k, q in enumerate(queries)]


def with_hurdles(
    plain: Searched, values: Sequence[float], search: Callable[[Fitter], Searched], until: float
) -> Selection:
    """Use a hurdle model at these values, if it is worth trying and held-out rows allow it."""
    whole, without = plain.fitter, Selection(plain.fitter, plain)
    problem, tuning = whole.problem, whole.problem.tuning
    if not values or whole.stacker.squared_error(*plain.mixture) < tuning.least_unexplained:
        return without
    if not tuning.uses("hurdle") or not whole.monitor.has_time():
        return without

    def searched(folds: Sequence[Fold], left: int) -> Searched:
        whole.monitor.allot(until * (1.0 - left / (len(values) + 2)))
        return search(Fitter(folds, whole.resources))

    linear = replace(
        problem.options, noise_function=False, target_transform="none", target_shape="gaussian"
    )
    folds, classifiers = whole.folds, list[tuple[float, Searched, Link]]()
    for place, value in enumerate(values):
        rows, stream, support = problem.rows, problem.stream, problem.support
        off = rows.y != value
        fewest = min(int(off[side].sum()) for fold in folds for side in fold.split)
        if fewest < _FEWEST_ON_A_SIDE or not np.ptp(rows.X[off], axis=0).any():
            return without
        marked = stream.mapped(partial(as_indicator, value=value)) if stream else None
        question = replace(problem, rows=as_indicator(rows, value), stream=marked, support=OPEN)
        question = replace(question, options=linear, is_classifier=True)
        parts = [fold.part(question, np.ones_like(off)) for fold in folds]
        classifier = searched(parts, len(values) - place)
        classifiers.insert(0, (value, classifier, _link_of(classifier)))
        if support.is_integer:
            low, high = support.low + (value == support.low), support.high - (value == support.high)
            support = replace(support, low=low, high=high)
        stream = stream.filtered(partial(_other_rows, value)) if stream else None
        problem = replace(problem, rows=rows[off], support=support, stream=stream)
        folds = [fold.part(problem, off) for fold in folds]
    hurdle, scores = Selection(whole, searched(folds, 0), tuple(classifiers)), np.zeros(2)
    for fold, *both in zip(whole.folds, hurdle.predictions(), without.predictions(), strict=True):
        rows = fold.rows[fold.split.held_out]
        crps = RoughCrps.near(both[1], rows.y)
        scores += [crps.total(prediction, rows.part("weight")) for prediction in both]
    return hurdle if scores[0] < tuning.hurdle_leeway * scores[1] else without


def _other_rows(value: float, rows: Rows) -> Rows:
    return rows[rows.y != value]


def _link_of(classifier: Searched) -> Link:
    validation = classifier.fitter.validation
    h = validation.predictions(classifier.mixture)
    return fit_link(h, validation.y == 1.0, validation.independent, len(validation.problem.rows))


def fit_link(h: Sequence[Distribution], is_on: Mask, independent: int, n_rows: int) -> Link:
    """Minimise the held-out log loss, under a prior that h is about the chance itself."""
    mean, variance = np.hstack([[part.mean, part.latent_variance] for part in h])
    floor = 0.2 / n_rows

    def link(free: Array) -> Link:
        slope = math.exp(free[1])
        return Link(
            0.5 + float(0.3 * free[0] - 0.5 * slope), slope, 0.15 * math.exp(free[2]), floor
        )

    def loss(free: Array) -> float:
        chance = link(free).chance(mean, variance)
        prior = 0.5 * float(free**2 @ [1.0, 8.0, 1.0]) / independent
        return prior - float(np.log(np.where(is_on, chance, 1.0 - chance)).mean())

    return link(minimize(loss, np.zeros(3), method="L-BFGS-B", bounds=[(-5.0, 5.0)] * 3).x)
