"""The training rows, and the scalings through which candidates see them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from core.numerics.arrays import Array, Indices
from core.options import FitOptions, FittedTransform
from core.report import Structure
from core.rows import Rows
from core.scaling.inputs import InputScaling
from core.scaling.targets import AsinhTarget, LogTarget, TargetScaling
from core.scaling.warp import fit_warp

_LEAST_TARGET_SKEW = 0.7
# A change of units disturbs the last bits of a standardised value, and an optimiser would grow
# that into a different model. Rounding to this grid gives it the very same numbers.
_GRID = 2.0**-24


class Problem:
    def __init__(self, rows: Rows, options: FitOptions) -> None:
        self.rows, self.options = rows, options
        X, y = rows.X, rows.y
        self._inputs = {(False, 0): InputScaling.fit(X)}
        self.n_inputs = len(self._inputs[False, 0].used)
        self.targets: dict[FittedTransform, TargetScaling] = {}
        if options.target_transform == "log":
            self.targets["log"] = LogTarget.fit(y, origin=-(options.log_offset or 0.0))
        else:
            self.targets["none"] = TargetScaling.fit(y)
        transform_is_open = options.method == "auto" and options.target_transform is None
        if transform_is_open and (warp := fit_warp(y, _LEAST_TARGET_SKEW)):
            self.targets["asinh"] = AsinhTarget.fit(y, *warp)

    @cached_property
    def distinct_rows(self) -> int:
        """More pseudo-inputs than this add nothing."""
        rng, fingerprints = np.random.default_rng(0), np.zeros(len(self.rows), dtype=np.int64)
        for column in self.rows.X.T:
            values, places = np.unique(column, return_inverse=True)
            fingerprints ^= rng.integers(2**62, size=len(values))[places]
        return len(np.unique(fingerprints))

    @cached_property
    def has_skewed_inputs(self) -> bool:
        self._inputs[True, 0] = InputScaling.fit(self.rows.X, warp=True)
        return bool(self._inputs[True, 0].warped.size)

    def inputs(self, structure: Structure) -> InputScaling:
        warp = structure.input_warp and self.has_skewed_inputs
        components = (structure.dimensions or 0) if structure.method == "spgp-pca" else 0
        if (warp, components) not in self._inputs:
            plain = self._inputs[warp, 0]
            self._inputs[warp, components] = plain.with_principal_directions(
                self.rows.X, components
            )
        return self._inputs[warp, components]

    def standardised(self, structure: Structure, which: Indices) -> Rows:
        """Some rows, standardised for this structure."""
        some = self.rows[which]
        X = self.inputs(structure).apply(some.X)
        y = self.targets[structure.target_transform].standardise(some.y)
        return replace(some, X=_snapped(X), y=_snapped(y))


def _snapped(values: Array) -> Array:
    values /= _GRID
    np.rint(values, out=values)
    values *= _GRID
    return values
