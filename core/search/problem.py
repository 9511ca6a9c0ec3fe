"""The training rows, and the scalings and terms through which candidates see them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from core.data.duplicates import first_alike
from core.data.input_scaling import InputScaling
from core.data.rows import Input, InputKind, Rows
from core.data.splits import by_weight
from core.data.stream import Stream
from core.data.time_axis import find_time_axis
from core.data.warp import fit_target_warp
from core.fitting.screening import Offer, Screened, screen
from core.likelihoods.support import OPEN, Support
from core.likelihoods.transforms import AsinhTransform, LogTransform, Transform
from core.numerics.arrays import Array, Indices
from core.options import FitOptions, FittedTransform, TermKind
from core.report import Structure
from core.search.plan import Plan

_LEAST_TARGET_SKEW = 0.7
# A change of units disturbs the last bits of a standardised value, and an optimiser would grow
# that into a different model. Rounding to this grid gives it the very same numbers.
_GRID = 2.0**-24
_LEAST_COVERED = 0.8  # of a category's rows, by the levels that have a term
_SCREENING_ROWS = 20_000


def finds_shape(rows: Rows, options: FitOptions) -> bool:
    """A known error is Gaussian, and can take a measurement past any bound."""
    return options.method == "auto" and options.target_shape == "auto" and rows.noise_sd is None


class Problem:
    def __init__(
        self,
        rows: Rows,
        options: FitOptions,
        support: Support = OPEN,
        copied: float = 0.0,
        *,
        is_gate: bool = False,
        stream: Stream | None = None,
    ) -> None:
        self.rows, self.options, self.support = rows, options, support
        self.stream = stream  # rows that no search sees, but only the finish
        self.copied = copied  # the share of the rows to come that will be copies of these
        self.time_axis = find_time_axis(rows)
        self.is_series = self.time_axis is not None and self.time_axis.is_series
        self.is_shaped = finds_shape(rows, options)
        # Near rows would hide what a group's rows share, and an error that is known.
        is_alike = rows.group is None and rows.noise_sd is None
        self.allows_local = options.keep_rows and is_alike and not (is_gate or self.is_series)
        self.has_group = rows.group_input is not None
        y = rows.y[by_weight(rows, np.arange(len(rows)))]
        self.weighted_y = y = y if np.ptp(y) else rows.y
        self._inputs: dict[tuple[bool, bool, int], InputScaling] = {}
        self._screened: dict[tuple[object, ...], Screened | None] = {}
        self.n_inputs = len(self._scaling().used)
        self.plan = Plan(len(rows), self.n_inputs, options.effort, len(stream or ()))
        self.targets: dict[FittedTransform, Transform] = {}
        if options.target_transform == "log":
            self.targets["log"] = LogTransform.fit(y, origin=-(options.log_offset or 0.0))
        else:
            self.targets["none"] = Transform.fit(y)
        transform_is_open = self.is_shaped and options.target_transform is None
        if transform_is_open and (warp := fit_target_warp(y, _LEAST_TARGET_SKEW)):
            self.targets["asinh"] = AsinhTransform.fit(y, *warp)
        # Terms could take a transformed mean anywhere, but a series must be free to set records.
        if options.method == "auto" and not self.is_series:
            self.targets |= {
                name: t.spanning(rows.y) for name, t in self.targets.items() if name != "none"
            }

    @cached_property
    def distinct_rows(self) -> int:
        """More pseudo-inputs than this add nothing."""
        return len(np.unique(first_alike(self.rows.X.T, len(self.rows))))

    @property
    def groups_without_terms(self) -> int:
        """Of those that have several rows."""
        j = self.rows.group_input
        return 0 if j is None else int((self._sizes(j)[self._level_counts[j] :] > 1).sum())

    def _sizes(self, codes: int) -> Indices:
        return np.bincount(np.maximum(self.rows.X[:, codes], -1).astype(np.intp) + 1)[1:]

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
        scaled = _standardised(inputs, self.targets[structure.target_transform], some)
        described: tuple[Input, ...] = ()
        if some.described and inputs.basis is None:
            used = (some.described[j] for j in inputs.used)
            described = (
                *(Input(i.column, "summary") if i.kind == "level" else i for i in used),
                *(some.described[j] for j in inputs.codes),
            )
        return replace(scaled, described=described)

    def streamed(self, structure: Structure) -> Stream | None:
        """`more`, standardised likewise."""
        scalings = self.inputs(structure), self.targets[structure.target_transform]
        return self.stream.mapped(partial(_standardised, *scalings)) if self.stream else None

    def scaled(self, structure: Structure, X: Array) -> Array:
        return _snapped(self.inputs(structure).apply(X))

    def terms(self, structure: Structure, which: Indices) -> Screened | None:
        """Of the kinds that the structure allows. The first rows to be given choose for all."""
        sparse = structure.objective is not None
        key = structure.terms, structure.input_warp, structure.target_transform, sparse
        if structure.terms and key not in self._screened:
            # An exact fit keeps every term, so it can lay them out over all the rows.
            which = which[:_SCREENING_ROWS] if sparse else np.arange(len(self.rows))
            rows = self.standardised(structure, by_weight(self.rows, which))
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
        too many gets no terms, and is left to its summaries and to the local part. A group has
        neither of those.
        """
        counts, room = {}, 2 * self.plan.most_terms // 3
        sizes = {j: self._sizes(j) for j in self._codes}
        for j in sorted(sizes, key=lambda j: len(sizes[j])):
            is_group = self.rows.inputs[j].is_group
            count = min(len(sizes[j]), max(room - 1, self.plan.most_terms // 3 * is_group))
            repeated = sizes[j] * (sizes[j] > 1)
            if count > 0 and (
                is_group or repeated[:count].sum() >= _LEAST_COVERED * repeated.sum()
            ):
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
    def _left_to_the_drift(self) -> list[int]:
        """A series' time, unless it would pass for noise. Beside seasons it only confuses a fit."""
        time_axis, is_auto = self.time_axis, self.options.method == "auto"
        is_hidden = time_axis and is_auto and time_axis.is_series and time_axis.is_minor(self.rows)
        return [time_axis.input] if time_axis and is_hidden else []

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
                without += self._left_to_the_drift
                scaling = InputScaling.fit(self.rows.X, warp=warp, without=without)
                if not scaling.used.size:  # a kernel needs an input, and a code does no harm
                    scaling = InputScaling.fit(self.rows.X, without=set(without) - set(self._codes))
                if self.options.method == "auto":
                    scaling = replace(scaling, codes=np.array(self._codes, dtype=np.intp))
            self._inputs[key] = scaling
        return self._inputs[key]


def _standardised(inputs: InputScaling, target: Transform, rows: Rows) -> Rows:
    scaled = target.standardised(rows, _snapped(inputs.apply(rows.X)))
    return replace(scaled, y=_snapped(scaled.y))


def _snapped(values: Array) -> Array:
    values /= _GRID
    np.rint(values, out=values)
    values *= _GRID
    return values
