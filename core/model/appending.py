"""What changes in a model's report when rows are appended, and what a user should be told."""

from dataclasses import replace

import numpy as np

from core.components.gp.component import MOST_GROUPS
from core.components.time_series.component import TimeSeries
from core.data.rows import Rows
from core.model.description import describe_shape, history, restated
from core.model.trained import Model
from core.report import Report

_CHECKED_ROWS = 5000
_SURPRISING = 20.0  # standard deviations


def appended_report(report: Report, after: Model, rows: Rows) -> Report:
    """Keep the fit's scores, and describe the model as it now is."""
    return replace(
        report,
        members=restated(report.members, after),
        shape=report.shape and describe_shape(after),
        history=report.history and history(rows, report.history),
    )


def append_warnings(before: Model, after: Model, rows: Rows) -> list[str]:
    warnings = _surprises(before, rows[:: -(-len(rows) // _CHECKED_ROWS)])
    if before.support != after.support:
        warnings.append(
            "Some appended targets pass a bound that training had found, or are not whole numbers "
            "as its were. This version allows such values; a new model would learn their shape."
        )
    last = before.members[0].process
    if isinstance(last, TimeSeries) and (ignored := np.flatnonzero(last.ignores(rows))).size:
        warnings.append(
            f"The forecasts ignore {rows.locate(ignored)}. A row needs a `group`, and with "
            "`keep_rows` off it cannot come before the end of its series."
        )
    has_effects = any(member.process.first.has_mean for member in after.members)
    if has_effects and (j := rows.group_input) is not None and rows.X[:, j].max() >= MOST_GROUPS:
        warnings.append(
            f"Only a model's first {MOST_GROUPS} groups get a random effect. The others are "
            "predicted as new ones are."
        )
    return warnings


def _surprises(model: Model, rows: Rows) -> list[str]:
    """Warn of outliers, which a model at fixed hyperparameters bends far to meet."""
    prediction = model.predict(rows.X, rows.uncertainty)
    variance = prediction.variance / np.minimum(rows.part("weight"), 1.0)
    distances = np.abs(rows.y - prediction.mean) / np.sqrt(variance)
    if (worst := float(distances.max())) < _SURPRISING:
        return []
    return [
        f"An appended target, {rows.y[distances.argmax()]:g}, lies {worst:.3g} standard "
        "deviations from what the model expected. Appending does not learn the noise anew, so "
        "this version may be wrong and too sure. Check the rows, or train a new model."
    ]
