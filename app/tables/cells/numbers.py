"""Numbers as people write them: `1 234,5`, `$1,234.50`, `(12)`, `7%`, `3 kg`."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from app.tables.errors import TableError
from app.tables.messages import quoted
from app.tables.options import ReadOptions
from app.tables.spelling import PADDING, measurements
from app.tables.table import Cells, Table
from core.numerics.arrays import Array, Mask

# The patterns are for lower-case text, and mean the same to polars and to `re`.
_CURRENCY = r"(?:[a-z]{0,2}\$|[€£¥₹₩₽₺₪฿₫₴₦]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|kr\.?|zł)"
NUMBER = (
    rf"^(?P<open>\()?(?P<sign>[+-])? ?(?P<before>{_CURRENCY})? ?(?P<inner>[-+(])?"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?\.?)(?P<exponent>[ed][+-][0-9]+|e[0-9]+)?"
    rf"(?P<shut>\))?(?P<after> ?(?:{_CURRENCY}|%|[a-z°µμω℃][a-z²³/°]{{0,7}}[23]?))?"
    r"(?P<close>[)-])?$"
)
_ZERO = rf"^(?:({_CURRENCY}) *[-–—]+|[-–—]+(?:\?\?)? *({_CURRENCY}))$"
_BOOKED = r"[0-9] ?[cd]r$"
_DIGITS = {
    ".": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:[, '][0-9]{3})+|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3})"
    r"(?:\.[0-9]*)?$",
    ",": r"^(?:[0-9]*|[1-9][0-9]{0,2}(?:[. '][0-9]{3})+)(?:,[0-9]+)?$",
}
_GROUPING = {".": r"[, ']", ",": r"[. ']"}
_TYPOGRAPHY = dict(
    zip("−–－，．％’\u00a0\u202f\u2009０１２３４５６７８９", "---,.%'   0123456789", strict=True)
)
_SAMPLED_CELLS = 200

_is_currency = re.compile(_CURRENCY).fullmatch
_is_plain = re.compile(r"(?!-?[1-9][0-9]{0,2}\.[0-9]{3}$)-?[0-9]+(?:\.[0-9]+)?").fullmatch
_match_number = re.compile(NUMBER).match
_TRANSLATION = str.maketrans(_TYPOGRAPHY)


@dataclass(frozen=True)
class NumberStyle:
    """How a column was written in training, which settles what a few later rows cannot."""

    decimal: str
    unit: str | None
    delimiter: str | None
    low: float
    high: float


@dataclass(frozen=True)
class Numbers:
    """A column read as numbers. `values` is NaN in its missing and unreadable cells."""

    values: Array
    unreadable: Mask
    # Unreadable cells that hold a number all the same, in another unit or decimal mark.
    foreign: Mask
    decimal: str | None = None
    unit: str | None = None
    guess: str | None = None  # a sentence on what could be read otherwise

    @property
    def has_word_unit(self) -> bool:
        return is_word_unit(self.unit)


def is_word_unit(unit: str | None) -> bool:
    return unit not in (None, "", "%") and not _is_currency(unit or "")


def match_number(cell: str) -> re.Match[str] | None:
    return _match_number(cell.strip(PADDING).lower().translate(_TRANSLATION))


def is_well_formed(number: re.Match[str]) -> bool:
    """Return whether the digits are valid under either decimal mark, which `1.5 2.5` is not."""
    return any(re.match(pattern, number["digits"]) for pattern in _DIGITS.values())


class NumberReader:
    """Reads the columns of one table, which share their decimal mark unless they show otherwise."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table = table
        self._decimal = options.decimal

    def read(self, name: str, cells: Cells, style: NumberStyle | None = None) -> Numbers:
        cells = self._without_plain_text(cells)
        if cells.text is None:
            infinite = np.isinf(cells.numbers)
            values = np.where(infinite, np.nan, cells.numbers) if infinite.any() else cells.numbers
            return Numbers(values, infinite, infinite, cells.decimal)

        text = measurements(cells.text)
        text, guess = _from_ledger(text, style)
        parts = _take_apart(text)
        readings = {mark: parts[mark].to_numpy() for mark in _DIGITS}
        decimal = self._decimal or self._column_decimal(name, cells, readings, style)
        written = readings[decimal or "."]
        unit, fits = _common_unit(parts["unit"], written, style)
        percent = parts["unit"].eq("%").to_numpy()
        written = np.where(fits, np.where(percent, written / 100, written), np.nan)

        is_text = text.is_not_null().to_numpy()
        values = np.where(is_text, written, cells.numbers)
        unreadable = (is_text & np.isnan(values)) | np.isinf(values)
        values[unreadable] = np.nan
        numeric = ~(np.isnan(readings["."]) & np.isnan(readings[","]))
        foreign = unreadable & numeric & ~parts["glued"].to_numpy()
        return Numbers(values, unreadable, foreign, decimal, unit, guess)

    @property
    def usual_decimal(self) -> str:
        """The mark to expect later in a column that shows none."""
        by_delimiter = "," if self._table.delimiter == ";" else "."
        return self._decimal or self._table_decimal or by_delimiter

    def _without_plain_text(self, cells: Cells) -> Cells:
        """Convert a few unambiguous cells directly, which is faster than the full grammar."""
        if cells.text is None or not cells.are_few or "," in (self._decimal, cells.decimal):
            return cells
        texts = [cell or "" for cell in cells.text.to_list()]
        if not all(_is_plain(cell) for cell in texts if cell):
            return cells
        written = np.array([cell or "nan" for cell in texts], dtype=np.float64)
        decimal = "." if any("." in cell for cell in texts) else cells.decimal
        return Cells(np.where(np.isnan(written), cells.numbers, written), decimal=decimal)

    def _column_decimal(
        self, name: str, cells: Cells, readings: dict[str, Array], style: NumberStyle | None
    ) -> str | None:
        point, comma = readings["."], readings[","]
        only = {".": ~np.isnan(point) & np.isnan(comma), ",": np.isnan(point) & ~np.isnan(comma)}
        if cells.decimal:
            return cells.decimal
        if only["."].any() or only[","].any():
            return max(only, key=lambda mark: only[mark].sum())
        ambiguous = ~np.isnan(point) & (point != comma)
        if not ambiguous.any():
            return None

        # What is left are cells like 1,234 and 1.234, with nothing in the column to tell.
        delimiter = self._table.delimiter
        if style and delimiter in (None, style.delimiter):
            return self._table_decimal or style.decimal
        if self._table_decimal:
            return self._table_decimal
        if style:
            within = [
                mark
                for mark, values in readings.items()
                if style.low <= values[ambiguous].min() and values[ambiguous].max() <= style.high
            ]
            if len(within) == 1:
                return within[0]
        first = cells.shown(int(ambiguous.argmax()))
        hundreds = (np.abs(point[~ambiguous]) >= 100).any()
        if delimiter == "," or (delimiter != ";" and first.startswith(("$", "£"))):
            return "."
        if "." in first and delimiter != ";" and not (delimiter and hundreds):
            return "."
        if "," in first and delimiter == ";" and not hundreds:
            return ","
        raise TableError(
            "ambiguous_decimal",
            f"Column {quoted(name)} has {self._table.cite(cells, ambiguous)}, where the mark could "
            "be a decimal mark or separate thousands. Set `decimal` to `.` or `,`.",
        )

    @cached_property
    def _table_decimal(self) -> str | None:
        """The decimal mark of the columns that show one, if they agree."""
        marks = {cells.decimal or _shown_decimal(cells) for cells in self._table.columns.values()}
        marks.discard(None)
        return marks.pop() if len(marks) == 1 else None


