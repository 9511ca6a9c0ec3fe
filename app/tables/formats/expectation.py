"""What is known of a file before it is opened."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from app.tables.encoding.columns import CategoryColumn, Column, NumberColumn
from app.tables.encoding.encoding import Encoding
from app.tables.spelling import level_value, name_key


@dataclass(frozen=True)
class Expectation:
    """The model that a file is for, or the target that it is to be trained on.

    It tells the header from a title, the data from a sheet of notes, and one code page from
    another, where a few rows alone could not.
    """

    encoding: Encoding | None = None
    target: str | None = None
    categorical: Sequence[str] = ()

    @cached_property
    def names(self) -> frozenset[str]:
        """The column names that the header must hold, as `name_key` gives them."""
        names = self.encoding.needed if self.encoding else filter(None, [self.target])
        return frozenset(map(name_key, names))

    @property
    def words(self) -> str:
        """The names and levels expected in the file, which help to guess its code page."""
        levels = (
            level for c in self._columns if isinstance(c, CategoryColumn) for level in c.levels
        )
        return " ".join([*self.names, *levels]).casefold()

    @property
    def lone_column(self) -> bool:
        return self.encoding is not None and len(self.encoding.names) == 1

    @property
    def decimal_comma(self) -> bool:
        return any(isinstance(c, NumberColumn) and c.decimal == "," for c in self._columns)

    @property
    def is_positional(self) -> bool:
        """Whether the names are those that a file without a header is given."""
        return bool(self.names) and all(re.fullmatch(r"column_\d+", name) for name in self.names)

    def is_named_in(self, line: str) -> bool:
        """Whether a line that is not yet split into cells could be the header."""
        if not self.names or self._longest_name.search(text := line.casefold()) is None:
            return False
        return all(name in text for name in self.names)

    @cached_property
    def _longest_name(self) -> re.Pattern[str]:
        name = re.escape(max(sorted(self.names), key=len))
        return re.compile(rf"(?<![^\s,;|\"#]){name}(?![^\s,;|\"])")

    def is_header(self, row: Sequence[str]) -> bool:
        if not self.names or not self.names <= set(map(name_key, row)):
            return False
        # A target such as "3" may be a value in a row of data. Years and the like count upwards.
        values = [level_value(cell) for cell in row]
        if self.encoding is None and level_value(self.target) is not None and None not in values:
            return all(map(str.isdigit, row)) and list(row) == sorted(set(row), key=float)
        return True

    def category_places(self, header: Sequence[str]) -> list[int]:
        names = [
            *self.categorical,
            *(n for c in self._columns if isinstance(c, CategoryColumn) for n in c.sources),
        ]
        keys = set(map(name_key, names))
        return [place for place, name in enumerate(header) if name_key(name) in keys]

    @property
    def _columns(self) -> Sequence[Column]:
        return self.encoding.columns if self.encoding else ()
