"""Classifies a single cell by its spelling, before its column has a type."""

import re
from functools import lru_cache
from typing import Literal

from app.tables.cells.dates import looks_like_date
from app.tables.cells.durations import looks_like_time
from app.tables.cells.numbers import is_well_formed, is_word_unit, match_number
from app.tables.spelling import MISSING_MEASUREMENT, fold

# A measure is a time or has a unit, as `14n` in a row of formats seems to.
CellKind = Literal["missing", "word", "boolean", "number", "measure", "date"]

LIMIT_SIGNS = "<>≤≥"
_LONGEST_VALUE = 80
_is_plain = re.compile(r"-?[0-9]+(?:\.[0-9]+)?").fullmatch
_has_digit = re.compile(r"\d").search
_is_sign = re.compile(r"[\W_]*").fullmatch


def kind_of(cell: str) -> CellKind:
    if len(cell) > _LONGEST_VALUE:
        return "word" if cell.strip() else "missing"
    return "number" if _is_plain(cell) else _kind_of(cell)


def is_value(cell: str) -> bool:
    """Whether a cell is a number, a date or a time, as column names seldom are."""
    return kind_of(cell) not in ("missing", "word")


@lru_cache(maxsize=4096)
def _kind_of(cell: str) -> CellKind:
    key = fold(cell)
    if key in MISSING_MEASUREMENT or _is_sign(key):
        return "missing"
    if not _has_digit(key):
        return "boolean" if key in ("true", "false") else "word"
    if looks_like_date(key) and not key.isdigit():
        return "date"
    if (number := match_number(key.lstrip(LIMIT_SIGNS))) and is_well_formed(number):
        return "measure" if is_word_unit((number["after"] or "").strip()) else "number"
    return "measure" if looks_like_time(key) else "word"
