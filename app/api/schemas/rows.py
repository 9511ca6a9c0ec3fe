"""What every route that takes rows has in common."""

from functools import cached_property
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from app.tables import ReadOptions

Cell = float | str | bool | None
Seed = Annotated[int, Field(ge=0, le=2**53)]


class Fields(BaseModel):
    """Settings that come in a JSON body, as form fields or in the query string."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class ReadFields(Fields):
    """These fields override what is otherwise detected about a table."""

    delimiter: str | None = None
    """What separates the cells of a text file."""
    decimal: str | None = None
    """The decimal mark, `.` or `,`."""
    encoding: str | None = None
    """The character encoding of a text file, such as `cp1252`."""
    date_format: str | None = None
    """How dates are written, such as `%d/%m/%Y`."""
    sheet: str | None = None
    """The sheet of a workbook."""
    header: bool | None = None
    """Whether the first row holds the column names."""
    missing_values: Annotated[list[str | float], Field(max_length=100)] | None = None
    """Further markers of a missing value, such as `-999`. With an empty list, none is guessed."""
    earliest_year: Annotated[int, Field(ge=1000, le=9000)] | None = None
    """Years written with two digits are in the hundred that start with this one."""

    @cached_property
    def read_options(self) -> ReadOptions:
        marks = [
            m if isinstance(m, str) else repr(m).removesuffix(".0")
            for m in self.missing_values or ()
        ]
        return ReadOptions(
            delimiter=self.delimiter,
            decimal=self.decimal,
            encoding=self.encoding,
            date_format=self.date_format,
            sheet=self.sheet,
            header=self.header,
            earliest_year=self.earliest_year,
            missing_values=None if self.missing_values is None else tuple(marks),
        )


class PreviewFields(ReadFields):
    categorical: list[str] | None = None
    """Columns to read as categories, even if they hold numbers."""


class LabelledFields(ReadFields):
    """The fields for rows that come with their true target."""

    target: str | None = None
    """The column of true values, if it is not named as in training."""


class JsonRows(Fields):
    """Rows inside a JSON body: either `X` or `records`."""

    X: list[list[Cell]] | None = None
    """A list of values per row."""
    columns: list[str] | None = None
    """Names for the values in a row of `X`."""
    records: list[dict[str, Any]] | None = None
    """An object per row, from column name to value."""


class LabelledJsonRows(JsonRows):
    y: list[Cell] | None = None
    """The target of each row of `X`."""


class FileRows(Fields):
    """Rows in an uploaded file."""

    file: bytes
    """CSV, TSV, Parquet, xlsx, ARFF, JSON or JSON Lines, plain or gzipped."""
