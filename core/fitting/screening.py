"""Which basis functions a table supports, and their starting scales, by a model of them alone.

That model needs one pass over the rows, and after it only P×P algebra.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from core.data.rows import MISSING, Rows
from core.fitting import knots
from core.gp.bases import Basis, LinearTrends, Products, RandomEffects, RandomSlopes
from core.gp.expansion import BasisExpansion
from core.numerics import blas
from core.numerics.arrays import Array, Mask
from core.numerics.blocks import block_slices

_MOST_SPLINES = 16
_ROWS_PER_SPLINE = 6
_UPDATES = 4  # of the scales, between two prunings
_LEAST_EVIDENCE = 1.0  # in nats, for a block to stay
_LEAST_SCORE = 4.0  # in standard deviations, for a pair of a category and a number to be tried
_LEAST_NOISE = 1e-6


class Offer(NamedTuple):
    """The standardised inputs that each kind of basis function may take."""

    slopes: Sequence[int]
    curves: Sequence[int]
    products: Sequence[int]
    levels: Mapping[int, int]  # from the input of a category's codes to its number of levels
    level_slopes: Sequence[int]
    transformed: bool  # the target
    most: int  # functions in all


class Screened(NamedTuple):
    terms: BasisExpansion  # with scales in the standardised target's units
    unexplained: float  # the variance that they leave


def screen(X: Array, rows: Rows, offer: Offer, *, prune: bool) -> Screened | None:
    """Lay basis functions out over X, and keep those that the targets of `rows` support.

    Without `prune`, the targets choose only the random slopes, whose pairs are too many to keep.
    """
    levels = _levels(offer.levels)
    bases: list[Basis] = [knots.lines(X, offer.slopes[: offer.most], wary=offer.transformed)]
    room = max(offer.most - len(bases[0]) - len(levels), offer.most // 4)
    steps = min(_MOST_SPLINES, len(X) // _ROWS_PER_SPLINE, room // max(len(offer.curves), 1))
    if steps >= 3:
        curves = knots.splines(X, offer.curves, steps)
        bases.append(replace(curves, height=np.sqrt(curves.height)))  # a walk of variance about ½
    pairs = np.array(list(combinations_with_replacement(offer.products, 2)), dtype=np.intp)
    bases.append(Products(*pairs.reshape(-1, 2).T.copy()))
    if not (bases := [basis for basis in (*bases, levels) if len(basis)]):
        return None
    fit = _Ridge(rows, tuple(bases))
    if not fit.settle(offer.most, prune=prune):
        return None
    trends = knots.lines(X, offer.level_slopes, wary=offer.transformed)
    if lines := _random_slopes(rows.X, fit.residuals(), trends, offer, offer.most - len(fit.terms)):
        fit = _Ridge(rows, (*fit.terms.bases, lines))
        if not fit.settle(offer.most, prune=prune):
            return None
    if prune:
        return Screened(fit.terms, fit.noise)
    blocks = len(fit.terms.scales)
    return Screened(replace(fit.terms, scales=np.full(blocks, 0.5 / blocks**0.5)), 1.0)


def _levels(counts: Mapping[int, int]) -> RandomEffects:
    pairs = [(j, level) for j, count in counts.items() for level in range(MISSING, count)]
    codes, level = np.array(pairs, dtype=np.intp).reshape(-1, 2).T.copy()
    return RandomEffects(codes, codes, level.astype(np.float64))


def _random_slopes(
    X: Array, residuals: Array, lines: LinearTrends, offer: Offer, room: int
) -> RandomSlopes | None:
    """The pairs for which a slope in each level explains more than chance would, the best first."""
    scored = []
    for code, count in offer.levels.items():
        level = np.minimum(X[:, code].astype(np.intp), count) + 2
        sizes = np.maximum(np.bincount(level), 1)
        for place, j in enumerate(lines.inputs):
            x = X[:, j] - (np.bincount(level, X[:, j]) / sizes)[level]
            # Each level's own errors set its scale, so that uneven noise passes for no slope.
            products = x * residuals
            pull, spread = np.bincount(level, products), np.bincount(level, products**2)
            varies = spread > 1e-12 * sizes
            chance = 2.0 * (1.0 - np.bincount(level, products**4)[varies] / spread[varies] ** 2)
            excess = np.sum(pull[varies] ** 2 / spread[varies] - 1.0)
            scored.append((excess / np.sqrt(chance.sum() + 1.0), code, place))
    chosen: list[RandomSlopes] = []
    for score, code, place in sorted(scored, reverse=True):
        effects = _levels({code: offer.levels[code]})
        if score > _LEAST_SCORE and len(effects) <= room:
            line = lines.taking(np.full(len(effects), place))
            chosen.append(RandomSlopes(codes=effects.codes, level=effects.level, **line.arrays))
            room -= len(effects)
    if not chosen:
        return None
    return RandomSlopes(
        **{k: np.concatenate([c.arrays[k] for c in chosen]) for k in chosen[0].arrays}
    )


class _Ridge:
    """Ridge regression with a prior scale for each block, by MacKay's updates."""

    def __init__(self, rows: Rows, bases: tuple[Basis, ...]) -> None:
        self._rows, self.noise = rows, 0.3
        self.terms = BasisExpansion(bases, np.full(sum(int(b.blocks[-1]) + 1 for b in bases), 0.3))
        size = len(self.terms) + 1
        sums = np.zeros((size, size))
        for some in block_slices(len(rows), size):
            values = self.terms.design(rows.X[some].T).values
            sums += blas.lower_gram(np.ascontiguousarray(np.vstack([values, rows.y[some]])))
        self._gram = blas.mirrored(sums[:-1, :-1])
        self._pull, self._squares = sums[-1, :-1], sums[-1, -1]

    def settle(self, most: int, *, prune: bool) -> bool:
        """Fit the scales, and drop the weakest blocks a few at a time. False if none is left."""
        while True:
            for _ in range(_UPDATES):
                self._update()
            if not prune:
                return True
            evidence = self._evidence()
            weak = max(int((evidence < _LEAST_EVIDENCE).sum()), int(len(self.terms) > most))
            if not weak:
                return True
            kept = np.ones(len(evidence), dtype=np.bool_)
            kept[np.argsort(evidence)[: max(-(-2 * weak // 3), min(weak, 2))]] = False
            if not kept.any():
                return False
            self._keep(kept)

    def residuals(self) -> Array:
        weights = self._posterior()[0] * self.terms.weights[:, 0]
        X, slices = self._rows.X, block_slices(len(self._rows), len(weights))
        fitted = [weights @ self.terms.design(X[some].T).values for some in slices]
        return self._rows.y - np.concatenate(fitted)

    def _posterior(self) -> tuple[Array, Array]:
        """The mean and covariance of the weights, in units of their priors."""
        s = self.terms.weights
        precision = blas.add_to_diagonal(s * self._gram * s.T / self.noise, 1.0)
        covariance = blas.inverse_from_factor(blas.inverse_cholesky(precision))
        return covariance @ (s[:, 0] * self._pull) / self.noise, covariance

    def _update(self) -> None:
        (w, covariance), terms = self._posterior(), self.terms
        determined = np.bincount(terms.blocks, 1.0 - covariance.diagonal())
        factors = np.sqrt((np.bincount(terms.blocks, w * w) + 0.01) / (determined + 0.01))
        w = w * terms.weights[:, 0]
        left = self._squares - w @ (2.0 * self._pull - self._gram @ w)
        self.noise = max(left / max(len(self._rows) - determined.sum(), 1.0), _LEAST_NOISE)
        self.terms = replace(terms, scales=np.clip(terms.scales * factors, 1e-3, 10.0))

    def _evidence(self) -> Array:
        """What the log marginal likelihood would lose without each block."""
        (w, covariance), blocks = self._posterior(), self.terms.blocks
        evidence = np.zeros(len(self.terms.scales))
        for block in range(len(evidence)):
            own = np.flatnonzero(blocks == block)
            L_inv = blas.inverse_cholesky(covariance[np.ix_(own, own)])
            evidence[block] = 0.5 * np.sum((L_inv @ w[own]) ** 2) - np.log(L_inv.diagonal()).sum()
        # A curve is flat beyond the data, so the slope that carries its trend on stays with it.
        first = self.terms.bases[0]
        if isinstance(first, LinearTrends):
            for basis, own in zip(self.terms.bases, self.terms.blocks_by_basis, strict=True):
                if basis.kind == "curve":
                    best = np.zeros(self._rows.n_inputs)
                    best[basis.inputs] = evidence[own]
                    evidence[: len(first)] = np.maximum(evidence[: len(first)], best[first.inputs])
        return evidence

    def _keep(self, blocks: Mask) -> None:
        terms, functions = self.terms, blocks[self.terms.blocks]
        pairs = zip(terms.bases, terms.blocks_by_basis, strict=True)
        bases = (basis.taking(np.flatnonzero(blocks[own])) for basis, own in pairs)
        self.terms = BasisExpansion(tuple(filter(len, bases)), terms.scales[blocks])
        self._gram, self._pull = self._gram[np.ix_(functions, functions)], self._pull[functions]
