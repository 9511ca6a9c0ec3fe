"""What is known of a file before it is opened."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from app.tables.columns import CategoryColumn, NumberColumn
from app.tables.encoding import Encoding
from app.tables.spelling import name_key


@dataclass(frozen=True)
class Expectation:
    """The model that a file is for, or the target that it is to be trained on.

    It tells the header from a title, the data from a sheet of notes, and one code page from
    another, where a few rows alone could not.
    """

    encoding: Encoding | None = None
    target: str | None = None

    @cached_property
    def names(self) -> frozenset[str]:
        """The keys of the names that the header must hold."""
        names = self.encoding.names if self.encoding else filter(None, [self.target])
        return frozenset(map(name_key, names))

    @property
    def words(self) -> str:
        """Text that the file is likely to repeat."""
        columns = self.encoding.columns if self.encoding else ()
        levels = (level for c in columns if isinstance(c, CategoryColumn) for level in c.levels)
        return " ".join([*self.names, *levels]).casefold()

    @property
    def lone_column(self) -> bool:
        return self.encoding is not None and len(self.encoding.columns) == 1

    @property
    def decimal_comma(self) -> bool:
        columns = self.encoding.columns if self.encoding else ()
        return any(isinstance(c, NumberColumn) and c.decimal == "," for c in columns)

    def is_header(self, row: Sequence[str]) -> bool:
        return bool(self.names) and self.names <= set(map(name_key, row))
