"""A trained model, and every question that it can answer."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core.data.query import Query
from core.data.rows import CERTAIN, Rows, Uncertainty
from core.errors import InvalidProblemError
from core.gp.exact import ExactPosterior
from core.likelihoods.support import OPEN, Support
from core.model.distribution import Distribution
from core.model.hurdle import Spike, Spiked, on_spike
from core.model.member import Member
from core.model.mixture import Mixture
from core.numerics.arrays import Array, Mask
from core.options import FitLimits, check_bounds, check_exact_rows, check_targets

_SEARCH_BYTES = 1 << 20  # take as long to read as a local part does to answer a row
_RANGE_MARGIN = 0.25
_PRESSED_ROWS = 1000
MOST_RUNS = 250
_WEAK, _SLIGHTEST = 0.2, 0.002  # an input's effect, against the largest


def margins_for(effects: Sequence[float] | Array) -> Array:
    """The less an input matters, the further out it must lie before it can."""
    shares = np.array(effects) / max(effects)
    margins: Array = _RANGE_MARGIN * _WEAK / np.clip(shares, _SLIGHTEST, _WEAK)
    return margins


@dataclass(frozen=True)
class Model:
    """Immutable, so safe to share between threads. X is [n, D] and finite, in raw units.

    A row may be on the last spike; failing that, on the one before; failing all, the members say.
    """

    members: tuple[Member, ...]
    input_low: Array
    input_high: Array
    n_rows: int
    kept_rows: int = 0  # the most training rows that any member holds
    margins: Array | None = None  # of each input's range, allowed on each side before a warning
    support: Support = OPEN  # of the members
    spikes: tuple[Spike, ...] = ()
    stand_ins: Array | None = None
    runs: Rows | None = None  # a table of up to MOST_RUNS, whole: its wild row may be its best

    @property
    def n_inputs(self) -> int:
        return len(self.input_low)

    @cached_property
    def all_members(self) -> tuple[Member, ...]:
        """With those of the spikes' gates."""
        return (*self.members, *(m for spike in self.spikes for m in spike.gate.members))

    @property
    def bounds(self) -> tuple[float, float]:
        values = [self.support.low, self.support.high, *(spike.value for spike in self.spikes)]
        return min(values), max(values)

    @property
    def nbytes(self) -> int:
        """Roughly the memory held."""
        return self._factor_bytes + sum(m.local.nbytes for m in self.members if m.local)

    @cached_property
    def bytes_per_row(self) -> int:
        """What a row's prediction costs, as so much memory to read."""
        return self._factor_bytes + sum(_SEARCH_BYTES for m in self.members if m.local)

    @property
    def _factor_bytes(self) -> int:
        """Of what every prediction reads: each member's matrices, pseudo-inputs and map."""
        return sum(
            2 * (p.variance_factor.nbytes + p.hyper.pseudo_inputs.nbytes)
            + p.hyper.input_map.weights.nbytes
            + (0 if p.phi is None else p.phi.nbytes)
            for p in (member.posterior.predictor for member in self.all_members)
        ) + sum(2 * m.drift.factors[0].nbytes for m in self.all_members if m.drift)

    def mean(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        if self.spikes:
            return self.predict(X, uncertainty).mean
        return self._mixture.mean(Query(X, uncertainty, self.stand_ins))

    def predict(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Distribution:
        asked = Query(X, uncertainty, self.stand_ins)
        return [*self._layers(asked)][-1][1] if self.spikes else self._mixture.predict(asked)

    def covariance(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        """Of new observations, so its diagonal is the predictive variance."""
        total = self._mixture.covariance(asked := Query(X, uncertainty, self.stand_ins))
        for spike, own in self._layers(asked):
            total = spike.covariance(asked, own, total)
            np.fill_diagonal(total, own.variance)
        return total

    def samples(
        self, X: Array, count: int, seed: int | None, uncertainty: Uncertainty = CERTAIN
    ) -> Array:
        """Joint draws of new observations, [count, n]."""
        asked, rng = Query(X, uncertainty, self.stand_ins), np.random.default_rng(seed)
        draws = self._mixture.samples(asked, count, rng)
        for spike, own in self._layers(asked):
            draws = spike.samples(asked, own, draws, rng)
        return draws

    def gradients(self, X: Array, uncertainty: Uncertainty = CERTAIN) -> Array:
        """Derivatives of the mean and of the variance by each input, [2, n, D]."""
        gradients = self._mixture.gradients(asked := Query(X, uncertainty, self.stand_ins))
        for spike, own in self._layers(asked):
            gradients = spike.gradients(asked, own, gradients)
        return gradients

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self.members, self.support)

    def _layers(self, asked: Query) -> Iterator[tuple[Spike, Spiked]]:
        """Each spike, with the distribution of it and all before."""
        rest: Distribution | None = None
        for spike in self.spikes:
            rest = spike.predict(asked, rest or self._mixture.predict(asked))
            yield spike, rest

    def out_of_range(self, X: Array) -> Mask:
        """The cells that lie well outside their input's training range."""
        low, high = self._trusted_range
        return (low > X) | (high < X)

    @cached_property
    def _trusted_range(self) -> tuple[Array, Array]:
        shares = _RANGE_MARGIN if self.margins is None else self.margins
        used = np.concatenate([member.inputs.used for member in self.all_members])
        used = np.append(used, [m.drift.clock.time_input for m in self.members if m.drift])
        with np.errstate(over="ignore"):
            margin = 2.0 * shares * (self.input_high / 2 - self.input_low / 2)
            margin[np.setdiff1d(np.arange(self.n_inputs), used)] = np.inf
            return self.input_low - margin, self.input_high + margin

    def pressed_bound(self, X: Array) -> float | None:
        """One that was found, not given, and on which the members put most of some row."""
        support = self.support
        if support.is_open or self.spikes:
            return None
        medians = self._mixture.predict(Query(X[:_PRESSED_ROWS])).quantiles([0.5])
        pairs = zip((support.low, support.high), support.given, strict=True)
        return next((b for b, is_given in pairs if not is_given and (medians == b).any()), None)

    def check_append(self, rows: Rows, limits: FitLimits) -> None:
        y = rows.y
        pairs = zip(self.bounds, self.support.given, strict=True)
        check_bounds(rows, *(bound if is_given else None for bound, is_given in pairs))
        for member in self.members:
            check_targets(y, -member.target.origin if member.target.name == "log" else None)
            if isinstance(member.posterior, ExactPosterior) and member.posterior.rows is None:
                check_exact_rows(self.n_rows + len(y), limits)
            if np.abs(member.target.standardise(y)).max(initial=0.0) > 1e12:
                raise InvalidProblemError(
                    "target_too_large",
                    "A new target is over 1e12 standard deviations from those that the model was "
                    "trained on. Check its units, or train a new model.",
                )

    def remade(self, rows: Rows, change: Callable[[Mixture, Rows], Mixture]) -> "Model":
        """With each gate, and the rest, changed by its own share of these rows, if it has any."""
        spikes = list[Spike]()
        for spike in reversed(self.spikes):
            gate = change(spike.gate, on_spike(rows, spike.value)) if len(rows) else spike.gate
            spikes.insert(0, replace(spike, gate=gate))
            rows = rows[rows.y != spike.value]
        rest = change(self._mixture, rows) if len(rows) else self._mixture
        return replace(self, members=rest.members, support=rest.support, spikes=(*spikes,))

    def append(self, rows: Rows) -> "Model":
        """Condition on more rows, at the same hyperparameters."""
        model = self.remade(rows, Mixture.appended)
        low, high = self.input_low, self.input_high
        # Pseudo-inputs stay where they are, so only an exact model learns about new ground.
        if all(isinstance(member.posterior, ExactPosterior) for member in model.all_members):
            low, high = np.minimum(low, rows.X.min(axis=0)), np.maximum(high, rows.X.max(axis=0))
        if drift := self.members[0].drift:
            j, high = drift.clock.time_input, high.copy()
            high[j] = max(high[j], rows.X[:, j].max())
        kept = max(self.kept_rows, *(member.kept_rows for member in model.all_members))
        for old, new in zip(self.all_members, model.all_members, strict=True):
            if isinstance(old.posterior, ExactPosterior):  # even if it has now turned sparse
                kept = max(kept, len(new.posterior.predictor.hyper.pseudo_inputs))
        total = self.n_rows + len(rows)
        runs = self.runs.joined(rows) if self.runs and total <= MOST_RUNS else None
        kept = max(kept, len(runs or ()))
        return replace(
            model, input_low=low, input_high=high, n_rows=total, kept_rows=kept, runs=runs
        )
