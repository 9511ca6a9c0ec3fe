"""The training rows, and the scalings and terms through which candidates see them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from core.numerics.arrays import Array, Indices
from core.options import FitOptions, FittedTransform, TermKind
from core.report import Structure
from core.rows import Input, InputKind, Rows
from core.scaling.inputs import InputScaling
from core.scaling.targets import AsinhTarget, LogTarget, TargetScaling
from core.scaling.warp import fit_warp
from core.search.plan import Plan
from core.search.screening import Offer, Screened, screen

_LEAST_TARGET_SKEW = 0.7
# A change of units disturbs the last bits of a standardised value, and an optimiser would grow
# that into a different model. Rounding to this grid gives it the very same numbers.
_GRID = 2.0**-24
_LEAST_COVERED = 0.8  # of a category's rows, by the levels that have a term
_SCREENING_ROWS = 20_000


class Problem:
    def __init__(self, rows: Rows, options: FitOptions) -> None:
        self.rows, self.options, y = rows, options, rows.y
        self._inputs: dict[tuple[bool, bool, int], InputScaling] = {}
        self._screened: dict[tuple[object, ...], Screened | None] = {}
        self.n_inputs = len(self._scaling().used)
        self.plan = Plan(len(rows), self.n_inputs, options.effort)
        self.targets: dict[FittedTransform, TargetScaling] = {}
        if options.target_transform == "log":
            self.targets["log"] = LogTarget.fit(y, origin=-(options.log_offset or 0.0))
        else:
            self.targets["none"] = TargetScaling.fit(y)
        transform_is_open = options.method == "auto" and options.target_transform is None
        if transform_is_open and (warp := fit_warp(y, _LEAST_TARGET_SKEW)):
            self.targets["asinh"] = AsinhTarget.fit(y, *warp)
        if options.method == "auto":  # its terms could take a transformed mean anywhere
            self.targets |= {
                name: t.spanning(y) for name, t in self.targets.items() if name != "none"
            }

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
        return bool(self._scaling(warp=True).warped.size)

    def inputs(self, structure: Structure) -> InputScaling:
        components = (structure.dimensions or 0) if structure.method == "spgp-pca" else 0
        levelled = "level" in structure.terms and bool(self._summaries(self._level_counts))
        return self._scaling(structure.input_warp and self.has_skewed_inputs, levelled, components)

    def standardised(self, structure: Structure, which: Indices) -> Rows:
        """Some rows, standardised for this structure, with a description of each input left."""
        some, inputs = self.rows[which], self.inputs(structure)
        y = self.targets[structure.target_transform].standardise(some.y)
        described: tuple[Input, ...] = ()
        if some.described and inputs.basis is None:
            used = (some.described[j] for j in inputs.used)
            described = (
                *(Input(i.column, "summary") if i.kind == "level" else i for i in used),
                *(some.described[j] for j in inputs.codes),
            )
        return Rows(_snapped(inputs.apply(some.X)), _snapped(y), described)

    def terms(self, structure: Structure, which: Indices) -> Screened | None:
        """Of the kinds that the structure allows. The first rows to be given choose for all."""
        sparse = structure.objective is not None
        key = structure.terms, structure.input_warp, structure.target_transform, sparse
        if structure.terms and key not in self._screened:
            # An exact fit keeps every term, so it can lay them out over all the rows.
            which = which[:_SCREENING_ROWS] if sparse else np.arange(len(self.rows))
            rows = self.standardised(structure, which)
            self._screened[key] = screen(rows, self._offer(structure), prune=sparse)
        return self._screened.get(key)

    def _offer(self, structure: Structure) -> Offer:
        inputs, described = self.inputs(structure), self.rows.inputs
        codes = {j: len(inputs.used) + place for place, j in enumerate(inputs.codes.tolist())}
        levels = self._level_counts if "level" in structure.terms else {}
        levelled = {described[j].column for j in levels}

        def offered(term: TermKind, *kinds: InputKind) -> list[int]:
            return [
                place
                for place, given in enumerate(described[j] for j in inputs.used)
                if term in structure.terms and given.kind in kinds and given.column not in levelled
            ]

        return Offer(
            slopes=offered("slope", "number", "gap", "indicator", "summary"),
            curves=offered("curve", "number", "summary"),
            products=offered("product", "number"),
            levels={codes[j]: count for j, count in levels.items()},
            level_slopes=offered("level_slope", "number"),
            transformed=structure.target_transform != "none",
            most=self.plan.most_terms,
        )

    @cached_property
    def _level_counts(self) -> dict[int, int]:
        """From an input of codes to how many of its commonest levels get a term each.

        The others are strays, which is exact for a level of one row. A category that would have
        too many gets no terms, and is left to its summaries and to the local part.
        """
        counts, room = {}, 2 * self.plan.most_terms // 3
        sizes = {
            j: np.bincount(np.maximum(self.rows.X[:, j], -1).astype(np.intp) + 1)[1:]
            for j in self._codes
        }
        for j in sorted(sizes, key=lambda j: len(sizes[j])):
            count = min(len(sizes[j]), room - 1)
            repeated = sizes[j] * (sizes[j] > 1)
            if count > 0 and repeated[:count].sum() >= _LEAST_COVERED * repeated.sum():
                counts[j], room = count, room - count - 1
        return counts

    def _summaries(self, codes: Iterable[int]) -> list[int]:
        """Those of these categories, which a member that has terms for their levels must not see.

        A level's effect was judged from its other rows, so beside a term it betrays the target.
        """
        inputs = self.rows.inputs
        columns = {inputs[j].column for j in codes}
        return [j for j, i in enumerate(inputs) if i.kind == "summary" and i.column in columns]

    @cached_property
    def _codes(self) -> list[int]:
        return [j for j, described in enumerate(self.rows.inputs) if described.kind == "level"]

    def _scaling(
        self, warp: bool = False, levelled: bool = False, components: int = 0
    ) -> InputScaling:
        if (key := (warp, levelled, components)) not in self._inputs:
            if components:
                scaling = self._scaling(warp).with_principal_directions(self.rows.X, components)
            else:
                without = self._codes + (self._summaries(self._level_counts) if levelled else [])
                scaling = InputScaling.fit(self.rows.X, warp=warp, without=without)
                if not scaling.used.size:  # a kernel needs an input, and a code does no harm
                    scaling = InputScaling.fit(self.rows.X, without=set(without) - set(self._codes))
                if self.options.method == "auto":
                    scaling = replace(scaling, codes=np.array(self._codes, dtype=np.intp))
            self._inputs[key] = scaling
        return self._inputs[key]


def _snapped(values: Array) -> Array:
    values /= _GRID
    np.rint(values, out=values)
    values *= _GRID
    return values
