"""CSV and its kin, read a block at a time so that only the numbers of a large file stay in memory.

polars splits the fields. It fills a short row with nulls and knows no line numbers, so NumPy
first finds each record in the block and counts its fields.
"""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
import polars as pl
from numpy.typing import NDArray

from app.tables.cells.kinds import is_value
from app.tables.errors import TableError, no_rows
from app.tables.formats.charsets import BLOCK_BYTES
from app.tables.formats.dialects import Dialect, find_dialect
from app.tables.formats.expectation import Expectation
from app.tables.formats.layout import Layout, find_layout
from app.tables.formats.plain_numbers import split_cells
from app.tables.formats.shape import Row
from app.tables.formats.survey import COMMENT, survey
from app.tables.messages import counted
from app.tables.options import ReadOptions, TableLimits
from app.tables.table import Cells, Table, positional_name
from core.numerics.arrays import Indices, Mask

_LINE_FEED, _QUOTE, _SPACE = b'\n" '
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_WIDEST_SHEET = 16_384
_HEADER_LINES = 20


class _LooseQuotesError(Exception):
    """A quote is somewhere other than around a whole field."""


@dataclass(frozen=True)
class _Records:
    """The records of one block. Each has `fields` fields in bytes `starts` to `ends`."""

    data: bytes
    starts: Indices
    ends: Indices
    fields: Indices
    lines: Indices
    spans: Indices  # how many lines each takes up


def read_delimited(
    blocks: Callable[[], Iterator[str]],
    options: ReadOptions,
    limits: TableLimits,
    expected: Expectation,
) -> Table:
    """Read delimited text. Each call of `blocks` gives it from the start, in complete lines."""
    lines: Iterator[str] = (line for block in blocks() for line in _lines(block))
    first = next(lines)
    if hint := _EXCEL_HINT.match(first):
        options, first = replace(options, delimiter=options.delimiter or hint[1]), "\n"
    dialect, layout, skipped = _find_table(chain([first], lines), options, limits, expected)

    # Empty columns at the right may be there or not, row by row.
    shaping = [layout.header] if layout.header else layout.shape.rows
    needed = max(j + 1 for row in shaping for j, cell in enumerate(row) if cell or not j)
    limits.check_columns(needed)
    widths = (min(needed, layout.width), min(layout.width, limits.max_columns))

    point_is_usual = dialect.delimiter == "," and not expected.decimal_comma
    names = [name or positional_name(j) for j, name in enumerate(layout.header or [""] * widths[1])]
    categories = expected.category_places(names[: widths[1]])
    to_cells = partial(
        split_cells, decimal=options.decimal, point_is_usual=point_is_usual, categories=categories
    )

    def read(text: Iterable[str]) -> Table:
        trial_layout = deepcopy(
            layout, {id(layout.shape): layout.shape}
        )  # a first try may be given up
        records = _find_records(text, dialect.separator, skipped)
        columns, lines, count = _read_records(
            records, dialect.separator, widths, trial_layout, to_cells
        )
        if dialect.delimiter and count:
            trial_layout.check_spill(columns, lines[:count], dialect.delimiter, expected)
        return replace(
            trial_layout.table(columns, lines, count, dialect.delimiter, limits), is_text=True
        )

    if not dialect.field:
        try:
            return read(_after(blocks(), skipped))
        except _LooseQuotesError:
            pass
    return read(dialect.regularise(_after(blocks(), skipped), skipped))


