"""How much work a fit gets. It follows from the table's size and the effort, never the clock."""

import math
from dataclasses import dataclass

from core.search.tuning import Budget


@dataclass(frozen=True)
class Plan:
    """Work is counted in multiply-adds: about M·(M + D + 100) for a row in one iteration."""

    rows: int
    inputs: int
    budget: Budget
    streamed: int = 0  # further rows, which only the refit sees

    def folds(self, groups: int | None = None) -> int:
        """More than one where a single split would hold out too few rows, or too few groups."""

        def wanted(units: int) -> int:
            most = 5 if units < 200 or self.budget.work > 1 else 3
            return min(math.ceil(5 * self.budget.held_out_rows / units), most)

        return max(
            wanted(self.rows), min(wanted(groups or self.rows), 5 if self.rows <= 20_000 else 3)
        )

    @property
    def growing_rows(self) -> int:
        return 8 * self.budget.pilot_rows

    @property
    def first_size(self) -> int:
        return 24 if self.rows < 300 else 48

    @property
    def most_terms(self) -> int:
        """The most basis functions in a member. A row costs their square, as it does M's."""
        affordable = math.sqrt(max(self.budget.work, 1.0) * 6e9 / min(self.rows, 60_000))
        return min(int(affordable), 1000)

    @property
    def exact_refit_iterations(self) -> int:
        return 30 if self.rows <= 450 or self.budget.work > 1 else 8

    @property
    def residual_iterations(self) -> int:
        work = self.budget.work
        return 25 * (2 if work < 1 else 16 if work > 1 else min(max(self.rows // 1000, 3), 8))

    @property
    def round_work(self) -> float:
        """The work of one round of growth, which its candidates and folds share."""
        thousands = min(self.rows, 100_000) / 1000
        return float(self.budget.work * 5e9 * min(thousands**0.9, 2 * thousands**0.6))

    def iteration_work(self, size: int, rows: int) -> float:
        return float(size * (size + self.inputs + 100) * (rows + size))

    def sizes(self, most: int) -> list[int]:
        """The values of M to grow through: as far as a round still buys a useful run."""
        rows = min(self.rows, self.growing_rows) * self.folds()
        sizes, fewest = list[int](), self.budget.fewest_iterations
        for size in (128, 256, 512, 1024, 2048) if self.rows >= 300 else (64, 128, 256):
            affordable = fewest * self.iteration_work(size, rows) <= self.round_work
            finishable = self.iteration_work(size, self.rows) <= self.round_work
            if not sizes or (affordable and finishable):
                sizes.append(min(size, most))
        return sorted(size for size in set(sizes) if size > self.first_size)

    def iterations(self, size: int, rows: int, work: float) -> int:
        affordable = int(work / self.iteration_work(size, rows))
        return max(self.budget.fewest_iterations, min(affordable, 2 * self.budget.pilot_iterations))

    def refit_iterations(self, size: int, members: int) -> int:
        """The iterations that each member can afford on all rows."""
        work = self.iteration_work(size, self.rows + self.streamed)
        return max(3, int(self.round_work / 2 / members / work))
