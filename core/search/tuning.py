"""The search's tuned constants, as one value.

`python -m benchmarks.ablation` switches each device off in turn. A device must gain something
there, or on a hard case that a test holds.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from core.options import Effort

Device = Literal[
    "outlier_removal",
    "hurdle",
    "target_transform",
    "input_warp",
    "learned_warp",
    "mixing",
    "refit",
    "loo_error_shape",
    "mixture_scale",
    "least_scale",
    "racing",
    "credible_only",
    "exact_heteroscedastic",
    "exact_linear",
    "small_projection",
    "noise_free",
    "projected_pilots",
    "basis_functions",
    "heteroscedastic_vfe",
    "heteroscedastic_fitc",
    "projected_fitc",
    "growth",
    "residual_components",
    "duplicate_credit",
    "reweighting",
]


class Budget(NamedTuple):
    """What one level of `effort` may spend."""

    work: float  # in multiples of the normal
    held_out_rows: int  # wanted, over all folds
    pilot_rows: int
    pilot_iterations: int
    most_exact_rows: int  # each exact fit costs the cube of its rows
    residual_fits: int
    fewest_iterations: int = 10  # of a round of growth

    @property
    def variation_iterations(self) -> int:
        """Fewer than a pilot's, since a variation starts from one."""
        return 2 * self.pilot_iterations // 3


_FAST = Budget(0.2, 50, 2500, 30, 450, 1)
_NORMAL = Budget(1.0, 250, 5000, 45, 1200, 3)
_THOROUGH = Budget(8.0, 1500, 12_000, 90, 1500, 4)


@dataclass(frozen=True)
class Tuning:
    """Losses are those of `Stacker.loss`, for one held-out row, unless a comment says otherwise."""

    without: frozenset[Device] = frozenset()

    fast: Budget = _FAST
    normal: Budget = _NORMAL
    thorough: Budget = _THOROUGH

    # Outliers. Distances are in robust standard deviations from a pilot fit
    rows_for_outliers: int = 15
    outlier_pilot: tuple[int, int, int] = (2000, 32, 20)  # its rows, pseudo-inputs and iterations
    suspect_distance: float = 4.0  # beyond it, a row is left out of a second pilot
    outlying_distance: float = 8.0
    gap_surprise: float = 9.0  # a smooth tail has such a gap once in e⁹ times
    most_outlying: float = 0.02  # of the rows: more are a tail, which intervals must allow for
    outlier_neighbours: int = 6
    most_checked_outliers: int = 200  # against their neighbours: more are no accident of a place

    # The target's bounds and point masses
    rows_for_a_shape: int = 10  # fewer could show any shape by chance
    near_a_ceiling: float = 0.02  # of the rows must be within a standard deviation of a bound
    least_pile: float = 0.05  # of the rows, on a bound or a point mass
    least_integer_pile: float = 0.15  # more, since integers tie by chance
    most_ratings: int = 12  # so few integers are a rating scale, which has ends
    rows_off_a_mass: int = 20  # to fit the other rows' model
    amount_skew: float = 0.5  # a positive target with such a tail cannot be negative
    small_count: float = 25.0  # beyond this and the next, a step of 1 is lost in the noise
    narrow_count_spread: float = 50.0

    # The paper's methods
    paper_dimensions: tuple[int, ...] = (1, 2, 5, 10, 20)
    paper_pseudo_inputs: tuple[int, int] = (10, 256)  # the fewest and the most, by default
    paper_iterations: int = 500
    warm_up_iterations: int = 80
    rows_per_spare: int = 20  # with fewer to each pseudo-input, their number does not limit a fit

    # Which candidates are tried
    screening_rows: int = 20_000  # that choose the basis functions
    most_residual_rows: int = 50_000
    rows_for_racing: int = 50  # independent ones in the first fold, to rule a candidate out
    least_target_skew: float = 0.7  # for a transform
    most_warped_inputs: int = 50
    narrow_projection: int = 5  # the paper's G
    wide_projection: int = 16
    least_level_coverage: float = 0.8  # of a category's rows, by the levels with random effects
    worthwhile_iterations: int = 20  # a round grows fewer members rather than give each less
    growth_before_neighbours: float = 0.45  # of a round's work: they find details more cheaply
    least_gain: float = 0.005  # for another member, or a larger M, to be worth its cost

    # Small tables
    most_exact_inputs: int = 500  # with more, a projection beats a length scale for each
    rows_for_a_projection: int = 100
    most_noise_free_rows: int = 100  # with more, a fit finds by itself that there is no noise
    near_duplicate: float = 0.01  # of the usual distance to the nearest row
    most_tied: float = 0.75  # of the targets at one value, for a fit without noise
    most_multiplied_inputs: int = 12
    least_evidence: float = 1.5  # in nats, for one fit to rule another out
    chance_evidence: float = 0.15  # what an input's hyperparameters can gain on pure noise

    # Stacking
    small_table_members: int = 4
    large_table_members: int = 3
    small_table_evenness: float = 20.0  # total loss that a nat of the weights' entropy is worth
    large_table_evenness: float = 6.0
    weight_steps: int = 20  # weights lie on a grid, which a few held-out rows cannot overfit
    least_weight_steps: int = 2
    trial_weights: tuple[float, ...] = (0.2, 0.35, 0.5)  # at which each further member is tried
    residual_cost: float = 0.015  # a neighbour GP costs a prediction several sparse fits
    most_residual_members: int = 2
    most_duplicate_credit: float = 0.25
    density_floor: float = 1e-4  # of a wide density, so that a few outliers do not decide for all
    clearly: float = 3.0  # standard errors
    probably: float = 2.0
    far_worse: float = 1.5  # a held-out RMSE over the mean's, at which the mean is stored instead

    # Calibration
    least_scale: float = 0.9  # of a variance, where the held-out rows cannot vouch for less
    nearly_unexplained: float = 0.95  # of the mean's squared error; above it, they cannot
    mixture_scales: tuple[float, float] = (0.6, 1.5)
    most_excess_variance: float = 1.5  # over the held-out squared error, by scaling up
    refit_iterations: int = 10  # few enough to leave the calibration as good as it was

    # Hurdle models
    least_unexplained: float = 0.15  # of the variance: with less, the bound alone makes the mass
    hurdle_leeway: float = 1.01  # in CRPS, which hardly sees that a mass has its right chance

    # Series
    most_gathered_rows: int = 5_000_000  # of a source
    fewest_zeros: int = 5  # in one series, for a hurdle model
    least_zero_share: float = 0.1
    forecast_weight_steps: int = 4  # between the series' own model and a table's
    forecast_evenness: float = 0.02  # of the CRPS, that either must gain to have it alone

    # Backtests
    origins: int = 5
    few_series: int = 20  # more make up for fewer origins
    origins_of_many: int = 3
    checked_share: float = 0.3  # of each series' times
    most_checked_steps: int = 300
    checked_window: float = 0.7  # of those, that an origin looks ahead
    most_asked: int = 30_000  # rows in all, though each series has two at each origin
    most_asked_of_one: int = 2000  # at one origin
    rows_per_independent: int = 12
    most_independent: int = 30  # in one series
    forecast_prior_rows: float = 6.0  # that say a forecast's variance is right as it is
    settling_steps: int = 12  # after a shock, in which forecasts are still unlike later ones
    many_forecasts: int = 60  # independent ones, to shape the errors or to narrow them

    def uses(self, device: Device) -> bool:
        return device not in self.without

    def budget(self, effort: Effort) -> Budget:
        return {"fast": self.fast, "normal": self.normal, "thorough": self.thorough}[effort]


TUNED = Tuning()
