"""What a user should be told of the rows of some series."""

import numpy as np

from core.components.time_series.filtering import PULSE
from core.components.time_series.learning import Findings
from core.data.rows import Rows
from core.data.time_axis import DAY, TimeAxis

_FEWEST_RISES = 20
_NOTABLE = 64.0  # the variance of a shock, in those of an ordinary step


def series_warnings(rows: Rows, time_axis: TimeAxis, findings: Findings) -> list[str]:
    series, warnings = time_axis.series(rows), _of_shocks(rows, time_axis, findings)
    if len(unnamed := np.flatnonzero(series == 0)):
        warnings.append(f"Left out {rows.locate(unnamed)}: with no `group`, a row is in no series.")
    order = np.argsort(series, kind="stable")
    changes = np.diff(rows.y[order])[np.diff(series[order]) == 0]
    if (changes > 0).sum() >= _FEWEST_RISES and changes.min() >= 0:
        warnings.append(
            "The target never falls, but its intervals allow that it might. If it is a running "
            "total, forecast its differences instead, and add up their `samples`."
        )
    return warnings


def _of_shocks(rows: Rows, time_axis: TimeAxis, findings: Findings) -> list[str]:
    is_notable, is_pulse = findings.shocks.shock > _NOTABLE, findings.shocks.shock_kind == PULSE
    outliers, jumps = (np.sort(findings.shocked[is_notable & own]) for own in (is_pulse, ~is_pulse))
    words = []
    if len(outliers):
        words.append(f"Discounted {rows.locate(outliers)}: the target there is an outlier.")
    if len(jumps):
        words.append(f"The target jumps in {rows.locate(jumps)}.")
    if not words:
        return []
    words.append("No such shock is forecast to return.")
    has_holidays = any(given.kind == "holiday" for given in rows.inputs)
    is_fine = time_axis.clock.is_date and time_axis.clock.step <= 7 * DAY
    if is_fine and not has_holidays and is_notable.sum() > 1:
        words.append("If they come with holidays, name the country in `holidays`.")
    return [" ".join(words)]