def _find_table(
    lines: Iterator[str], options: ReadOptions, limits: TableLimits, expected: Expectation
) -> tuple[Dialect, Layout, int]:
    """Return the dialect, the layout, and the number of lines above the first row of data."""
    head, body = survey(lines, expected)
    if not body:
        raise no_rows()
    # The line above the rows is most often their header, which is the best sign of the dialect.
    above = [line for line in head[: body[0]] if line.strip()]
    above = [line for line in above[-_HEADER_LINES:] if expected.is_named_in(line)][-1:] or [
        line for line in above[-1:] if not COMMENT.match(line)
    ]
    has_long_cells = any(head[i].count('"') % 2 for i in body)
    rows_alone = head[body[0] : body[-1] + 2] if has_long_cells else [head[i] for i in body]
    dialect = find_dialect([*above, *rows_alone], options, expected)

    # A quote in a comment opens no field.
    text = [s.replace('"', "") if s.count('"') % 2 and COMMENT.match(s) else s for s in head]
    sample = dialect.sample(text[: body[-1] + _HEADER_LINES])
    rows, ends = [row or [""] for row, _ in sample], [end for _, end in sample]
    if (widest := max(map(len, rows), default=0)) > _WIDEST_SHEET:
        limits.check_columns(widest)
    places = sorted({i for line in body if (i := bisect_right(ends, line)) < len(rows)})
    starts = [end + 1 for end in [0, *ends[:-1]]]
    layout = find_layout(rows, starts, places or range(len(rows)), options.header, expected)
    skipped = ends[layout.first_row - 1] if layout.first_row else 0
    in_quotes = "".join(head[skipped : skipped + 1]).startswith('"')
    below = [rows[i] for i in places if i >= layout.first_row]
    if layout.header and _has_row_names(layout.header, below, in_quotes, dialect.delimiter):
        layout.header, layout.width = ["", *layout.header], layout.width + 1
    return dialect, layout, skipped


def _has_row_names(
    header: Row, body: list[list[str]], in_quotes: bool, delimiter: str | None
) -> bool:
    """Whether the header lacks a field for the rows' labels, as R's `write.table` leaves it."""
    if not body or any(len(row) != len(header) + 1 for row in body) or not any(r[-1] for r in body):
        return False
    labels = [row[0] for row in body]
    if len(set(labels)) < len(labels):
        return False
    # Between commas, 1,5 and 2,5 are as likely to be numbers with a decimal comma.
    has_points = any(re.fullmatch(r"-?\d*\.\d+", cell) for row in body for cell in row)
    counting = all(map(str.isdigit, labels)) and (delimiter != "," or has_points)
    return in_quotes or (len(labels) > 2 and (counting or not any(map(is_value, labels))))


def _lines(block: str) -> Iterator[str]:
    start = 0
    while end := block.find("\n", start) + 1:
        yield block[start:end]
        start = end


def _after(blocks: Iterator[str], lines: int) -> Iterator[str]:
    for block in blocks:
        *above, rest = block.split("\n", lines)
        lines -= len(above)
        if rest:
            yield rest


def _find_records(blocks: Iterable[str], separator: str, lines_before: int) -> Iterator[_Records]:
    unfinished = b""
    for block in blocks:
        data = unfinished + block.encode()
        byte = np.frombuffer(data, np.uint8)
        feeds, marks, quotes = (
            np.flatnonzero(byte == code) for code in (_LINE_FEED, ord(separator), _QUOTE)
        )
        # Before the first byte comes the last, which is a line feed.
        neighbours = byte[np.concatenate([quotes[0::2] - 1, quotes[1::2] + 1])]
        if not np.isin(neighbours, [ord(separator), _LINE_FEED, _QUOTE]).all():
            raise _LooseQuotesError
        closing = np.flatnonzero(np.searchsorted(quotes, feeds) % 2 == 0)
        ends = feeds[closing]
        unfinished = data[ends[-1] + 1 :] if len(ends) else data
        if len(unfinished) > BLOCK_BYTES:
            raise _LooseQuotesError
        if len(ends):
            if len(quotes):
                marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
            yield _Records(
                data,
                starts=np.append(0, ends[:-1] + 1),
                ends=ends,
                fields=np.diff(np.searchsorted(marks, ends), prepend=0) + 1,
                lines=np.append(0, closing[:-1] + 1) + lines_before + 1,
                spans=np.diff(closing, prepend=-1),
            )
            lines_before += int(closing[-1]) + 1
    if unfinished:
        raise _LooseQuotesError


