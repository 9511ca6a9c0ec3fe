"""What a table's rows have in common, by which any other row is judged."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from app.tables.cells.kinds import CellKind, kind_of
from app.tables.formats.survey import COMMENT
from app.tables.spelling import fold

Row = Sequence[str]

_JUDGED_CELLS = 500
_FEWEST_JUDGED_ROWS = 12
_FIRST_ROWS = 3
_PROSE = re.compile(r"\S+ \S+ \S|: |:$|^```")
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^0-9]*[$€£¥%°µμ²³/][^0-9]*|\w+[23]?/\w+[23]?|deg(rees?)?[ _]?\w?"
    r"|[kcmnu]?[mgslvwa]|[khm]?pa|m?bar|psi|[km]?wh?|h|min|sec|k|[km]?hz|pp[mbt]|rpm|db|usd|eur|m[23]|units?"
)
_is_symbol = re.compile(r"[(\[]?[$€£¥%°][)\]]?").fullmatch  # a unit, though it has no letter


class Shape:
    """What the rows share: a width, each value column's kind, and the other columns' words."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.width = usual_width(rows)
        self.rows = [row for row in rows if len(row) == self.width]
        most = max(_FEWEST_JUDGED_ROWS, _JUDGED_CELLS // max(self.width, 1))
        self.used = max(map(filled, self.rows), default=0)
        self.kinds: dict[int, CellKind] = {}
        wordy = []
        for j, cells in enumerate(zip(*self.rows, strict=True)):
            kinds = Counter(map(kind_of, [cell for cell in reversed(cells) if cell][:most]))
            del kinds["missing"]
            words = kinds.pop("word", 0)
            if kinds and kinds.total() >= words:
                self.kinds[j] = kinds.most_common(1)[0][0]
            elif words:
                wordy.append(j)
        # The first rows may yet turn out to be part of the header.
        suspect = [row for row in self.rows[:_FIRST_ROWS] if self.count(row)[1]]
        sure = [row for row in self.rows if row not in suspect]
        self._words = {j: {row[j] for row in sure} for j in wordy}

    def count(self, row: Row) -> tuple[int, int]:
        """Count the row's cells that match their column's kind, and those that do not."""
        kinds = [(kind_of(row[j]), kind) for j, kind in self.kinds.items() if j < len(row)]
        fitting = sum(found == kind for found, kind in kinds)
        return fitting, sum(found != "missing" for found, _ in kinds) - fitting

    def is_data(self, row: Row) -> bool:
        fitting, foreign = self.count(row)
        is_full_width = len(row) == self.width and not COMMENT.match(row[0])
        return bool(fitting and is_full_width and not foreign)

    def is_full(self, row: Row) -> bool:
        return len(row) == self.width and not self.is_sparse(row) and not COMMENT.match(row[0])

    def is_sparse(self, row: Row) -> bool:
        return 2 * filled(row) <= self.used

    def continues_header(self, row: Row) -> bool:
        """Whether a row right below the names says more of the columns, such as their units."""
        fitting, foreign = self.count(row)
        if fitting or self.has_known_word(row):
            return False
        is_rule = all(re.fullmatch(r"[-=:+_~]{3,}", cell) for cell in row if cell) and any(row)
        said = {
            j: cell for j, cell in enumerate(row) if kind_of(cell) != "missing" or _is_symbol(cell)
        }
        is_units = said.keys() & self.kinds and count_units(list(said.values())) == len(said)
        return bool(is_rule or is_units or (foreign > 1 and len(row) >= self.width))

    def is_note(self, row: Row) -> bool:
        """Whether a row is a comment or a remark, and not a row of data with something wrong."""
        fitting, foreign = self.count(row)
        is_full_width = len(row) == self.width
        if mark := COMMENT.match(row[0]):
            is_set_off = row[0][mark.end() :][:1] in ("", " ") or 0 in self.kinds
            is_data = is_full_width and (fitting or not self.kinds) and not is_set_off
            return not is_data and row[0] not in self._words.get(0, ())
        if fitting or not self.kinds or self.has_known_word(row) or self.width == 1:
            return False
        words = [cell for cell in row if kind_of(cell) != "missing"]
        is_prose = any(map(_PROSE.search, [*words, row[0]]))
        if not is_full_width:
            return is_prose or (bool(words) and not any(map(str.isdigit, words)))
        if foreign or row[0].endswith(":"):
            return is_prose and (len(words) == 1 or self.is_sparse(row) or foreign > 1)
        return (
            is_prose and words == [row[0]] and not any(map(_PROSE.search, self._words.get(0, ())))
        )

    def is_remark(self, row: Row) -> bool:
        """Whether a row that is set off below the table is a label with little beside it."""
        has_label = kind_of(row[0]) == "word" and not self.has_known_word(row)
        return has_label and self.is_sparse(row) and filled(row) <= 2

    def has_known_word(self, row: Row) -> bool:
        known = (cell for j, cell in enumerate(row) if cell in self._words.get(j, ()))
        return any(kind_of(cell) != "missing" for cell in known)


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of fields. A tie goes to later rows, as titles come first."""
    widths = Counter(len(row) for row in reversed(rows) if any(row))
    return max(widths, key=lambda width: widths[width], default=0)


def filled(row: Row) -> int:
    return sum(map(bool, row))


def count_units(row: Row) -> int:
    return sum(bool(_UNIT.fullmatch(fold(cell[:40]))) for cell in row if cell)


def same_cells(first: Row, second: Row) -> bool:
    pairs = zip_longest(first, second, fillvalue="")
    return all(a.lstrip("# ") == b.lstrip("# ") for a, b in pairs)
