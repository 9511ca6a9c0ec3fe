"""The reading options of a request, and the operator's limits on a table."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from app.tables.errors import TableError
from app.tables.messages import quoted

DateOrder = Literal["dmy", "mdy", "ymd"]

SPACES = " "
HOURS_FIRST, MINUTES_FIRST = "%H:%M", "%M:%S"
BYTES_PER_CELL = 8
_DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": SPACES,
    "whitespace": SPACES,
}
# Python lists these among its text codecs, but no file is saved in them.
_NOT_CHARSETS = {"idna", "punycode", "raw-unicode-escape", "unicode-escape", "undefined", "utf-7"}


@dataclass(frozen=True)
class ReadOptions:
    """The request's overrides of what is otherwise detected in a file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    header: bool | None = None
    earliest_year: int | None = None
    missing_values: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if (mark := self.separator) is not None and (
            len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'
        ):
            raise _invalid("delimiter", mark, "one character such as `;`, or `tab` or `space`")
        if self.decimal not in (None, ".", ","):
            raise _invalid("decimal", str(self.decimal), "`.` or `,`")
        if self.encoding is not None and not _is_charset(self.encoding):
            raise _invalid("encoding", self.encoding, "a name such as `utf-8` or `cp1252`")
        if self.date_format is not None and "%" not in self.date_format and not self.date_order:
            raise _invalid("date_format", self.date_format, "a format such as `%d/%m/%Y`, or `dmy`")

    @property
    def separator(self) -> str | None:
        """The character that `delimiter` is or names."""
        return self.delimiter and _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)

    @property
    def clock_format(self) -> str | None:
        """The `date_format`, if it only says how to read a time such as 59:41."""
        return self.date_format if self.date_format in (HOURS_FIRST, MINUTES_FIRST) else None

    @property
    def date_order(self) -> DateOrder | None:
        """The order of the fields in `date_format`, be it `%d/%m/%Y`, `DD/MM/YYYY` or `dmy`."""
        letters = "".join(dict.fromkeys(c for c in (self.date_format or "").lower() if c in "dmy"))
        orders: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}
        return orders.get(letters)


@dataclass(frozen=True)
class ColumnChoices:
    """The training fields that say what the columns are."""

    target: str | None = None
    features: Sequence[str] | None = None
    ignore: Sequence[str] | None = None
    categorical: Sequence[str] | None = None
    weight: str | None = None
    noise_sd: str | None = None
    group: str | Sequence[str] | None = None
    time: str | None = None
    holidays: str | None = None

    @property
    def as_text(self) -> tuple[str, ...]:
        """The columns whose cells are names, even if they look like numbers."""
        group = self.group or ()
        groups = (group, *comma_separated(group)) if isinstance(group, str) else group
        return tuple(dict.fromkeys([*(self.categorical or ()), *groups]))


@dataclass(frozen=True)
class TableLimits:
    """The operator's bounds on a table."""

    max_bytes: int = 2**30
    max_columns: int = 2000
    max_inputs: int = 4000

    def check_bytes(self, size: int) -> None:
        if size > self.max_bytes:
            raise TableError(
                "table_too_large",
                f"The table is larger than the limit of {self.max_bytes:,} bytes once unpacked. "
                "Send fewer rows or columns.",
            )

    def check_columns(self, count: int) -> None:
        if count > self.max_columns:
            raise TableError(
                "too_many_columns",
                f"The table has {count} columns, and the limit is {self.max_columns}. "
                "Remove those that the model does not need.",
            )

    def check_grid(self, rows: int, columns: int) -> None:
        """Bound a table whose file can describe far more cells than it has bytes."""
        self.check_columns(columns)
        self.check_bytes(rows * columns * BYTES_PER_CELL)


def comma_separated(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _is_charset(name: str) -> bool:
    try:
        "a".encode(name)
        return codecs.lookup(name).name not in _NOT_CHARSETS
    except (LookupError, ValueError):
        return False


def _invalid(field: str, value: str, wanted: str) -> TableError:
    return TableError("invalid_field", f"`{field}` is {quoted(value)}. Give {wanted}.")


DETECT, DEFAULT_LIMITS = ReadOptions(), TableLimits()