def _read_records(
    blocks: Iterable[_Records],
    separator: str,
    widths: tuple[int, int],
    layout: Layout,
    to_cells: Callable[[pl.DataFrame], list[Cells]],
) -> tuple[list[Cells], Indices, int]:
    """Return the columns, each row's line number, and the number of rows above the footer."""
    fewest, width = widths
    parts, facts, blanks = [], [], []
    for records in blocks:
        # A row of bare delimiters is a row of missing values, and so is a blank line in a
        # single column.
        bare = _are_bare(records, separator)
        blank = bare & (records.fields < fewest)
        blanks.append(records.lines[blank])
        if blank.all():
            continue
        text = _split_fields(records, ~blank, separator, width)
        ragged = (records.fields < fewest) | _are_too_long(records, separator, width)
        fields = np.where(ragged, records.fields, layout.shape.width)
        found = np.stack([records.lines, records.spans, fields * ragged, bare])[:, ~blank]
        keep = layout.sift(text, found[0], fields[~blank])
        if keep.any():
            parts.append(to_cells(text if keep.all() else text.filter(keep)))
            facts.append(found[:, keep])
    if not parts:
        raise no_rows()

    columns = [Cells.joined(column) for column in zip(*parts, strict=True)]
    del parts
    lines, spans, odd_fields, are_bare = np.concatenate(facts, axis=1)
    is_set_off = np.append(False, lines[1:] > (lines + spans)[:-1])
    count = layout.row_count(columns, is_set_off, odd_fields > 0, are_bare > 0)
    if len(ragged_rows := np.flatnonzero(odd_fields[:count])):
        line, found_fields = int(lines[ragged_rows[0]]), int(odd_fields[ragged_rows[0]])
        raise _ragged(line, found_fields, fewest if found_fields < fewest else width)
    between = np.concatenate(blanks)
    layout.skip_blanks(between[(between > lines[0]) & (between < lines[count - 1])], "blank line")
    return columns, lines.copy(), count


def _are_bare(records: _Records, separator: str) -> Mask:
    """Return a mask of the records that hold nothing but delimiters and spaces."""
    byte = np.frombuffer(records.data, np.uint8, int(records.ends[-1]) + 1)

    def is_content(codes: NDArray[np.uint8]) -> Mask:
        return np.asarray((codes > _SPACE) & (codes != ord(separator)))

    if (is_content(byte[records.starts]) | is_content(byte[records.ends - 1])).all():
        return np.zeros(len(records.ends), dtype=bool)
    return ~np.logical_or.reduceat(is_content(byte), records.starts)


def _are_too_long(records: _Records, separator: str, width: int) -> Mask:
    padding, too_long = f'{separator} "'.encode(), records.fields > width
    for i in np.flatnonzero(too_long).tolist():
        record = records.data[records.starts[i] : records.ends[i]]
        empty_fields = record[len(record.rstrip(padding)) :].count(separator.encode())
        too_long[i] = records.fields[i] - empty_fields > width
    return too_long


def _split_fields(records: _Records, keep: Mask, separator: str, width: int) -> pl.DataFrame:
    byte = np.frombuffer(records.data, np.uint8, int(records.ends[-1]) + 1)
    if not keep.all():
        byte = byte[np.repeat(keep, records.ends - records.starts + 1)]
    # A header of our own fixes the width, and keeps polars from taking the text for compressed.
    header = separator.join(f"c{j}" for j in range(width)) + "\n"
    return pl.read_csv(
        header.encode() + byte.data,
        separator=separator,
        infer_schema=False,
        truncate_ragged_lines=True,
    )


def _ragged(line: int, fields: int, width: int) -> TableError:
    mend = (
        "Fill it out with empty fields, or start it with `#` if it is a note."
        if fields < width
        else "Put quotes round cells that hold the delimiter, or set `delimiter` or `decimal`."
    )
    return TableError(
        "ragged_rows",
        f"The row on line {line} has {counted(fields, 'field')}, but the table has "
        f"{counted(width, 'column')}. {mend}",
    )
