"""How far each series moves on its latent scale, and where a new one would lie."""

from typing import NamedTuple

import numpy as np

from core.components.time_series.panel import Panel
from core.data.series_scales import SeriesRanges, SeriesScales
from core.numerics.arrays import Array

_GUESSED_SPREAD = 0.3  # if no series has moved
_TELLING_ROWS = 12.0  # fewer in a row show little of how far a series moves


class Units(NamedTuple):
    own: Array  # each series' standard deviation
    weights: Array  # of each series' say in what is usual
    new: float
    new_level: float
    new_level_variance: float

    @classmethod
    def of(cls, panel: Panel, ranges: SeriesRanges | None, scales: SeriesScales | None) -> "Units":
        """Series on scales of their own are taken to vary by the same share of their size."""
        levels, numbers = panel.means(panel.value), np.append(0, panel.numbers)
        spreads = np.sqrt(panel.means((panel.value - panel.each_row(levels)) ** 2))
        yardsticks = np.ones(len(numbers))
        if ranges and scales:
            sizes = ranges.mean + ranges.shift if ranges.least[0] >= 0 else 0.0 * ranges.mean + 1.0
            yardsticks = sizes[numbers] * np.exp(scales.log_slope(numbers, ranges.mean[numbers]))
            levels = scales.latent(0 * panel.numbers, scales.restore(panel.numbers, levels))
        rows = (panel.lengths - 1.0) * (spreads > 1e-12 * np.abs(panel.means(panel.value)))
        logs = np.log(np.where(rows > 0, spreads / yardsticks[1:], 1.0))
        weights = np.minimum(rows, 20.0) + 1e-9
        usual = np.average(logs, weights=weights) if rows.any() else np.log(_GUESSED_SPREAD)
        shares = rows**2 / (rows**2 + _TELLING_ROWS**2)
        own = yardsticks[1:] * np.exp(shares * logs + (1.0 - shares) * usual)
        new = float(yardsticks[0] * np.exp(usual))
        between = float(levels.var()) * (len(levels) + 1) / max(len(levels) - 1, 1)
        return cls(own, weights, new, float(levels.mean()), between + new**2)
