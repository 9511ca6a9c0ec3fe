"""What a table's time gives its series: their steps, their seasons and their features."""

from dataclasses import replace

import numpy as np

from core.components.time_series.features import Features
from core.components.time_series.kernel import Layout
from core.data.rows import Rows
from core.data.time_axis import Clock, TimeAxis

_MOST_BINS, _ROWS_PER_BIN, _BINS_PER_SEASON = 1000, 4, 4
_LONG_SERIES = 2000  # rows
_HARMONICS = 12
_NESTED_HARMONICS = 24  # of a week of hours, whose days differ in shape
_HARMONICS_BESIDE_A_GP = 4  # which has the seasons' sines and cosines among its inputs
_SHARED_HARMONICS = 26  # many series together can show each week of the year


def needs_bins(rows: Rows, time_axis: TimeAxis, *, is_alone: bool) -> bool:
    """Whether to follow the means of stretches of time, in place of each series' rows.

    What a GP leaves of long series moves too quickly to say much of their further future.
    """
    count = len(np.unique(time_axis.series(rows)))
    return not time_axis.is_series or (not is_alone and len(rows) > _LONG_SERIES * count)


def lay_out(rows: Rows, time_axis: TimeAxis, *, is_alone: bool) -> tuple[Clock, Layout, Features]:
    """If the component `is_alone`, with no GP before it, the columns' effects are its own task."""
    clock, periods = time_axis.clock, time_axis.periods
    if needs_bins(rows, time_axis, is_alone=is_alone):
        bins = min(_MOST_BINS, max(len(rows) // _ROWS_PER_BIN, 2))
        width = max(float(np.ceil(np.ptp(time_axis.ticks(rows)) / bins)), 1.0)
        clock = replace(clock, step=clock.step * width)
        periods = tuple(period / width for period in periods if period >= _BINS_PER_SEASON * width)
    harmonics = []
    for j, period in enumerate(periods):
        most = _NESTED_HARMONICS if j and not period % periods[j - 1] else _HARMONICS
        harmonics.append(_shown(period, most if is_alone else _HARMONICS_BESIDE_A_GP))
    layout = Layout(periods, tuple(harmonics))
    if not (is_alone and time_axis.is_series):
        return clock, layout, Features()
    features = Features.of_columns(rows, time_axis)
    if rows.group_input is not None:
        finer = (
            Layout(periods, (_shown(periods[0], _SHARED_HARMONICS),))
            if len(periods) == 1
            else layout
        )
        features = replace(features, frequencies=finer.frequencies)
    return clock, layout, features


def _shown(period: float, most: int) -> int:
    """How many of a season's harmonics its steps can show."""
    return int(min(period / 2 + 0.25, most))
