"""A trained model: weighted members, and every question that it can answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.errors import InvalidProblemError
from core.gp.exact import ExactPosterior
from core.model.distribution import Prediction
from core.model.member import Member
from core.numerics import blas
from core.numerics.arrays import Array, Mask
from core.options import FitLimits, check_exact_rows, check_targets
from core.rows import Rows

_SEARCH_BYTES = 1 << 20  # take as long to read as a local part does to answer a row
_RANGE_MARGIN = 0.25
_WEAK, _SLIGHTEST = 0.2, 0.002  # an input's relevance, against the largest


def margins_for(relevance: Sequence[float]) -> Array:
    """The less an input matters, the further out it must lie before it can."""
    shares = np.array(relevance) / max(relevance)
    margins: Array = _RANGE_MARGIN * _WEAK / np.clip(shares, _SLIGHTEST, _WEAK)
    return margins


@dataclass(frozen=True)
class Model:
    """Immutable, so safe to share between threads. X is [n, D] and finite, in raw units."""

    members: tuple[Member, ...]
    input_low: Array
    input_high: Array
    n_rows: int
    kept_rows: int = 0  # the most training rows that any member holds
    margins: Array | None = None  # of each input's range, allowed on each side before a warning

    @property
    def n_inputs(self) -> int:
        return len(self.input_low)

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
            for p in (member.posterior.predictor for member in self.members)
        )

    def mean(self, X: Array) -> Array:
        mean: Array = np.add.reduce([member.weight * member.mean(X) for member in self.members])
        return mean

    def predict(self, X: Array) -> Prediction:
        return Prediction([member.component(X) for member in self.members])

    def covariance(self, X: Array) -> Array:
        """Of new observations, so its diagonal is the predictive variance."""
        components, total = [], np.zeros((len(X), len(X)))
        for member in self.members:
            own, within = member.joint(X)
            total += own.weight * own.target.covariance(own.f.mean, within)
            components.append(own)
        prediction = Prediction(components)
        for own, mean in zip(components, prediction.means, strict=True):
            total += own.weight * np.outer(mean - prediction.mean, mean - prediction.mean)
        total = (total + total.T) / 2
        np.fill_diagonal(total, prediction.variance)
        return total

    def samples(self, X: Array, count: int, seed: int | None) -> Array:
        """Joint draws of new observations, [count, n]. Each draw comes from one member."""
        rng = np.random.default_rng(seed)
        source = rng.choice(len(self.members), count, p=[m.weight for m in self.members])
        draws = rng.standard_normal((count, len(X)))
        for index, member in enumerate(self.members):
            component, covariance = member.joint(X)
            sd = component.sd
            factor = _square_root(covariance / np.outer(sd, sd))
            mine = source == index
            draws[mine] = component.at_z_score(draws[mine] @ factor.T)
        return draws

    def gradients(self, X: Array) -> tuple[Array, Array]:
        """Derivatives of the mean and of the variance by each input, [n, D] each."""
        means = np.array([member.mean(X) for member in self.members])
        offsets = means - np.array([member.weight for member in self.members]) @ means
        d_mean, d_variance = np.zeros((2, *X.shape))
        for member, offset in zip(self.members, offsets[..., None], strict=True):
            own_mean, own_variance = member.gradients(X)
            d_mean += member.weight * own_mean
            d_variance += member.weight * (own_variance + 2.0 * offset * own_mean)
        return d_mean, d_variance

    def out_of_range(self, X: Array) -> Mask:
        """The cells that lie well outside their input's training range."""
        low, high = self._trusted_range
        return (low > X) | (high < X)

    @cached_property
    def _trusted_range(self) -> tuple[Array, Array]:
        shares = _RANGE_MARGIN if self.margins is None else self.margins
        ignored = np.setdiff1d(np.arange(self.n_inputs), self.members[0].inputs.used)
        with np.errstate(over="ignore"):
            margin = 2.0 * shares * (self.input_high / 2 - self.input_low / 2)
            margin[ignored] = np.inf
            return self.input_low - margin, self.input_high + margin

    def check_append(self, rows: Rows, limits: FitLimits) -> None:
        y = rows.y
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

    def append(self, rows: Rows) -> "Model":
        """Condition on more rows, at the same hyperparameters."""
        members = tuple(member.conditioned(rows) for member in self.members)
        low, high = self.input_low, self.input_high
        # Pseudo-inputs stay where they are, so only an exact model learns about new ground.
        if all(isinstance(member.posterior, ExactPosterior) for member in members):
            low, high = np.minimum(low, rows.X.min(axis=0)), np.maximum(high, rows.X.max(axis=0))
        kept = max(self.kept_rows, *(member.kept_rows for member in members))
        for old, new in zip(self.members, members, strict=True):
            if isinstance(old.posterior, ExactPosterior):  # even if it has now turned sparse
                kept = max(kept, len(new.posterior.predictor.hyper.pseudo_inputs))
        return Model(members, low, high, self.n_rows + len(rows), kept, self.margins)


def _square_root(correlation: Array) -> Array:
    """Without noise, rounding can leave a correlation further from positive than jitter mends."""
    try:
        return blas.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root: Array = vectors * np.sqrt(np.maximum(values, 0.0))
        return root
