"""Functions to minimise, and the first runs of each trial. Both sides of the benchmark use them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

Run = dict[str, Any]


class Problem(NamedTuple):
    function: Callable[[Run], float]
    space: dict[str, list[Any]]  # floats or integers as [low, high], or levels
    least: float
    noise_sd: float
    first_runs: int
    runs: int

    def start(self, seed: int) -> list[Run]:
        """A Latin hypercube."""
        cube = qmc.LatinHypercube(len(self.space), rng=seed).random(self.first_runs)
        return [
            dict(zip(self.space, map(_along, self.space.values(), u), strict=True)) for u in cube
        ]

    def measure(self, run: Run, seed: int, number: int) -> float:
        return self.function(run) + self.noise_sd * np.random.default_rng([seed, number]).normal()

    def regret(self, runs: list[Run]) -> float:
        return min(map(self.function, runs)) - self.least


def _along(values: list[Any], share: float) -> Any:
    if isinstance(values[0], float):
        return float(values[0] + share * (values[1] - values[0]))
    choices = values if isinstance(values[0], str) else range(values[0], values[1] + 1)
    return choices[int(share * len(choices))]


def _branin(run: Run) -> float:
    a, b = run["a"], run["b"]
    valley = b - 5.1 / (4 * math.pi**2) * a**2 + 5 / math.pi * a - 6
    return float(valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(a) + 10)


_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_STEEPNESS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann(run: Run) -> float:
    x = np.array([run[name] for name in "abcdef"])
    return -float(_DEPTHS @ np.exp(-np.sum(_STEEPNESS * (x - _CENTRES) ** 2, axis=1)))


_CATALYSTS = {
    "iron": (0.6, 45.0),
    "nickel": (0.0, 72.0),
    "copper": (0.3, 58.0),
    "zinc": (1.0, 35.0),
}


def _reactor(run: Run) -> float:
    """Made up: each catalyst has its own handicap and its own best temperature."""
    handicap, best = _CATALYSTS[run["catalyst"]]
    heat, dose = (run["heat"] - best) / 25, run["dose"] - 0.3
    stages = ((run["stages"] - 6) / 4) ** 2
    return float(
        handicap + 1.5 * (1 - math.exp(-(heat**2))) + 3 * (dose + 0.15 * heat) ** 2 + stages / 2
    )


PROBLEMS = {
    "branin": Problem(_branin, {"a": [-5.0, 10.0], "b": [0.0, 15.0]}, 0.397887, 0.0, 10, 30),
    "hartmann6": Problem(_hartmann, {n: [0.0, 1.0] for n in "abcdef"}, -3.322368, 0.0, 12, 60),
    "mixed": Problem(
        _reactor,
        {"heat": [20.0, 100.0], "dose": [0.0, 1.0], "stages": [1, 10], "catalyst": [*_CATALYSTS]},
        0.0,
        0.1,
        12,
        40,
    ),
}