def _shown_decimal(cells: Cells) -> str | None:
    if cells.text is None:
        return None
    sample = [cell for cell in cells.text.head(_SAMPLED_CELLS).to_list() if cell]
    digits = [match["digits"] for cell in sample if (match := match_number(cell))]
    possible = [
        mark for mark, pattern in _DIGITS.items() if all(re.match(pattern, d) for d in digits)
    ]
    return possible[0] if len(possible) == 1 and 2 * len(digits) > len(sample) else None


def _from_ledger(text: pl.Series, style: NumberStyle | None) -> tuple[pl.Series, str | None]:
    """Rewrite accounting notation, such as `$-` and `5 CR`, as ordinary numbers."""
    if not text.str.contains(f"{_ZERO}|{_BOOKED}").any():
        return text, None
    text = text.str.replace(_ZERO, "${1}0${2}")
    credits = text.str.contains(_BOOKED) & text.str.ends_with("cr")
    # Alone, as in training or in every cell, `cr` is a unit like any other.
    is_unit = style.unit in ("cr", "dr") if style else credits.all() or not credits.any()
    if is_unit or not text.str.contains(_BOOKED).any():
        return text, None
    signed = text.str.replace(r"^(.*[0-9]) ?cr$", "-$1").str.replace(r"([0-9]) ?dr$", "$1")
    return signed, "Amounts marked CR were read as negative."


def _take_apart(text: pl.Series) -> pl.DataFrame:
    """Parse each cell's value under both decimal marks, its unit, and whether the two touch."""
    part = pl.col
    parts = (
        text.to_frame("cell")
        .lazy()
        .select(part("cell").str.replace_many(_TYPOGRAPHY).str.extract_groups(NUMBER))
        .unnest("cell")
        .fill_null("")
    )
    signs = pl.concat_str("open", "sign", "inner", pl.lit("|"), "shut", "close")
    sign = signs.replace_strict(
        {"|": 1.0, "+|": 1.0, "-|": -1.0, "|-": -1.0, "(|)": -1.0}, default=None
    )

    def value(mark: str) -> pl.Expr:
        plain = part("digits").str.replace_all(_GROUPING[mark], "").str.replace(",", ".")
        number = (plain + part("exponent").str.replace("d", "e")).cast(pl.Float64, strict=False)
        return pl.when(part("digits").str.contains(_DIGITS[mark])).then(sign * number).alias(mark)

    return parts.select(
        value("."),
        value(","),
        unit=part("before") + part("after").str.strip_chars(),
        glued=part("after").str.contains("^[a-z]"),
    ).collect()


def _common_unit(
    units: pl.Series, values: Array, style: NumberStyle | None
) -> tuple[str | None, Mask]:
    """Return the column's unit, and a mask of the cells that are in that unit."""
    bare = units.eq("").to_numpy()
    given = units.filter(~bare & ~np.isnan(values))
    if given.is_empty():
        return None, bare
    unit = str(given.mode().sort()[0])
    if style and (style.unit or not (unit == "%" or _is_currency(unit))):
        unit = style.unit or ""
    marked = units.eq(unit).to_numpy()
    if style or _is_currency(unit):
        return unit or None, marked | bare
    # Among bare numbers, `5k` or `5%` is on another scale; and so is a bare number among those.
    unmarked = bare & ~np.isnan(values) & (values != 0)
    return (unit, marked | (bare & ~unmarked)) if marked.sum() > unmarked.sum() else (None, bare)
