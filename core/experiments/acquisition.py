"""What one more run would be worth, given those that are already planned.

Each member is judged on its own Gaussian scale, and their worths are mixed by weight. A planned
run is believed to come out at its mean, so it lowers the variance round it and changes no mean.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy.special import erfcx, logsumexp, ndtr

from core.data.query import Query
from core.model.member import Member
from core.model.trained import Model
from core.numerics.arrays import Array
from core.numerics.moments import Moments

Goal = Literal["minimize", "maximize", "explore"]
# From rows to their moments and, if the flag asks for it, their covariance.
_Belief = Callable[[Array, bool], tuple[Moments, Array | None]]

_BLOCK = 128
_LEAST_VARIANCE = 1e-14
_CAUTION = 1.0  # standard deviations by which a place must be good, to be the one to beat


class Acquisition:
    """Log expected improvement (Ament et al. 2023), allowing for noise as Huang et al. (2006) do.

    To explore, it is the variance that a run would remove from some `typical` places.
    """

    def __init__(self, model: Model, goal: Goal, places: Array, typical: Array) -> None:
        """Take the best of `places` as the one to beat."""
        self._goal, self._sign = goal, -1.0 if goal == "minimize" else 1.0
        self._typical = typical if goal == "explore" else typical[:0]
        self._planned = places[:0]
        self._weights = np.array([member.weight for member in model.members])
        self._beliefs: list[_Belief] = [partial(_of_member, member) for member in model.members]
        if model.point_masses:  # the members know only the other rows
            self._weights, self._beliefs = np.ones(1), [partial(_of_model, model)]
        self._best = np.full(len(self._beliefs), -np.inf)
        self._consider(places)

    def plan(self, X: Array) -> None:
        self._planned = np.vstack([self._planned, X])
        self._consider(X, caution=0.0)

    def __call__(self, X: Array) -> Array:
        """The logarithm of each row's worth."""
        worths = []
        for belief, best in zip(self._beliefs, self._best, strict=True):
            f, shared = _given(belief, X, self._planned, self._typical)
            if self._goal == "explore":
                worths.append(np.log(np.sum(shared**2, axis=0) / (f.latent + f.noise) + 1e-300))
                continue
            sd, whole = np.sqrt(f.latent), np.sqrt(f.latent + f.noise)
            seen_through_noise = f.latent / (whole * (whole + np.sqrt(f.noise)))  # 1 − σ/√(s²+σ²)
            gain = log_improvement((self._sign * f.mean - best) / sd)
            worths.append(gain + np.log(sd * seen_through_noise))
        return np.asarray(logsumexp(worths, axis=0, b=self._weights[:, None]))

    def _consider(self, X: Array, caution: float = _CAUTION) -> None:
        for i, belief in enumerate(self._beliefs):
            f, _ = _given(belief, X, X[:0], X[:0])
            values = self._sign * f.mean - caution * np.sqrt(f.latent)
            self._best[i] = values.max(initial=self._best[i])


def log_improvement(z: Array) -> Array:
    """log E[max(z + ε, 0)] for a standard normal ε, accurate where that itself underflows."""
    near, far = np.maximum(z, -1.0), np.clip(z, -1e4, -1.0)
    direct = np.log(near * ndtr(near) + np.exp(-(near**2) / 2) / math.sqrt(2 * math.pi))
    mills = far * math.sqrt(math.pi / 2) * erfcx(-far / math.sqrt(2))
    return np.where(z > -1.0, direct, np.log1p(mills) - z**2 / 2 - math.log(2 * math.pi) / 2)


def _given(belief: _Belief, X: Array, planned: Array, typical: Array) -> tuple[Moments, Array]:
    """The moments of X once the planned runs are in, and its covariance with `typical`."""
    if not (others := len(planned) + len(typical)):
        return _floored(belief(X, False)[0]), np.zeros((0, len(X)))
    parts, shared, p = [], [], len(planned)
    for start in range(0, len(X), _BLOCK):
        f, K = belief(np.vstack([planned, typical, X[start : start + _BLOCK]]), True)
        assert K is not None
        np.fill_diagonal(K, f.latent)
        noise = f.noise[:p] + 1e-8 * f.latent[:p] + _LEAST_VARIANCE
        gains = np.linalg.pinv(K[:p, :p] + np.diag(noise), hermitian=True) @ K[:p, others:]
        latent = f.latent[others:] - np.sum(K[:p, others:] * gains, axis=0)
        parts.append(Moments(f.mean[others:], latent, f.noise[others:]))
        shared.append(K[p:others, others:] - K[p:others, :p] @ gains)
    return _floored(Moments.joined(parts)), np.hstack(shared)


def _floored(f: Moments) -> Moments:
    return f._replace(latent=np.maximum(f.latent, _LEAST_VARIANCE))


def _of_member(member: Member, X: Array, joint: bool) -> tuple[Moments, Array | None]:
    if not joint:
        return member.marginal(Query(X)).f, None
    marginal, covariance = member.joint(Query(X))
    return marginal.f, covariance


def _of_model(model: Model, X: Array, joint: bool) -> tuple[Moments, Array | None]:
    """The whole model's moments, in about the units of a member's latent target."""
    prediction, unit = model.predict(X), model.members[0].likelihood.transform
    latent = prediction.latent_variance
    scale = float(np.ptp(unit.restore(np.array([-0.5, 0.5]))))
    f = Moments(prediction.mean / scale, latent, np.maximum(prediction.variance - latent, 0.0))
    return f.scaled(scale**-2), model.covariance(X) / scale**2 if joint else None
