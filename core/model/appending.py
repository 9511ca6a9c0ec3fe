"""What a user should be told of rows that were appended to a model."""

import numpy as np

from core.data.rows import Rows
from core.model.member import MOST_GROUPS
from core.model.trained import Model

_CHECKED_ROWS = 5000
_WILD = 20.0


def append_warnings(before: Model, after: Model, rows: Rows) -> list[str]:
    warnings = _surprises(before, rows[:: -(-len(rows) // _CHECKED_ROWS)])
    if before.support != after.support:
        warnings.append(
            "Some appended targets pass a bound that training had found, or are not whole numbers "
            "as its were. This version allows such values; a new model would learn their shape."
        )
    if rows.group_input is not None and rows.X[:, rows.group_input].max() >= MOST_GROUPS:
        warnings.append(
            f"Only a model's first {MOST_GROUPS} groups get an effect of their own. The others are "
            "predicted as new ones are."
        )
    return warnings


def _surprises(model: Model, rows: Rows) -> list[str]:
    """At fixed hyperparameters, a model bends wildly to meet such rows."""
    prediction = model.predict(rows.X, rows.uncertainty)
    variance = prediction.variance / np.minimum(rows.part("weight"), 1.0)
    distances = np.abs(rows.y - prediction.mean) / np.sqrt(variance)
    if (worst := float(distances.max())) < _WILD:
        return []
    return [
        f"An appended target, {rows.y[distances.argmax()]:g}, lies {worst:.3g} standard "
        "deviations from what the model expected. Appending does not learn the noise anew, so "
        "this version may be wrong and too sure. Check the rows, or train a new model."
    ]
