"""The training rows, and the scalings and basis functions through which candidates see them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from core.data.duplicates import first_alike
from core.data.input_scaling import InputScaling
from core.data.rows import InputKind, Rows
from core.data.splits import by_weight
from core.data.stream import Stream
from core.data.time_axis import TimeAxis, find_time_axis
from core.data.warp import fit_target_warp
from core.fitting.screening import Offer
from core.likelihoods import LIKELIHOODS
from core.likelihoods.base import Likelihood
from core.likelihoods.support import OPEN, Support, finds_shape
from core.likelihoods.transforms import AsinhTransform, LogTransform, Transform
from core.numerics.arrays import Array, Indices
from core.options import FitLimits, FitOptions, TermKind
from core.search.candidates import Specification
from core.search.plan import Plan
from core.search.shapes import find_point_masses
from core.search.tuning import TUNED, Tuning


@dataclass(frozen=True, eq=False)
class Problem:
    rows: Rows
    options: FitOptions
    limits: FitLimits = field(default_factory=FitLimits)
    tuning: Tuning = TUNED
    support: Support = OPEN
    stream: Stream | None = None  # rows that no search sees, but only the refit
    duplicated: float = 0.0  # the share of the rows to come that will be duplicates of these
    is_classifier: bool = False  # of a hurdle model
    groups: Sequence[str] = ()  # their names, by code

    @cached_property
    def time_axis(self) -> TimeAxis | None:
        return find_time_axis(self.rows)

    @property
    def is_series(self) -> bool:
        return self.time_axis is not None and self.time_axis.is_series

    @cached_property
    def n_inputs(self) -> int:
        return len(self._scaling().used)

    @cached_property
    def plan(self) -> Plan:
        budget = self.tuning.budget(self.options.effort)
        return Plan(len(self.rows), self.n_inputs, budget, len(self.stream or ()))

    @cached_property
    def most_pseudo_inputs(self) -> int:
        """The operator's limit, or the number of distinct rows, beyond which more add nothing."""
        distinct = len(np.unique(first_alike(self.rows.X.T, len(self.rows))))
        return min(self.limits.max_pseudo_inputs, distinct)

    @cached_property
    def weighted_y(self) -> Array:
        y = self.rows.y[by_weight(self.rows, np.arange(len(self.rows)))]
        return y if np.ptp(y) else self.rows.y

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        """Those worth trying, the plainest first."""
        options, y, tuning = self.options, self.weighted_y, self.tuning
        transforms = [Transform.fit(y)]
        if options.target_transform == "log":
            transforms = [LogTransform.fit(y, origin=-(options.log_offset or 0.0))]
        is_open = finds_shape(self.rows, options) and options.target_transform is None
        warp = fit_target_warp(y, tuning.least_target_skew) if is_open else None
        if warp and tuning.uses("target_transform"):
            transforms.append(AsinhTransform.fit(y, *warp))
        # Basis functions could take a transformed mean anywhere, but a series may set records.
        if options.method == "auto" and not self.is_series:
            transforms = [t if t.name == "none" else t.spanning(self.rows.y) for t in transforms]
        kinds = [kind for kind in LIKELIHOODS if kind.suits(self.rows, options)]
        return [kind(transform, self.support) for transform in transforms for kind in kinds]

    @cached_property
    def point_masses(self) -> list[float]:
        """The values that a hurdle model might suit."""
        is_free = finds_shape(self.rows, self.options)
        return find_point_masses(self.rows.y, self.support, self.tuning) if is_free else []

    @cached_property
    def has_skewed_inputs(self) -> bool:
        return bool(self._scaling(warp=True).warped.size) and self.tuning.uses("input_warp")

    @property
    def may_learn_a_warp(self) -> bool:
        return self.n_inputs <= self.tuning.most_warped_inputs and self.tuning.uses("learned_warp")

    @property
    def groups_without_effects(self) -> int:
        """How many groups of several rows are too small to get a random effect."""
        j = self.rows.group_input
        return 0 if j is None else int((self._sizes(j)[self._level_counts[j] :] > 1).sum())

    def inputs(self, spec: Specification) -> InputScaling:
        """The scaling for a fit. Specifications that read the same inputs get the same object."""
        has_effects = "level" in spec.terms and bool(self._replaced_encodings)
        return self._scaling(
            spec.input_warp and self.has_skewed_inputs, has_effects, spec.principal_components
        )

    def offer(self, spec: Specification) -> Offer:
        inputs, described = self.inputs(spec), self.rows.inputs
        codes = {j: len(inputs.used) + place for place, j in enumerate(inputs.codes.tolist())}
        levels = self._level_counts if "level" in spec.terms else {}
        with_effects = {described[j].column for j in levels}

        def offered(term: TermKind, *kinds: InputKind) -> list[int]:
            return [
                place
                for place, given in enumerate(described[j] for j in inputs.used)
                if term in spec.terms and given.kind in kinds and given.column not in with_effects
            ]

        return Offer(
            slopes=offered("slope", "number", "gap", "indicator", "summary"),
            curves=offered("curve", "number", "summary"),
            products=offered("product", "number"),
            levels={codes[j]: count for j, count in levels.items()},
            level_slopes=offered("level_slope", "number"),
            transformed=spec.likelihood.transform.name != "none",
            most=self.plan.most_terms,
        )

    def _sizes(self, codes: int) -> Indices:
        return np.bincount(np.maximum(self.rows.X[:, codes], -1).astype(np.intp) + 1)[1:]

    @cached_property
    def _level_counts(self) -> dict[int, int]:
        """From an input of codes to how many of its commonest levels get a random effect each.

        The others keep their prior, which is exact for a level of one row. A category that would
        have too many gets none, and is left to its target encoding and to the neighbours. A group
        has neither of those.
        """
        counts, room = {}, 2 * self.plan.most_terms // 3
        sizes = {j: self._sizes(j) for j in self._codes}
        for j in sorted(sizes, key=lambda j: len(sizes[j])):
            is_group = self.rows.inputs[j].is_group
            count = min(len(sizes[j]), max(room - 1, self.plan.most_terms // 3 * is_group))
            repeated = sizes[j] * (sizes[j] > 1)
            is_covered = repeated[:count].sum() >= self.tuning.least_level_coverage * repeated.sum()
            if count > 0 and (is_group or is_covered):
                counts[j], room = count, room - count - 1
        return counts

    @cached_property
    def _replaced_encodings(self) -> list[int]:
        """The target encodings that random effects replace. Together, they leak the target."""
        inputs = self.rows.inputs
        columns = {inputs[j].column for j in self._level_counts}
        return [j for j, i in enumerate(inputs) if i.kind == "summary" and i.column in columns]

    @cached_property
    def _codes(self) -> list[int]:
        return [j for j, described in enumerate(self.rows.inputs) if described.kind == "level"]

    @cached_property
    def _scalings(self) -> dict[tuple[bool, bool, int | None], InputScaling]:
        return {}

    def _scaling(
        self, warp: bool = False, has_effects: bool = False, components: int | None = None
    ) -> InputScaling:
        if (key := (warp, has_effects, components)) in self._scalings:
            return self._scalings[key]
        X, time_axis, is_auto = self.rows.X, self.time_axis, self.options.method == "auto"
        hidden = self._replaced_encodings.copy() if has_effects else []
        # The time-series component follows the time, which would only confuse a GP.
        if is_auto and time_axis and time_axis.is_series and not time_axis.is_alone:
            hidden.append(time_axis.input)
        scaling = InputScaling.fit(X, warp=warp, without=hidden + self._codes)
        if not scaling.used.size:  # a kernel needs an input, and a code does no harm
            scaling = InputScaling.fit(X, without=hidden)
        if components:
            scaling = scaling.with_principal_directions(X, components)
        codes = np.array(self._codes * is_auto, dtype=np.intp)
        return self._scalings.setdefault(key, replace(scaling, codes=codes, is_snapped=True))
