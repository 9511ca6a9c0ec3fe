"""Detects how the lines of a text file split into fields."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from app.tables.cells.kinds import is_value
from app.tables.errors import TableError
from app.tables.formats.expectation import Expectation
from app.tables.formats.shape import usual_width
from app.tables.options import SPACES, ReadOptions
from app.tables.spelling import PADDING

# Stands in for the delimiter of a file with one column, or with aligned spaces.
UNIT_SEPARATOR = "\x1f"
_BLOCK_CHARACTERS = 2**22
_SPACE_AFTER_MARK = re.compile(r"^\s*(#+|%+|//+|!+)\s+")
_WORDS = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_PHRASES = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+(?: \S+)*)')

Record = tuple[list[str], int]


@dataclass(frozen=True)
class Dialect:
    """How lines split into fields.

    `delimiter` is None for a single column. `field` matches one field of text aligned by spaces.
    """

    delimiter: str | None
    field: re.Pattern[str] | None = None

    @property
    def separator(self) -> str:
        """The character between fields once the text is regular."""
        return UNIT_SEPARATOR if self.field or not self.delimiter else self.delimiter

    def records(self, lines: Iterable[str], *, strict: bool) -> Iterator[Record]:
        """Yield each record's fields and the number of its last line."""
        if self.field:
            for number, line in enumerate(lines, start=1):
                found = self.field.findall(_SPACE_AFTER_MARK.sub(r"\1", line))
                yield [bare or quoted.replace('""', '"') for quoted, bare in found], number
            return
        padded = re.compile(rf'" +(?={re.escape(self.separator)}|$)')
        unpadded = (padded.sub('"', line) for line in lines)
        reader = csv.reader(
            unpadded, delimiter=self.separator, skipinitialspace=True, strict=strict
        )
        for row in reader:
            yield row, reader.line_num

    def sample(self, lines: Iterable[str]) -> list[Record]:
        records: list[Record] = []
        # A quote left open is reported, with its line, when the whole file is read.
        with suppress(csv.Error):
            for row, line in self.records(lines, strict=False):
                records.append(([cell.strip(PADDING) for cell in row], line))
        return records

    def regularise(self, blocks: Iterable[str], skipped_lines: int) -> Iterator[str]:
        """Rewrite aligned spaces and loose quotes as strict CSV, line for line."""
        lines = (line for block in blocks for line in io.StringIO(block))
        output = io.StringIO()
        writer = csv.writer(output, delimiter=self.separator, lineterminator="\n")
        done = 0
        try:
            for row, done in self.records(lines, strict=True):  # noqa: B007
                writer.writerow(row if row != [""] or self.delimiter is None else [])
                if output.tell() > _BLOCK_CHARACTERS:
                    yield output.getvalue()
                    output.seek(0)
                    output.truncate()
        except csv.Error:
            raise TableError(
                "broken_quotes",
                f"Line {skipped_lines + done + 1} opens a quote that is not closed at the end of "
                'its field. Close it, and write a quote inside a quoted field as "".',
            ) from None
        yield output.getvalue()


def find_dialect(text: list[str], options: ReadOptions, expected: Expectation) -> Dialect:
    """Return the dialect under which the most rows have the same number of fields, two or more."""
    aligned = [Dialect(SPACES, _WORDS), Dialect(SPACES, _PHRASES)]
    if options.separator == SPACES:
        return max(aligned, key=lambda dialect: _agreement(_rows(dialect, text)))
    if options.separator:
        return Dialect(options.separator)
    if _is_single_column(text, options, expected):
        return Dialect(None)

    # Ties go to the earlier, since commas also turn up inside numbers and text.
    scores = {Dialect(mark): _agreement(_rows(Dialect(mark), text)) for mark in "\t;|,"}
    best = max(scores, key=lambda dialect: scores[dialect])
    # Commas may be decimal marks, and a tab may be one more space between aligned values.
    cells = [cell for row in _rows(best, text[-3:]) for cell in row if not is_value(cell)]
    may_yield = best.delimiter == "," or any(sum(map(is_value, c.split())) > 1 for c in cells)
    for dialect in aligned:
        rows = _rows(dialect, text)
        scores[dialect] = score = _agreement(rows)
        fields = [cell for row in rows[-3:] for cell in row]
        keeps_values_intact = all(is_value(cell) for cell in fields if re.search("[,;|]", cell))
        beats = score > scores[best] or (score == scores[best] and may_yield)
        if beats and keeps_values_intact and 2 * score > len(rows) and any(map(is_value, fields)):
            best = dialect
    return best if scores[best] else Dialect(None)


def _rows(dialect: Dialect, text: list[str]) -> list[list[str]]:
    return [row for row, _ in dialect.sample(text) if any(row)]


def _agreement(rows: list[list[str]]) -> int:
    wide = [row for row in rows if len(row) > 1]
    # A delimiter that splits few of the rows is a character in the text of one column.
    if 3 * len(wide) < len(rows) or not wide:
        return 0
    width = usual_width(wide)
    return sum(len(row) == width for row in wide)


def _is_single_column(text: list[str], options: ReadOptions, expected: Expectation) -> bool:
    """Whether the spaces or decimal commas in a model's only column would pass for delimiters."""
    if not expected.lone_column:
        return False
    first, *others = [row[0] for row in _rows(Dialect(None), text)] or [""]
    named = expected.is_header([first])
    if options.decimal == "," or expected.decimal_comma:
        return named or all(map(is_value, [first, *others]))
    return named and not any(re.search("[,;\t]", cell) for cell in others)
