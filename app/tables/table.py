"""A table as it arrived: named columns of cells, before any column has a type."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from app.tables.errors import TableError
from app.tables.messages import listed, listed_names, quoted
from app.tables.spelling import PADDING, measurements, name_key, nearest, number_text
from core.numerics.arrays import Array, Indices, Mask

# Past this a float64 no longer tells one integer from the next, so long codes stay text.
LARGEST_EXACT_INTEGER = 2**53
_FEW_CELLS = 1000
_SHOWN_ROWS = 5
# What stands in the text of a cell that held a list or an object.
NESTED = ("[…]", "{…}")
SEPARATE_TARGET = ""


@dataclass(frozen=True)
class Cells:
    """One column. A cell is in `numbers` (not NaN), in `text` (not null), or empty.

    `decimal` is the mark that the numbers were written with, if they came from text that shows it.
    `nested` marks a column with lists or objects in it.
    `zone` is the time zone that a typed file gave its dates, whose text is then in UTC.
    """

    numbers: Array
    text: pl.Series | None = None
    decimal: str | None = None
    nested: bool = False
    zone: str | None = None

    @classmethod
    def of_text(cls, text: pl.Series) -> "Cells":
        return cls(np.full(len(text), np.nan), text)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        numbers = np.concatenate([part.numbers for part in parts])
        decimal = next((part.decimal for part in parts if part.decimal), None)
        if all(part.text is None for part in parts):
            return cls(numbers, None, decimal)
        text = pl.concat([part.text_or_nulls() for part in parts])
        return cls(numbers, text, decimal, zone=next((p.zone for p in parts if p.zone), None))

    def take(self, rows: Indices) -> "Cells":
        text = None if self.text is None else self.text.gather(rows)
        return replace(self, numbers=self.numbers[rows], text=text)

    def filled(self) -> Mask:
        has_number = ~np.isnan(self.numbers)
        if self.text is None:
            return has_number
        has_text: Mask = self.text.str.strip_chars(PADDING).ne("").fill_null(False).to_numpy()
        return has_number | has_text

    def lacks_measurement(self) -> Mask:
        """Mark the cells that are empty, or that spell a missing number or date."""
        if self.text is None:
            return np.isnan(self.numbers)
        return np.asarray(np.isnan(self.numbers) & measurements(self.text).is_null().to_numpy())

    def text_or_nulls(self) -> pl.Series:
        if self.text is None:
            return pl.Series("", [], pl.String).extend_constant(None, len(self.numbers))
        return self.text.alias("")

    def as_text(self) -> pl.Series:
        """Return every cell as text, numbers included."""
        if self.text is not None and np.isnan(self.numbers).all():
            return self.text
        written = pl.Series(self.numbers, nan_to_null=True).cast(pl.String).str.strip_suffix(".0")
        return self.text_or_nulls().fill_null(written)

    @property
    def are_few(self) -> bool:
        """Whether a Python loop over the cells beats the fixed cost of a polars query."""
        return len(self) <= _FEW_CELLS

    def as_list(self) -> list[str]:
        texts = [None] * len(self) if self.text is None else self.text.to_list()
        return list(map(_shown, self.numbers.tolist(), texts))

    def as_sent(self) -> list[str | float | None]:
        """Return the cells as JSON values, with text unchanged and integers without a point."""
        numbers = (
            int(n) if n.is_integer() and abs(n) < LARGEST_EXACT_INTEGER else n
            for n in self.numbers.tolist()
        )
        pairs = zip(numbers, self.text_or_nulls().to_list(), strict=True)
        return [text if math.isnan(n) else n if math.isfinite(n) else str(n) for n, text in pairs]

    def shown(self, row: int) -> str:
        """Return one cell as its author would recognise it."""
        return _shown(float(self.numbers[row]), None if self.text is None else self.text[int(row)])

    def distinct(self) -> tuple[list[str], Indices]:
        """Return the distinct cells in order of appearance, and each row's index among them."""
        if self.are_few:
            places: dict[str, int] = {}
            codes = [places.setdefault(cell, len(places)) for cell in self.as_list()]
            return list(places), np.array(codes, dtype=np.intp)
        text = self.as_text().str.strip_chars(PADDING).fill_null("")
        values = text.unique(maintain_order=True)
        return values.to_list(), text.cast(pl.Enum(values)).to_physical().to_numpy().astype(np.intp)

    def __len__(self) -> int:
        return len(self.numbers)


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    names       made up by position where the table has none (`named` is then false)
    content     the columns, or one matrix where all cells are numbers
    y           the target, where it came apart from the columns
    indexes     columns that only label the rows, such as pandas and R add
    categories  columns that the file itself declares to be categories
    is_text     whether it was delimited text, even if of one column
    delimiter   of a text file; it says something about decimal marks
    rows        each row's place in the table as sent, once some were taken out
    lines       each row's line in its file or sheet
    """

    names: tuple[str, ...]
    content: Sequence[Cells] | Array
    named: bool = True
    y: Cells | None = None
    indexes: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    is_text: bool = False
    delimiter: str | None = None
    rows: Indices | None = None
    lines: Indices | None = None
    warnings: tuple[str, ...] = ()

    @property
    def n_rows(self) -> int:
        return len(self.content if isinstance(self.content, np.ndarray) else self.content[0])

    @cached_property
    def columns(self) -> dict[str, Cells]:
        content = self.content
        cells = map(Cells, content.T) if isinstance(content, np.ndarray) else content
        return dict(zip(self.names, cells, strict=True))

    @property
    def all_columns(self) -> dict[str, Cells]:
        """The columns, and a target that was sent as `y` under the name SEPARATE_TARGET."""
        return self.columns if self.y is None else self.columns | {SEPARATE_TARGET: self.y}

    def with_columns(self, columns: Mapping[str, Cells]) -> "Table":
        return replace(
            self, content=[columns[name] for name in self.names], y=columns.get(SEPARATE_TARGET)
        )

    @staticmethod
    def label(name: str) -> str:
        return "`y`" if name == SEPARATE_TARGET else quoted(name)

    def find(self, name: str) -> str | None:
        """Return the column of this name, or else the only one that differs in case or spaces."""
        if name in self.columns:
            return name
        alike = self._names_by_key.get(name_key(name), [])
        if len(alike) > 1:
            raise TableError(
                "duplicate_columns",
                f"{quoted(name)} could be any of the columns {listed_names(alike)}. "
                "Spell it exactly, or rename one.",
            )
        return alike[0] if alike else None

    def suggestion(self, name: str, among: Sequence[str]) -> str:
        """Return a sentence that helps the user to find a column which is not there."""
        hint = " If that is several, set `delimiter`." * (self.is_text and len(self.names) == 1)
        if close := nearest(name, among):
            return f"The nearest spelling is {quoted(close)}.{hint}"
        if not self.named:
            return (
                f"The table has no header, so its columns are {listed_names(self.names, 3)}; "
                "set `header` to true if a file's first row holds the names."
            )
        return f"The table has {listed_names(self.names)}.{hint}"

    def take(self, keep: Mask) -> "Table":
        """Return the rows in a mask. Messages still number them as they were sent."""
        rows = np.flatnonzero(keep)
        return replace(
            self,
            content=[cells.take(rows) for cells in self.columns.values()],
            y=None if self.y is None else self.y.take(rows),
            rows=rows if self.rows is None else self.rows[rows],
            lines=None if self.lines is None else self.lines[rows],
        )

    def locate(self, where: Mask) -> str:
        """Name rows for a message, as in "rows 2 and 5 (lines 3 and 6)"."""
        found = np.flatnonzero(where)
        first, plural = found[:_SHOWN_ROWS], "s" * (len(found) > 1)
        rows = (first if self.rows is None else self.rows[first]) + 1
        place = f"row{plural} {listed(rows.tolist(), total=len(found))}"
        if self.lines is None:
            return place
        return f"{place} (line{plural} {listed(self.lines[first].tolist(), total=len(found))})"

    def cite(self, cells: Cells, where: Mask) -> str:
        """Quote cells and name their rows for a message, as in "'abc' and 'x' in rows 2 and 5"."""
        values = dict.fromkeys(cells.shown(row) for row in np.flatnonzero(where)[:_SHOWN_ROWS])
        return f"{listed_names(list(values))} in {self.locate(where)}"

    def unreadable(self, name: str, cells: Cells, where: Mask, kind: str, mend: str) -> TableError:
        return TableError(
            "unreadable_cells",
            f"Column {quoted(name)} is read as {kind}, but has {self.cite(cells, where)}. {mend}",
        )

    @cached_property
    def _names_by_key(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for name in self.names:
            names.setdefault(name_key(name), []).append(name)
        return names


def _shown(number: float, text: str | None) -> str:
    return (text or "").strip(PADDING) if math.isnan(number) else number_text(number)


def positional_name(position: int) -> str:
    return f"column_{position + 1}"


def name_columns(header: Sequence[str]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return a distinct name for each column, and the names of those that are row indexes."""
    given = [name.strip(PADDING) for name in header]
    names = tuple(name or positional_name(position) for position, name in enumerate(given))
    if len(set(names)) < len(names):
        repeated = [name for name, count in Counter(names).items() if count > 1]
        raise TableError(
            "duplicate_columns",
            f"The table has duplicate column names: {listed_names(repeated)}. Rename or remove "
            "the repeats; or, if a file's first row is data, set `header` to false.",
        )
    # pandas and readr make these names up when they read an unnamed index, and then save them.
    made_up = ("Unnamed: 0", "__index_level_", "...1")
    return names, tuple(
        name for name in names if name.startswith(made_up) or (name == names[0] and not given[0])
    )
