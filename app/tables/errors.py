"""The errors that reading a table can raise."""

from core.errors import RefusalError


class TableError(RefusalError):
    """The bytes or cells cannot be read as the table that is wanted."""


class NotJsonError(TableError):
    """A request body that should be one JSON document is not valid JSON."""


def unsupported(what: str) -> TableError:
    return TableError(
        "unsupported_format",
        f"The file is {what}. Send CSV, TSV, Parquet, xlsx, ARFF, JSON or JSON Lines, gzipped "
        "or not.",
    )


def damaged(kind: str) -> TableError:
    return TableError("damaged_file", f"The {kind} file is damaged or cut short. Export it again.")


ONE_TARGET = "There is one target for each model: train a model for each of them."


def no_rows() -> TableError:
    return TableError(
        "empty_table", "The table is empty: it has no rows of data. Send at least one."
    )
