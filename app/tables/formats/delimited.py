"""CSV and its kin, read a block at a time so that only the numbers of a large file stay in memory.

polars splits the fields. It fills a short row with nulls and knows no line numbers, so NumPy
first finds each record in the block and counts its fields.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from app.tables.errors import TableError, no_rows
from app.tables.formats.charsets import BLOCK_BYTES, TextFile
from app.tables.formats.dialects import find_dialect
from app.tables.formats.expectation import Expectation
from app.tables.formats.layout import Row, find_layout, is_value
from app.tables.formats.plain_numbers import split_cells
from app.tables.messages import counted
from app.tables.options import ReadOptions, TableLimits
from app.tables.table import Cells, Table
from core.numerics.arrays import Indices, Mask

_LINE_FEED, _QUOTE, _SPACE = b'\n" '
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\n')
_WIDEST_SHEET = 16_384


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


def read_delimited(
    text: TextFile, options: ReadOptions, limits: TableLimits, expected: Expectation
) -> Table:
    start = next(text.blocks())
    if hint := _EXCEL_HINT.match(start):
        options = replace(options, delimiter=options.delimiter or hint[1])
        start = start[hint.end() - 1 :]
    dialect = find_dialect(start, options, expected)
    sample = dialect.sample(start)
    rows = [row for row, _ in sample]
    if (widest := max(map(len, rows), default=0)) > _WIDEST_SHEET:
        limits.check_columns(widest)
    layout = find_layout(rows, options.header, expected)
    skipped = sample[layout.first_row - 1][1] if layout.first_row else int(bool(hint))
    body, in_quotes = rows[layout.first_row :], start.split("\n", skipped)[-1].startswith('"')
    if layout.header and _has_row_names(layout.header, body, in_quotes, dialect.delimiter):
        layout = replace(layout, header=["", *layout.header], width=layout.width + 1)

    # Empty columns at the right may be there or not, row by row.
    shaping = [layout.header] if layout.header else body
    needed = max(j + 1 for row in shaping for j, cell in enumerate(row) if cell or not j)
    limits.check_columns(needed)
    widths = (min(needed, layout.width), min(layout.width, limits.max_columns))

    point_is_usual = dialect.delimiter == "," and not expected.decimal_comma
    categories = expected.category_places((layout.header or [])[: widths[1]])
    to_cells = partial(
        split_cells, decimal=options.decimal, point_is_usual=point_is_usual, categories=categories
    )

    def read(blocks: Iterable[str]) -> Table:
        records = _find_records(blocks, dialect.separator, skipped)
        columns, lines = _read_records(records, dialect.separator, widths, to_cells)
        return layout.table(columns, lines, dialect.delimiter, limits)

    if not dialect.field:
        try:
            return read(_after(text.blocks(), skipped))
        except _LooseQuotesError:
            pass
    return read(dialect.regularise(_after(text.blocks(), skipped), skipped))


def _has_row_names(
    header: Row, body: list[list[str]], in_quotes: bool, delimiter: str | None
) -> bool:
    """Whether the header lacks a field for the rows' labels, as R's `write.table` leaves it."""
    body = [row for row in body if any(row)]
    if not body or any(len(row) != len(header) + 1 for row in body) or not any(r[-1] for r in body):
        return False
    labels = [row[0] for row in body]
    if len(set(labels)) < len(labels):
        return False
    counting = any(labels == [str(i + first) for i in range(len(labels))] for first in (0, 1))
    # Between commas, 1,5 and 2,5 are as likely to be numbers with a decimal comma.
    counting = counting and delimiter != ","
    return in_quotes or (len(labels) > 2 and (counting or not any(map(is_value, labels))))


def _after(blocks: Iterator[str], lines: int) -> Iterator[str]:
    yield next(blocks).split("\n", lines)[-1]
    yield from blocks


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
            )
            lines_before += int(closing[-1]) + 1
    if unfinished:
        raise _LooseQuotesError


def _read_records(
    blocks: Iterable[_Records],
    separator: str,
    widths: tuple[int, int],
    to_cells: Callable[[pl.DataFrame], list[Cells]],
) -> tuple[list[Cells], Indices]:
    fewest, width = widths
    parts, lines, holds_data = [], [], []
    for records in blocks:
        bare = _are_bare(records, separator)
        # A row of bare delimiters is a row of gaps, and so is a blank line in a single column.
        keep = ~bare | (records.fields >= fewest)
        if (short := keep & (records.fields < fewest)).any():
            raise _ragged(records, int(short.argmax()), fewest)
        if keep.any():
            parts.append(to_cells(_split_fields(records, keep, separator, width)))
            lines.append(records.lines[keep])
            holds_data.append(~bare[keep])
    if not any(block.any() for block in holds_data):
        raise no_rows()

    columns = [Cells.joined(column) for column in zip(*parts, strict=True)]
    del parts
    filled = np.concatenate(holds_data)
    # Spreadsheets leave rows of bare delimiters below their data.
    count = len(filled) - int(filled[::-1].argmax())
    if count < len(filled):
        columns = [cells.take(np.arange(count)) for cells in columns]
    return columns, np.concatenate(lines)[:count]


def _are_bare(records: _Records, separator: str) -> Mask:
    """The records that hold nothing but delimiters and spaces."""
    byte = np.frombuffer(records.data, np.uint8, int(records.ends[-1]) + 1)
    content = (byte > _SPACE) & (byte != ord(separator))
    return ~np.logical_or.reduceat(content, records.starts)


def _split_fields(records: _Records, keep: Mask, separator: str, width: int) -> pl.DataFrame:
    padding = f'{separator} "'.encode()
    for i in np.flatnonzero(keep & (records.fields > width)).tolist():
        record = records.data[records.starts[i] : records.ends[i]]
        empty_fields = record[len(record.rstrip(padding)) :].count(separator.encode())
        if records.fields[i] - empty_fields > width:
            raise _ragged(records, i, width)

    byte = np.frombuffer(records.data, np.uint8, int(records.ends[-1]) + 1)
    if not keep.all():
        byte = byte[np.repeat(keep, records.ends - records.starts + 1)]
    # A header of our own fixes the width, and keeps polars from taking the text for compressed.
    header = separator.join(f"c{j}" for j in range(width)) + "\n"
    return pl.read_csv(
        header.encode() + byte.tobytes(),
        separator=separator,
        infer_schema=False,
        truncate_ragged_lines=True,
    )


def _ragged(records: _Records, i: int, width: int) -> TableError:
    return TableError(
        "ragged_rows",
        f"The row on line {records.lines[i]} has {counted(int(records.fields[i]), 'field')}, but "
        f"the table has {counted(width, 'column')}. Give every row the same fields, and put "
        "quotes round those that hold the delimiter; or set `delimiter` or `decimal`.",
    )
