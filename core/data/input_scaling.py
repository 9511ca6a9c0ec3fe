"""Raw inputs to standardised ones, so that nobody scales a column by hand."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from core.data.rows import Input, Rows
from core.data.warp import fit_warp
from core.numerics.arrays import Array, Indices

_FARTHEST = 1e60  # a row this far out is as good as infinitely far, and its square still fits
_LEAST_SKEW_TO_WARP = 1.5
_GRID = 2.0**-24


@dataclass(frozen=True)
class InputScaling:
    """x ↦ basis · (g(x[used]) − center)/spread, where g warps the inputs that have a width.

    The codes of levels follow, as they are. A fit sets `is_snapped`, because a change of units
    disturbs a standardised value's last bits, and an optimiser would grow that into another model.
    """

    used: Indices  # the inputs that varied in training; the others have no effect
    warp_origin: Array
    warp_width: Array  # 0 for an input that is not warped
    center: Array
    spread: Array
    basis: Array | None = None  # fixed principal directions [G, used]
    codes: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    is_snapped: bool = False

    @classmethod
    def fit(cls, X: Array, *, warp: bool = False, without: Iterable[int] = ()) -> "InputScaling":
        used = np.setdiff1d(np.flatnonzero(X.max(axis=0) > X.min(axis=0)), list(without))
        origin, width, center, spread = np.zeros((4, len(used)))
        for at, column in enumerate(X.T[index] for index in used):
            if warp and (fitted := fit_warp(column, _LEAST_SKEW_TO_WARP)):
                origin[at], width[at] = fitted
                column = np.arcsinh((column - origin[at]) / width[at])
            center[at], spread[at] = center_and_spread(column)
        return cls(used, origin, width, center, spread)

    def with_principal_directions(self, X: Array, count: int) -> "InputScaling":
        """Keep the first `count` principal components, the largest with unit variance."""
        standardised = self.apply(X)
        variances, directions = np.linalg.eigh(standardised.T @ standardised / len(X))
        basis = directions[:, ::-1][:, :count].T
        # Whiten, but do not blow up the rounding error that a null direction holds.
        spreads = np.sqrt(np.maximum(variances[::-1][:count], 1e-6 * variances[-1]))
        return replace(self, basis=basis / spreads[:, None])

    @property
    def n_outputs(self) -> int:
        return len(self.used if self.basis is None else self.basis) + len(self.codes)

    @cached_property
    def warped(self) -> Indices:
        return np.flatnonzero(self.warp_width)

    def apply(self, X: Array) -> Array:
        x = X.take(self.used, axis=1)
        with np.errstate(over="ignore"):
            if self.warped.size:
                x[:, self.warped] = np.arcsinh(self._warp_argument(X))
            x -= self.center
            x /= self.spread
        np.minimum(np.maximum(x, -_FARTHEST, out=x), _FARTHEST, out=x)
        if self.codes.size:
            x = np.hstack([x, X.take(self.codes, axis=1)])
        elif self.basis is not None:
            x = x @ self.basis.T
        return _snapped(x) if self.is_snapped else x

    def standardised(self, rows: Rows) -> Rows:
        """The rows with standardised inputs, each of which is described if the rows' were."""
        described: tuple[Input, ...] = ()
        if rows.described and self.basis is None:
            used = (rows.described[j] for j in self.used)
            described = (
                *(Input(i.column, "summary") if i.kind == "level" else i for i in used),
                *(rows.described[j] for j in self.codes),
            )
        y = _snapped(rows.y.copy()) if self.is_snapped else rows.y
        return Rows(self.apply(rows.X), y, described, rows.weight, rows.noise_sd)

    def restore(self, x: Array) -> Array:
        """The used inputs in their own units, given standardised ones and no basis."""
        at = self.warped
        with np.errstate(over="ignore"):
            raw = x * self.spread + self.center
            raw[:, at] = self.warp_origin[at] + self.warp_width[at] * np.sinh(raw[:, at])
        return np.nan_to_num(raw)

    def restored(self, rows: Rows) -> Rows:
        """Undo `standardised`, as far as the last input that is read. Any that is not is NaN."""
        read, count = np.concatenate([self.used, self.codes]), len(self.used)
        X = np.full((len(rows), read.max() + 1), np.nan)
        X[:, read[: rows.n_inputs]] = np.hstack(
            [self.restore(rows.X[:, :count]), rows.X[:, count:]]
        )
        return Rows(X, rows.y)

    def pull_back(self, X: Array, gradient: Array) -> Array:
        """Turn a gradient by the standardised inputs into one by the raw inputs."""
        by_used = gradient[:, : len(self.used)] if self.basis is None else gradient @ self.basis
        by_used = by_used / self.spread
        with np.errstate(over="ignore"):
            stretch = self.warp_width[self.warped] * np.hypot(1.0, self._warp_argument(X))
        by_used[:, self.warped] /= stretch
        by_raw = np.zeros_like(X)
        by_raw[:, self.used] = by_used
        return by_raw

    def _warp_argument(self, X: Array) -> Array:
        at = self.warped
        return (X[:, self.used[at]] - self.warp_origin[at]) / self.warp_width[at]


def _snapped(values: Array) -> Array:
    values /= _GRID
    np.rint(values, out=values)
    values *= _GRID
    return values


def center_and_spread(values: Array) -> tuple[float, float]:
    """The mean and standard deviation, safe from overflow and underflow."""
    size = float(np.abs(values).max())
    unit = values / size
    return size * float(unit.mean()), max(size * float(unit.std()), 5e-324)
