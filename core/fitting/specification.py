"""The instructions for fitting one Gaussian process."""

from dataclasses import dataclass
from typing import Literal

from core.options import KernelName, ObjectiveName, TermKind

# none   plain maximum likelihood, in float64
# weak   for a fit that held-out rows stop and judge
# firm   for an exact fit that runs to its end, however few its rows
# stiff  firm, and in favour of a nearly linear fit
PriorStrength = Literal["none", "weak", "firm", "stiff"]

# nlpd        stops on the held-out density, and rides out plateaus: the fit has no rivals
# calibrated  ignores the variance's scale, which a later calibration sets
EarlyStopping = Literal["none", "nlpd", "calibrated"]


@dataclass(frozen=True)
class GPSpecification:
    objective: ObjectiveName | None = "vfe"  # None for an exact GP
    pseudo_inputs: int | None = None
    kernel: KernelName = "matern32"
    dimensions: int | None = None  # of a learned projection (DR)
    principal_components: int | None = None  # of a fixed one
    pseudo_noise: bool = False  # HS
    noise_function: bool = False
    noise_free: bool = False
    input_warp: bool = False  # a fixed warp of each skewed input
    learned_warp: bool = False
    terms: tuple[TermKind, ...] = ()  # the basis functions that it may have; the paper has none
    priors: PriorStrength = "weak"
    single_precision: bool = True  # wherever that is safe
    early_stopping: EarlyStopping = "calibrated"

    @property
    def stops_early(self) -> bool:
        """A small VFE fit of length scales hardly overfits, so stopping it only adds noise."""
        is_small = not self.dimensions and (self.pseudo_inputs or 0) <= 64
        if self.early_stopping == "calibrated":
            return self.objective == "fitc" or not is_small
        return self.early_stopping == "nlpd"
