"""Finds the table among the rows of a text file or a sheet, and reports what lies outside it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from app.tables.errors import TableError, no_rows
from app.tables.formats.expectation import Expectation
from app.tables.formats.headers import column_names, find_header, names_are_numbers
from app.tables.formats.shape import Row, Shape, filled, same_cells
from app.tables.formats.survey import COMMENT
from app.tables.messages import counted, listed, listed_names, quoted
from app.tables.options import TableLimits
from app.tables.spelling import PADDING, name_key
from app.tables.table import Cells, Table, name_columns, positional_name
from core.numerics.arrays import Indices, Mask

_ROWS_TO_REPEAT = 20
_LONGEST_FOOTER = 2000
_TESTED_COLUMNS = 2
_FEW_ROWS = 20
_STARTS_AS_VALUE = r"^\W{0,4}[0-9]"
_STARTS_AS_COMMENT = r"^\s*[#%/!]"


@dataclass
class Layout:
    """Where a table's header and data are, as found from the file's first rows.

    It then filters the other rows, and records what it skips for the warnings.
    """

    shape: Shape
    header: list[str] | None
    first_row: int
    width: int
    warnings: list[str]
    head: Sequence[Row] = ()  # the header and the rows round it, which a joined export repeats
    _notes: list[tuple[int, str]] = field(default_factory=list)

    def sift(self, text: pl.DataFrame, lines: Indices, fields: Indices) -> Mask:
        """Return a mask of the rows that are neither notes nor repeats of the header."""
        found, keep = np.arange(text.height), np.ones(text.height, dtype=bool)
        if text.height > _FEW_ROWS:
            found = np.flatnonzero(self._suspects(text) | (fields != self.shape.width))
            text = text[found] if len(found) else text.clear()
        for i, cells in zip(found.tolist(), text.iter_rows(), strict=True):
            row = [(cell or "").strip(PADDING) for cell in cells][: fields[i]]
            row += [""] * min(fields[i] - len(row), 1)
            if any(row) and (self._repeats_head(row) or self.shape.is_note(row)):
                keep[i] = False
                self._notes.append((int(lines[i]), " ".join(filter(None, row))))
        return keep

    def _suspects(self, text: pl.DataFrame) -> Mask:
        """Mark the rows that start like a comment, or have no value where other rows have one."""
        places = [j for j in self.shape.kinds if j < text.width][-_TESTED_COLUMNS:]
        values = (
            pl.nth(j).str.contains(_STARTS_AS_VALUE)
            & ~pl.nth(j).is_in([row[j] for row in self.head if row[j:]] or [""])
            for j in places
        )
        is_suspect = pl.first().str.contains(_STARTS_AS_COMMENT).fill_null(False)
        is_suspect |= ~pl.any_horizontal(values).fill_null(False) if places else False
        return text.select(is_suspect).to_series().to_numpy()

    def row_count(
        self, columns: Sequence[Cells], is_set_off: Mask, ragged: Mask, bare: Mask
    ) -> int:
        """Count the rows before the footer, which starts below an empty row or a note."""
        is_set_off = is_set_off | np.append(False, bare[:-1])
        count = _end_of(~bare)
        end = _end_of(~bare & ~ragged)
        if 0 < end < count and (is_set_off[end] or bare[end]):
            count = end
        for i in range(count - 1, max(count - _LONGEST_FOOTER, 0), -1):
            row = [cells.shown(i) for cells in columns]
            fitting, foreign = self.shape.count(row)
            is_remark = ragged[i] or foreign > fitting or self.shape.is_remark(row)
            if self.width == 1 or not (is_remark or bare[i]):
                break
            count = i if is_set_off[i] else count
        return _end_of(~bare[:count])

    def table(
        self,
        columns: Sequence[Cells],
        lines: Indices,
        count: int,
        delimiter: str | None,
        limits: TableLimits,
    ) -> Table:
        """Build a Table of the first `count` rows, without empty unnamed columns."""
        if not count:
            raise no_rows()
        self._name_skipped(columns, lines, count)
        if count < len(lines):
            columns, lines = [cells.take(np.arange(count)) for cells in columns], lines[:count]
        header = [*(self.header or []), *[""] * len(columns)]
        kept = [j for j, cells in enumerate(columns) if header[j] or cells.filled().any()]
        if not kept:
            raise no_rows()
        if self.header is None and delimiter:
            kept = list(range(kept[-1] + 1))  # an empty column still takes up its position
        limits.check_columns(len(kept))
        names, indexes = name_columns(
            [header[j] if self.header else positional_name(i) for i, j in enumerate(kept)]
        )
        unnamed = [name for j, name in zip(kept[1:], names[1:], strict=True) if not header[j]]
        if self.header and unnamed:
            self.warnings.append(f"The header has no name for {listed_names(unnamed, 5)}.")
        return Table(
            names,
            [columns[j] for j in kept],
            named=self.header is not None,
            indexes=indexes,
            delimiter=delimiter,
            lines=lines,
            warnings=tuple(self.warnings),
        )

    def check_spill(
        self, columns: Sequence[Cells], lines: Indices, delimiter: str, expected: Expectation
    ) -> None:
        """Refuse numbers just past the last name: a stray delimiter has shifted their rows."""
        last = max(j for j, name in enumerate(self.header or [""]) if name or not j)
        if (
            not self.header
            or last + 1 >= len(columns)
            or positional_name(last + 1) in expected.names
        ):
            return
        beyond = columns[last + 1]
        spilled = beyond.as_text().str.contains(_STARTS_AS_VALUE).fill_null(False).to_numpy()
        spilled = spilled[: len(lines)]
        may_be_split_decimal = (
            delimiter == "," and not beyond.decimal and self.shape.kinds.get(last) == "number"
        )
        if spilled.any() and (may_be_split_decimal or not beyond.filled()[: len(lines)].all()):
            raise TableError(
                "ragged_rows",
                f"The row on line {lines[spilled.argmax()]} has values beyond the last named "
                f"column, {quoted(self.header[last])}. Put quotes round cells that hold the "
                "delimiter, such as numbers with a decimal comma, or give every column a name.",
            )

    def skip_blanks(self, lines: Indices, noun: str) -> None:
        if len(lines):
            self.warnings.append(
                f"Skipped {counted(len(lines), noun)} between the rows, at {_lines(lines)}. Rows "
                "and their answers are counted without them."
            )

    def _repeats_head(self, row: Row) -> bool:
        return any(
            row[0].lstrip("# ") == r[0].lstrip("# ") and same_cells(row, r) for r in self.head
        )

    def _name_skipped(self, columns: Sequence[Cells], lines: Indices, count: int) -> None:
        last = lines[count - 1]
        rest = np.flatnonzero(np.any([cells.filled()[count:] for cells in columns], axis=0)) + count
        footer = [(int(lines[i]), "") for i in rest]
        if len(rest):
            footer[0] = footer[0][0], " ".join(filter(None, (c.shown(rest[0]) for c in columns)))
        for skipped, where in (
            ([note for note in self._notes if note[0] < last], "of notes or names among the rows"),
            (sorted([*footer, *(n for n in self._notes if n[0] > last)]), "below the table"),
        ):
            if skipped:
                self.warnings.append(_skipped([line for line, _ in skipped], where, skipped[0][1]))


def find_layout(
    rows: Sequence[Row],
    lines: Sequence[int],
    body: Sequence[int],
    has_header: bool | None,
    expected: Expectation,
) -> Layout:
    """Find the header and the first row of data.

    `rows` are the file's first rows, trimmed, and `lines` are their line numbers. `body` holds the
    indices of rows that are likely to be data.
    """
    if not (body := [i for i in body if any(rows[i])]):
        raise no_rows()
    is_expected = has_header is not False and expected.is_header(rows[body[0]])
    shape = Shape([rows[i] for i in body[is_expected and len(body) > 1 :]])
    header, start = find_header(rows, body[0], shape, expected)
    warnings = []
    if has_header is None and header is None and not expected.encoding:
        others = [row for row in shape.rows if row is not rows[start]]
        is_full_width = len(rows[start]) == shape.width
        has_header = names_are_numbers(rows[start], others) if is_full_width else False
        if has_header is not False:
            reading, other = ("names", "false") if has_header else ("data", "true")
            warnings.append(
                f"Line {lines[start]}, with {listed_names(rows[start], 3)}, could be data or "
                f"names, and was read as {reading}. If that is wrong, set `header` to {other}."
            )
    if has_header is False and header is not None:
        start, header = header, None
    elif has_header and header is None:
        above = [i for i in range(start) if len(rows[i]) == shape.width and filled(rows[i]) > 1]
        header = above[-1] if above and not COMMENT.match(rows[above[-1]][0]) else start

    top = start if header is None else header
    if above := [i for i in range(top) if any(rows[i])]:
        text = " ".join(filter(None, rows[above[0]]))
        warnings.append(_skipped([lines[i] for i in above], "above the table", text))
    if header is None:
        return Layout(shape, None, start, len(rows[start]), warnings)

    extra_rows = _extra_header_rows(rows, header, shape)
    if extra_rows:
        cells = listed_names([cell for cell in rows[extra_rows[0]] if cell], 5)
        warnings.append(
            f"Skipped {counted(len(extra_rows), 'row')} of units or labels below the header, at "
            f"{_lines([lines[i] for i in extra_rows])}: {cells}."
        )
    groups = [rows[i] for i in above[-1:] if i == header - 1 and 1 < filled(rows[i]) <= shape.width]
    groups = [row for row in groups if len(row) == shape.width and not COMMENT.match(row[0])]
    names = column_names(
        rows[header],
        groups,
        [rows[i] for i in extra_rows],
        [rows[i][0] for i in [*above, *extra_rows]],
    )
    if expected.is_header(rows[header]) and not expected.names <= set(map(name_key, names)):
        names = list(rows[header])
    head = [
        rows[i]
        for i in [*above[-_ROWS_TO_REPEAT:], header, *extra_rows]
        if not shape.is_data(rows[i])
    ]
    return Layout(
        shape, names, max([header, *extra_rows]) + 1, len(names), warnings, [*head, rows[header]]
    )


def _extra_header_rows(rows: Sequence[Row], header: int, shape: Shape) -> list[int]:
    extra_rows: list[int] = []
    for i in [i for i in range(header + 1, len(rows)) if any(rows[i])][:-1]:
        row = rows[i]
        is_index_name = bool(extra_rows and row[0]) and filled(row) == 1 and not shape.count(row)[0]
        if not (shape.continues_header(row) or (is_index_name and not shape.has_known_word(row))):
            break
        extra_rows.append(i)
    return extra_rows


def _end_of(flags: Mask) -> int:
    return len(flags) - int(flags[::-1].argmax()) if flags.any() else 0


def _lines(lines: Sequence[int] | Indices) -> str:
    if len(lines) > 2 and lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"line{'s' * (len(lines) > 1)} {listed(list(lines[:5]), total=len(lines))}"


def _skipped(lines: list[int], where: str, text: str) -> str:
    return f"Skipped {counted(len(lines), 'line')} {where}: {_lines(lines)}, from {quoted(text)}."
