"""Finds the lines that are likeliest to be rows of a table, before the delimiter is known."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from app.tables.cells.kinds import is_value
from app.tables.formats.expectation import Expectation

# Not a spreadsheet's #N/A, nor a label such as #12 or #ff0000.
COMMENT = re.compile(
    r'"?\s*(#(?![\w/]+[!?]|n/?a\b|[a-z]{0,5}\d\w*"?[,;|\t ])#*|%+|//+|!+)', re.IGNORECASE
)

_SAMPLED_ROWS, _FEWEST_SAMPLED_ROWS = 100, 12
_SAMPLED_CHARACTERS = 2**18
_LONGEST_RUN = 10_000
_MOST_LINES, _MOST_UNCOMMENTED = 1_000_000, 50_000
_HEADER_LINES = 20
_FEW = 3
_JUDGED_CELLS = 40
_BETWEEN_CELLS = re.compile(r"[;|\t]|(?<!,) {2,}")  # beside these, a comma may be a decimal mark
_COMMA = re.compile(",")
_DETAIL = re.compile(r"[^\W\d][^,;|\t]*(?:: | = )")
_is_bare = re.compile(r'[\s,;|"]*').fullmatch


@dataclass
class _Run:
    """Lines that follow each other, and that all have values or all have none."""

    has_values: bool
    is_named: bool = False
    lines: list[int] = field(default_factory=list)
    tabular: list[int] = field(default_factory=list)  # not prose, nor a new label with its value
    labels: set[str] = field(default_factory=set)
    size: int = 0

    def add(self, place: int, line: str, values: int, label: str) -> None:
        self.lines.append(place)
        self.size += len(line)
        if values > 1 or (values and (not label or label in self.labels)):
            self.tabular.append(place)
        self.labels.add(label)

    @property
    def is_enough(self) -> bool:
        wanted = _FEWEST_SAMPLED_ROWS if self.size > _SAMPLED_CHARACTERS else _SAMPLED_ROWS
        return len(self.tabular) >= wanted or len(self.lines) >= _LONGEST_RUN

    def merit(self, is_last: bool) -> tuple[bool, float, int]:
        """Rank this run as the table. Notes can outnumber the rows, so only a few of them count."""
        is_title = len(self.lines) == 1 and not is_last
        loose = (len(self.lines) - len(self.tabular)) * (self.has_values and not is_title)
        return self.is_named, len(self.tabular) + min(loose, _FEW) / 2, len(self.lines)


def survey(lines: Iterable[str], expected: Expectation) -> tuple[list[str], list[int]]:
    """Return the lines that had to be read, and the indices of some rows of data among them.

    The table is the longest run of lines with values, or such a run below the expected names.
    """
    head: list[str] = []
    runs: list[_Run] = []
    comments = _Run(has_values=True)
    named_at, seen = -_HEADER_LINES, 0
    for place, line in zip(range(_MOST_LINES), lines, strict=False):
        head.append(line)
        if _is_bare(line):
            continue
        is_below_names = seen - named_at < _HEADER_LINES
        if (not runs or not runs[-1].is_enough) and expected.is_named_in(line):
            named_at = seen
        if COMMENT.match(line):
            if runs and len(comments.lines) < _SAMPLED_ROWS and _values(line)[0]:
                comments.lines.append(place)
            continue
        seen += 1
        values, label = _values(line)
        if not runs or runs[-1].has_values != bool(values):
            runs.append(_Run(bool(values)))
        run = runs[-1]
        run.is_named |= is_below_names and (not values or len(run.lines) < 2)
        run.add(place, line, values, label)
        if run.is_enough or seen > _MOST_UNCOMMENTED:
            break
    if not runs:
        return head, [place for place, line in enumerate(head) if not _is_bare(line)][-_FEW:]
    best = max(reversed(runs), key=lambda run: run.merit(run is runs[-1]))
    if not best.has_values and comments.lines:  # rows whose first cells are tags, such as #red
        return head, comments.lines
    is_tabular = len(best.tabular) >= min(_FEW, len(best.lines) / 2)
    return head, (best.tabular if is_tabular else best.lines)[:_SAMPLED_ROWS]


def _values(line: str) -> tuple[int, str]:
    """Return a line's number of values, and its label if any. A line of prose is its own label."""
    between = _BETWEEN_CELLS if _BETWEEN_CELLS.search(line := line.strip(" \n")) else _COMMA
    cells = [cell.strip("\"' ") for cell in between.split(line, _JUDGED_CELLS)]
    if between is _BETWEEN_CELLS and "," in line and not any(map(is_value, cells)):
        cells = [cell.strip("\"' ") for cell in _COMMA.split(line, _JUDGED_CELLS)]
    count = sum(map(is_value, cells))
    if len(cells) > _JUDGED_CELLS:
        count += any(map(is_value, between.split(line)[_JUDGED_CELLS:]))
    label = "" if is_value(cells[0]) else cells[0]
    if count > 1 or (count and not label):
        return count, label
    words = line.split(None, _JUDGED_CELLS)
    spaced = sum(map(is_value, words))
    if 2 * spaced > len(words) and not _DETAIL.match(line):
        return max(count, spaced), ""
    return (count, label) if count else (min(spaced, 1), line)
