"""How much work a fit gets. It follows from the table's size and the effort, never the clock."""

import math
from dataclasses import dataclass

from core.options import Effort

_EFFORT = {"fast": 0.2, "normal": 1.0, "thorough": 8.0}
_FEWEST_ITERATIONS = 10


@dataclass(frozen=True)
class Plan:
    """Work is counted in multiply-adds: about M·(M + D + 100) for a row in one iteration."""

    rows: int
    inputs: int
    effort: Effort
    streamed: int = 0  # more rows, for the finish

    @property
    def folds(self) -> int:
        """More than one where a single split would hold out too few rows to judge by."""
        wanted = {"fast": 50, "normal": 250, "thorough": 1500}[self.effort]
        folds = math.ceil(5 * wanted / self.rows)
        return min(folds, 5 if self.rows < 200 or self.effort == "thorough" else 3)

    def folds_for(self, groups: int | None) -> int:
        """The rows of a group tell little more of a new one than a single row does."""
        wanted = Plan(groups or self.rows, self.inputs, self.effort).folds
        return max(self.folds, min(wanted, 5 if self.rows <= 20_000 else 3))

    @property
    def scouting_rows(self) -> int:
        return {"fast": 2500, "normal": 5000, "thorough": 12_000}[self.effort]

    @property
    def scouting_iterations(self) -> int:
        return {"fast": 30, "normal": 45, "thorough": 90}[self.effort]

    @property
    def growing_rows(self) -> int:
        return 8 * self.scouting_rows

    @property
    def first_size(self) -> int:
        return 24 if self.rows < 300 else 48

    @property
    def most_terms(self) -> int:
        """Functions in all of a member's terms. A row costs their square, as it does M's."""
        affordable = math.sqrt(max(_EFFORT[self.effort], 1.0) * 6e9 / min(self.rows, 60_000))
        return min(int(affordable), 1000)

    @property
    def most_exact_rows(self) -> int:
        """Up to here, `auto` mixes exact fits. Each costs the cube of its rows."""
        return {"fast": 450, "normal": 1200, "thorough": 1500}[self.effort]

    @property
    def exact_finishing_iterations(self) -> int:
        return 30 if self.rows <= 450 or self.effort == "thorough" else 8

    @property
    def local_parts(self) -> int:
        return {"fast": 1, "normal": 3, "thorough": 4}[self.effort]

    @property
    def local_rounds(self) -> int:
        return {"fast": 2, "normal": min(max(self.rows // 1000, 3), 8), "thorough": 16}[self.effort]

    @property
    def round_work(self) -> float:
        """For one round of growth, shared between its candidates and folds."""
        thousands = min(self.rows, 100_000) / 1000
        return float(_EFFORT[self.effort] * 5e9 * min(thousands**0.9, 2 * thousands**0.6))

    def iteration_work(self, size: int, rows: int) -> float:
        return float(size * (size + self.inputs + 100) * (rows + size))

    def sizes(self, most: int) -> list[int]:
        """The values of M to grow through: as far as a round still buys a useful run."""
        rows = min(self.rows, self.growing_rows) * self.folds
        sizes: list[int] = []
        for size in (128, 256, 512, 1024, 2048) if self.rows >= 300 else (64, 128, 256):
            affordable = _FEWEST_ITERATIONS * self.iteration_work(size, rows) <= self.round_work
            finishable = self.iteration_work(size, self.rows) <= self.round_work
            if not sizes or (affordable and finishable):
                sizes.append(min(size, most))
        return sorted(size for size in set(sizes) if size > self.first_size)

    def iterations(self, size: int, rows: int, work: float) -> int:
        affordable = int(work / self.iteration_work(size, rows))
        return max(_FEWEST_ITERATIONS, min(affordable, 2 * self.scouting_iterations))

    def finishing_iterations(self, size: int, members: int) -> int:
        """What each member can afford on all rows."""
        work = self.iteration_work(size, self.rows + self.streamed)
        affordable = int(self.round_work / 2 / members / work)
        return max(3, affordable)

    @property
    def named_size(self) -> int:
        """M for a named method. Few inputs need few: with too many, FITC is just the exact GP."""
        return min(max(round(math.sqrt(self.rows * min(self.inputs / 2, 4))), 10), 256)

    @property
    def largest_warmed_up_size(self) -> int:
        """The M up to which spares pay. With few rows to each, M is not what limits a fit."""
        return min(self.rows // 20, 256)
