"""The training rows that a model holds, back in the table's own units."""

from collections.abc import Iterator, Sequence

import numpy as np

from core.data.rows import Input, Rows
from core.model.member import Member
from core.model.trained import Model
from core.report import History


def kept_count(model: Model, history: History | None) -> int:
    return max(model.kept_count, len(history.time) if history else 0)


def kept_rows(model: Model, history: History | None = None, inputs: tuple[Input, ...] = ()) -> Rows:
    """The rows of whichever part tells most. NaN marks an input or a target that it lacks."""
    if model.runs:
        return model.runs
    empty = Rows(np.zeros((0, model.n_inputs)), np.zeros(0), inputs)
    best = max(_restored(model.members, model.n_inputs), key=_told, default=empty)
    for mass in model.point_masses:
        marked = max(_restored(mass.classifier.members, model.n_inputs), key=_told, default=empty)
        every = Rows(marked.X, np.where(marked.y > 0.5, mass.value, np.nan))
        best = max(best.joined(every[marked.y > 0.5]), every, key=_told)
    if history:
        X = np.full((len(history.time), model.n_inputs), np.nan)
        for j, values in ((empty.time_input, history.time), (empty.group_input, history.group)):
            if j is not None:
                X[:, j] = values
        best = max(best, Rows(X, np.array(history.target)), key=_told)
    return best


def _restored(members: Sequence[Member], n_inputs: int) -> Iterator[Rows]:
    for member in members:
        if kept := member.process.kept_rows():
            X = np.pad(kept.X, [(0, 0), (0, n_inputs - kept.n_inputs)], constant_values=np.nan)
            yield Rows(X, member.likelihood.transform.at(X).restore(kept.y))


def _told(rows: Rows) -> tuple[int, int]:
    return int(np.isfinite(rows.y).sum()), int(np.isfinite(rows.X).sum())
