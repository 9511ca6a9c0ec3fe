"""Decides when two spellings mean the same name or category, and which mean a missing value."""

import difflib
import re
import unicodedata
from collections.abc import Sequence

import polars as pl

MISSING_SPELLINGS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "?", "\\n", "(blank)", "(null)", "<na>", "<null>"}
    | {"missing", "n.a.", "n/a", "na", "nan", "-nan", "nat", "none", "null"}
    | {"#div/0!", "#n/a", "#na", "#name?", "#null!", "#num!", "#ref!", "#value!"}
)
# In a column of words these may be answers in their own right.
MISSING_MEASUREMENT = MISSING_SPELLINGS | {"unknown", "nil", "undefined", "not available"}
TRUTH = {"true": 1.0, "yes": 1.0, "t": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "f": 0.0, "n": 0.0}

PADDING = " \t\n\r\0\u00a0\u2009\u202f\u200b\u3000\ufeff"
_INTEGER = re.compile(r"(-?[0-9]+)\.0+")
# Leading zeros, and digits that a float would lose, may be part of a code.
CODE = r"^(?:0[0-9]+|[+-]?[0-9]{16,})$"
_LONGEST_SUGGESTION = 200


def fold(text: str) -> str:
    """Normalise the letter case, spaces and Unicode form of a text."""
    return " ".join(unicodedata.normalize("NFKC", text.strip(PADDING)).casefold().split())


def name_key(name: str) -> str:
    """Return the key that column names are matched by, less the `#` that NumPy puts first."""
    return (key := fold(name)).removeprefix("#").lstrip() or key


def level_key(text: str) -> str | None:
    """Return the key that levels are matched by, or None if missing. `7.0` is `7`; `007` is not."""
    key = fold(text)
    if key in MISSING_SPELLINGS:
        return None
    return integer[1] if (integer := _INTEGER.fullmatch(key)) else key


def level_value(key: str | None) -> float | None:
    """Return the number that a level spells, so that `2.50` in a file matches 2.5 in JSON."""
    try:
        return None if key is None or re.match(CODE, key) else float(key.replace(",", "."))
    except ValueError:
        return None


def number_text(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def measurements(text: pl.Series) -> pl.Series:
    """Trim and lower-case cells, and make null those that spell a missing number or date."""
    cell = pl.first().str.strip_chars(PADDING).str.to_lowercase()
    present = pl.when(~cell.is_in(list(MISSING_MEASUREMENT))).then(cell)
    return text.to_frame().select(present).to_series()


def nearest(name: str, candidates: Sequence[str]) -> str | None:
    """Return the candidate that `name` is most likely a misspelling of."""
    by_key = {name_key(candidate)[:_LONGEST_SUGGESTION]: candidate for candidate in candidates}
    close = difflib.get_close_matches(name_key(name)[:_LONGEST_SUGGESTION], by_key, 1, 0.5)
    return by_key[close[0]] if close else None
