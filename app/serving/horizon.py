"""The rows that a `horizon` stands for."""

from app.errors import ServiceError
from app.tables import Encoding
from app.tables.messages import listed_names

Labels = dict[str, list[float] | list[str]]


def horizon_rows(encoding: Encoding, horizon: int) -> int:
    return horizon * max(len(encoding.groups), 1)


def horizon_labels(encoding: Encoding, horizon: int) -> Labels:
    """List each row's `time`, and its `group` if there are any, one series after another."""
    if encoding.time is None:
        raise ServiceError(
            "no_time_column",
            "`horizon` needs a model that was trained with a `time` column, or with one column of "
            "dates that has no gaps. Send rows, or train again with `time`.",
        )
    if others := [name for name in encoding.needed if name != encoding.time.name]:
        raise ServiceError(
            "horizon_needs_inputs",
            f"`horizon` cannot tell the future of {listed_names(others)}, which the model needs. "
            "Send rows with those columns and the time, or train a model without them.",
        )
    times = encoding.time.following(horizon)
    if not encoding.groups:
        return {"time": times}
    groups = [group for group in encoding.groups for _ in times]
    return {"time": times * len(encoding.groups), "group": groups}
