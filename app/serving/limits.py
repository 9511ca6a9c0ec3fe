"""Refuses a request that stands for more work than the operator allows."""

from app.errors import ServiceError
from app.model.answers import Question
from app.model.table_model import TableModel
from app.serving.reading import Sent
from app.settings import PREFIX, Settings
from app.tables import TableLimits
from core.data.query import IMPUTATIONS


def table_limits(settings: Settings, max_bytes: int) -> TableLimits:
    """The limits on reading a table from a body that may hold so many bytes."""
    return TableLimits(max_bytes, settings.max_columns, settings.max_inputs)


def check_prediction(
    served: TableModel, question: Question, settings: Settings, rows: int, incomplete: int = 0
) -> None:
    """Check a question about so many rows, of which `incomplete` have an unknown input."""
    if question.is_joint and rows > settings.max_joint_rows:
        raise ServiceError(
            "too_many_joint_rows",
            f"`covariance` and `samples` take at most {settings.max_joint_rows} rows, and this "
            f"request has {rows}. Send fewer rows.",
        )
    if (size := question.size(rows, served.model.n_inputs)) > settings.max_reply_values:
        raise ServiceError(
            "reply_too_large",
            f"The reply would take {size} numbers, and the limit is {settings.max_reply_values}. "
            "Send fewer rows, or ask for fewer `samples`, `quantiles` or `outputs`.",
        )
    if (seconds := question.seconds(served.costs, rows, incomplete)) > settings.max_work_seconds:
        mend = (
            "Ask for fewer rows, a shorter `horizon`, or fewer `quantiles`, `samples` or `outputs`"
        )
        raise _too_costly(f"Predicting {_rows(rows, incomplete)}", seconds, settings, mend)


def check_horizon(
    served: TableModel, question: Question, settings: Settings, rows: int, sent: Sent
) -> None:
    """Refuse a `horizon` that comes with rows or is too much work, before its `rows` are made."""
    if sent.has_rows:
        raise ServiceError(
            "contradictory_fields", "`horizon` takes the place of rows. Send one or the other."
        )
    check_prediction(served, question, settings, rows)


def check_evaluation(
    served: TableModel, rows: int, settings: Settings, incomplete: int = 0
) -> None:
    if (seconds := served.costs.evaluation(rows, incomplete)) > settings.max_work_seconds:
        raise _too_costly(
            f"Scoring {_rows(rows, incomplete)}", seconds, settings, "Send fewer rows"
        )


def check_suggestion(seconds: float, settings: Settings) -> None:
    if seconds > settings.max_work_seconds:
        mend = "Lower `count`, or send fewer `pending` rows or values in `bounds`"
        raise _too_costly("This search", seconds, settings, mend)


def _rows(rows: int, incomplete: int) -> str:
    if not incomplete:
        return f"{rows:,} rows"
    return (
        f"{rows:,} rows, of which {incomplete:,} have a missing or unseen value and so take "
        f"{IMPUTATIONS} more predictions each,"
    )


def _too_costly(work: str, seconds: float, settings: Settings, mend: str) -> ServiceError:
    # Released clients answer this code by sending the table in smaller pieces.
    return ServiceError(
        "reply_too_large",
        f"{work} would take this model about {seconds:.4g} s of computing, and the limit is "
        f"{settings.max_work_seconds:g} s. {mend}, or raise {PREFIX}MAX_WORK_SECONDS on the "
        "server.",
    )
